"""The options that methods read."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

from starfdr_common.data.kind import DataKind
from starfdr_common.options import Option, Options, Plain, checks, panels

Alternative = Literal["greater", "less", "two-sided"]
Proportion: TypeAlias = Option[float | str | Fraction, Fraction]

DEFAULT_LEVELS = 16
DEFAULT_AT_LEAST = 2


@dataclass(kw_only=True)
class AlphaOptions(Options):
    alpha: Proportion = Option(
        Fraction(1, 10), checks.proportion, "The error rate to guarantee.", "RATE"
    )


@dataclass(kw_only=True)
class BasicOptions(AlphaOptions):
    """The options that methods for any kind of data may read. Each kind's class inherits it."""

    # fmt: off
    alternative: Plain[Alternative | None] = Option(None, checks.one_of(Alternative),
        "The sign of the effects to look for. By default greater, or for meta-analysis and "
        "association two-sided.",
        "SIDE", panels.QUESTION)
    q_values: Plain[bool] = Option(False, checks.switch,
        "Give each discovery a q-value, up to alpha.", panel=panels.OUTPUT)
    at_least: Plain[int | None] = Option(None, checks.whole(1, 2**31),
        f"At how many sites a finding must hold. For replicated-bc, {DEFAULT_AT_LEAST} by default.",
        "R", panels.QUESTION)
    held_by: Plain[int | None] = Option(None, checks.whole(1, 2**31),
        "Test only the ids that this many sites hold.", "K", panels.QUESTION)
    # fmt: on

    @property
    def implied_kind(self) -> DataKind | None:
        """The kind of data that these options ask for, if only its methods read one of them."""
        return None

    @property
    def implied_method(self) -> str | None:
        """The method of a run that names none, if only that method reads one of its options."""
        return None
