"""The options for reading signed statistics, and those of their methods."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, OptionError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.effects.options import AlleleOptions
from starfdr_common.kinds.signed import MOST_KNOCKOFFS, SIGNED
from starfdr_common.methods.options import DEFAULT_LEVELS, BasicOptions, Proportion
from starfdr_common.options import Option, Plain, checks
from starfdr_common.options.checks import PerNode
from starfdr_common.options.panels import Panel
from starfdr_common.protocol.seal_keys import THE_SUM, SealKeyOptions
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.tables.options import (
    ColumnNames,
    any_column_option,
    column_option,
    columns_option,
    one_table_each,
)

_SIGNED = Panel("Signed statistics, such as knockoffs' W", "signed")
_DECOYS = Panel("Targets and decoys, or several knockoffs (docs/signed.md)", "decoys")
_TUNING = Panel("Tuning the paper's methods", "signed")


Wilcoxon = Literal["auto", "asymptotic"]
ByNode: TypeAlias = Option[int | str | Iterable[int | str] | Mapping[str, int], PerNode]

# Each of these says that a table holds signed statistics or scores.
_NAMING = (
    "column paired target knockoffs score label decoy_value decoy_prefix decoy_file compete "
    "assume_symmetric lower_is_better"
)


@dataclass(kw_only=True)
class SignedReadOptions(AlleleOptions):
    panel = _SIGNED

    # fmt: off
    column: ColumnNames = any_column_option(
        "The statistic's column. For run, several make a node each.")
    paired: ColumnNames = Option((), checks.texts,
        "Two columns: the statistic is A - B.", "A B", _SIGNED)
    target: Plain[str | None] = column_option("The column of the targets' scores.", _DECOYS)
    decoy: ColumnNames = columns_option(
        "With a target, its decoy's column, or several.", _DECOYS)
    knockoffs: Plain[int | None] = Option(None, checks.whole(1, MOST_KNOCKOFFS),
        "Their number, for kappa and tau.", "M", _DECOYS)
    score: Plain[str | None] = column_option("Each row is a match, with this score.", _DECOYS)
    label: Plain[str | None] = column_option("The column that marks the decoys.", _DECOYS)
    decoy_value: Plain[str | None] = Option(None, checks.text,
        "A decoy's label is this.", "TEXT", _DECOYS)
    decoy_prefix: Plain[str | None] = Option(None, checks.text,
        "A decoy's label starts with or holds this.", "TEXT", _DECOYS)
    decoy_file: Option[Any, tuple[Any, ...]] = Option((), one_table_each,
        "The decoys; one for each file, in order.", "FILE", _DECOYS)
    compete: ColumnNames = columns_option(
        "Of rows that share these columns, the best counts.", _DECOYS)
    lower_is_better: Plain[bool] = Option(False, checks.switch,
        "As for p-values and e-values.", panel=_DECOYS)
    assume_symmetric: Plain[bool] = Option(False, checks.switch,
        "Use a column although it looks asymmetric, with no guarantee.", panel=_SIGNED)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        used, count = self.statistic_columns, self.knockoffs
        from_kappa = count is not None and self.target is None
        forms = self.column, self.paired, self.target is not None, from_kappa, self.reads_matches
        problems = {
            "Give only one of --column, --paired, --target with --decoy, --knockoffs, and --score "
            "with its --label, --decoy-file or --compete.": sum(map(bool, forms)) > 1,
            "Give one --decoy for each knockoff, and no --knockoffs.": (
                bool(self.decoy) and count not in (None, len(self.decoy))
            ),
            "Give only one of --decoy-value and --decoy-prefix.": (
                self.decoy_value is not None and self.decoy_prefix is not None
            ),
            "--decoy-prefix is empty. Give what marks a decoy's name.": self.decoy_prefix == "",
            "--paired takes two columns, as in --paired after before.": (
                len(self.paired) not in (0, 2)
            ),
            "--target and --decoy name columns of scores, and go together. For a column that marks "
            "the decoys give --label, and for a file of them --decoy-file.": (
                (self.target is None) == bool(self.decoy)
            ),
            "One column is named twice for the statistics. Name each once.": (
                len(set(used)) < len(used)
            ),
        }
        for problem, holds in problems.items():
            if holds:
                raise OptionError(problem)

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        return super().named_kinds | self.naming(SIGNED, _NAMING)

    @property
    def accepted_stops(self) -> tuple[str, ...]:
        return (*super().accepted_stops, *["symmetry-assumed"] * self.assume_symmetric)

    @property
    def reads_matches(self) -> bool:
        """Whether a flag says that each row is one match, of a target or of a decoy."""
        named = self.score, self.label, self.decoy_value, self.decoy_prefix
        return any(name is not None for name in named) or bool(self.decoy_file or self.compete)

    @property
    def statistic_columns(self) -> tuple[str, ...]:
        scores = tuple(name for name in (self.target, self.score) if name is not None)
        kappa = ("kappa", "tau") if self.knockoffs and self.target is None else ()
        return self.column + self.paired + scores + self.decoy + kappa

    @property
    def needs_columns(self) -> bool:
        is_of_scores = self.lower_is_better or self.reads_matches
        return super().needs_columns or is_of_scores or len(self.statistic_columns) > 1


@dataclass(kw_only=True)
class SignedMethodOptions(BasicOptions):
    panel = _TUNING

    # fmt: off
    levels: ByNode = Option(PerNode(DEFAULT_LEVELS), checks.per_node(limits.LEVELS),
        "The quantizer's levels, q. By node: 4,16,... or NAME=4.", "Q")
    samples: Plain[int] = Option(32, checks.whole(2, limits.SAMPLES),
        "Sampled thresholds, or bins.", "L")
    quantizer: Plain[Quantizer] = Option("uniform", checks.one_of(Quantizer),
        "How levels are spaced.", "NAME")
    scale: Plain[Scale] = Option("none", checks.one_of(Scale),
        "Rescale each node.", "NAME")
    p_levels: ByNode = Option(PerNode(), checks.per_node(limits.P_LEVELS),
        "Simes: the levels of a p-value, k; lossless by default. By node as for q.", "K")
    censor: Plain[bool] = Option(False, checks.Choice((False, True)),
        "Simes: send no p-value above alpha.")
    wilcoxon: Plain[Wilcoxon] = Option("auto", checks.one_of(Wilcoxon),
        "How Wilcoxon's p-value is computed.", "RULE")
    cutoff: Proportion = Option(Fraction(1, 2), checks.proportion,
        "SeqStep's cutoff on p-values.", "C")
    # fmt: on


def ends_of(given: Any, flag: str = "--range") -> tuple[int, int]:
    """Parse the two ends of a histogram's range."""
    with suppress(TypeError, ValueError):
        lowest, highest = map(int, given.split(",") if isinstance(given, str) else given)
        if lowest < highest:
            return lowest, highest
    raise InputError(f"{flag} must be two exponents of 2, the lower first, as in {flag}=-20,12.")


def _exponents(given: Any, flag: str) -> str:
    return ",".join(map(str, ends_of(given, flag)))


@dataclass(kw_only=True)
class SignedSealOptions(SealKeyOptions):
    # fmt: off
    steps: Plain[int | None] = Option(None, checks.whole(1, 1024),
        "A histogram's steps to each doubling; 16 by default.", "N", THE_SUM)
    range: Option[str, str | None] = Option(None, _exponents,
        "Its ends, as exponents of 2; by default -20,12, and -48,0 for p-values.", "LOW,HIGH",
        THE_SUM)
    # fmt: on
