"""The options for reading a table or a matrix for its associations, and those of the method."""

from dataclasses import dataclass
from typing import Any, Literal

from starfdr_common.base.errors import OptionError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.associations import ASSOCIATIONS
from starfdr_common.kinds.effects.options import EffectsMethodOptions
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.kinds.subjects.options import SubjectsReadOptions
from starfdr_common.kinds.subjects.stats.products import LEAST_CELL
from starfdr_common.options import Option, Plain, checks
from starfdr_common.options.panels import Panel
from starfdr_common.protocol.seal_keys import THE_SUM, SealKeyOptions
from starfdr_common.tables.options import column_option, one_table_each

Transform = Literal["none", "log2", "log-cpm"]

_ASSOCIATIONS = Panel("The pooled glm, coxph or limma (docs/associations.md)", "associations")
_JOINTLY = "Adjust each feature for all the others."


@dataclass(kw_only=True)
class AssociationsReadOptions(SubjectsReadOptions):
    # fmt: off
    time: Plain[str | None] = column_option(
        "The time to the event that --outcome marks, for a Cox model.", _ASSOCIATIONS)
    event: Option[str | float, str | None] = Option(None, checks.text,
        "Which of the outcome's two values counts as 1.", "VALUE", _ASSOCIATIONS)
    sample_sheet: Option[Any, tuple[Any, ...]] = Option((), one_table_each,
        "The samples of a matrix of genes. Give one for each file, in order, or one for all.",
        "FILE", _ASSOCIATIONS)
    transform: Plain[Transform | None] = Option(None, checks.one_of(Transform),
        "A matrix holds logarithms (none), intensities (log2) or counts (log-cpm).", "NAME",
        _ASSOCIATIONS)
    min_group: Plain[int | None] = Option(None, checks.whole(LEAST_CELL, 10**6),
        f"A running site withholds a feature with fewer subjects on one side; {LEAST_CELL} by "
        "default.", "N", _ASSOCIATIONS)
    # fmt: on

    def __post_init__(self) -> None:
        if self.outcome is None and (named := self.named_kinds.get(ASSOCIATIONS)):
            raise OptionError(f"{named} needs the column to explain. Give it as --outcome.")
        if self.transform and not self.sample_sheet:
            raise OptionError("--transform is for a matrix of genes. Give its --sample-sheet too.")
        if self.sample_sheet and (self.time or self.drop):
            raise OptionError(
                "With --sample-sheet, each gene is compared between groups or along a number. Drop "
                "--time and --drop. To leave a sample out, take it off the sheet."
            )
        super().__post_init__()

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        named = super().named_kinds | self.naming(ASSOCIATIONS, "time event sample_sheet")
        if ASSOCIATIONS in named:
            named.pop(TABLE, None)
        return named

    @property
    def has_subjects_in_rows(self) -> bool:
        return super().has_subjects_in_rows and not self.sample_sheet

    @property
    def shareable_sources(self) -> list[Any]:
        return [*super().shareable_sources, *self.sample_sheet]

    def by_source(self, sources: int) -> dict[str, list[Any]]:
        if len(self.sample_sheet) == 1:
            return {}
        return super().by_source(sources)


@dataclass(kw_only=True)
class AssociationsMethodOptions(EffectsMethodOptions):
    jointly: Plain[bool] = Option(False, checks.switch, _JOINTLY, panel=_ASSOCIATIONS)

    @property
    def implied_method(self) -> str | None:
        return ASSOCIATIONS.default_method if self.jointly else super().implied_method


@dataclass(kw_only=True)
class AssociationsSealOptions(SealKeyOptions):
    jointly: Plain[bool] = Option(
        False, checks.switch, f"For association. {_JOINTLY}", panel=THE_SUM
    )
