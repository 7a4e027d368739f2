"""The methods of all kinds of data. The CLI, the demo and the report all read it."""

from collections.abc import Collection

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds import registry
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method for part in registry.parts("methods") for method in part.METHODS
}


def sealed_for(question: str, kinds: Collection[DataKind]) -> list[Method]:
    """The methods that a seal for this question serves, the usual one first."""
    return [
        method
        for method in METHODS.values()
        if method.from_sum and method.from_sum.question.name == question
        if all(kind in method.takes for kind in kinds)
    ]


def others_for(aim: str) -> list[Method]:
    """The methods that serve an aim, besides the recommended one."""
    return [
        method
        for method in METHODS.values()
        if method.aim == aim or (aim == "replicated" and "at_least" in method.parameters)
        if method.name != AIMS[aim].recommended
    ]
