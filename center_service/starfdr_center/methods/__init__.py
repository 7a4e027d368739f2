"""The table of the methods of every kind of data, which the CLI, demo and report all read."""

from collections.abc import Collection

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds import registry
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method for part in registry.parts("methods") for method in part.METHODS
}


def sealed_for(question: str, kinds: Collection[DataKind]) -> list[Method]:
    """Return the methods that a seal for this question serves, with the default first."""
    return [
        method
        for method in METHODS.values()
        if method.from_sum and method.from_sum.question.name == question
        if all(kind in method.takes for kind in kinds)
    ]


def others_for(aim: str) -> list[Method]:
    """Return the methods for an aim, other than the recommended one."""
    return [
        method
        for method in METHODS.values()
        if method.aim == aim or (aim == "replicated" and "at_least" in method.parameters)
        if method.name != AIMS[aim].recommended
    ]
