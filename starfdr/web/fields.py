"""The form's fields for the methods' options, made from the options' declarations."""

from typing import Any, NamedTuple

from starfdr_center.methods import METHODS
from starfdr_center.run.options import RunOptions
from starfdr_center.studies.options import ProposalOptions
from starfdr_common.methods.method import Method
from starfdr_common.options import Option, checks, declared

# The form has places of its own for these.
_PLACED = {"at_least", "levels"}


class Field(NamedTuple):
    """One option. It is a switch, a menu of `choices`, or else a box for text."""

    name: str
    flag: str
    help: str
    is_switch: bool
    choices: list[str]
    default: str
    methods: list[Method]  # Those that read it.

    @property
    def is_tuning(self) -> bool:
        """Whether it belongs under "More options"."""
        return all(method.is_rarely_tuned for method in self.methods)

    @property
    def needs_open_sites(self) -> bool:
        return all(self.name in method.needs_open_sites for method in self.methods)


def _field(name: str) -> Field:
    option = declared(RunOptions)[name]
    choices = option.check.allowed if isinstance(option.check, checks.Choice) else ()
    default = option.shown_default
    return Field(
        name,
        option.flag,
        option.help.partition(" One of: ")[0],
        not option.metavar,
        list(map(str, choices)),
        "" if default in (None, ()) else str(default),
        [method for method in METHODS.values() if name in method.parameters],
    )


def method_fields() -> list[Field]:
    """Return a field for each option that some method reads."""
    read = {name for method in METHODS.values() for name in method.parameters}
    return [_field(name) for name in declared(RunOptions) if name in read - _PLACED]


def chooses_side(method: Method) -> bool:
    """Test whether the form asks for a direction. Estimates and p-values are tested both ways."""
    return method.takes[0].has_signs


def asks_for_q_values(method: Method) -> bool:
    """Test whether the form offers q-values. Estimates come with theirs, or can have none."""
    return not method.takes[0].has_estimates


def proposal_fields() -> list[Option[Any, Any]]:
    """Return the options of a proposal that its form keeps out of the way."""
    return [option for name, option in declared(ProposalOptions).items() if name != "method"]
