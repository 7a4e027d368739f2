"""The options for reading raw tables, and those of their method."""

from dataclasses import dataclass

from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.subjects import TABLE
from starfdr_common.methods.options import BasicOptions
from starfdr_common.options import Option, Options, Plain, checks
from starfdr_common.options.panels import Panel
from starfdr_common.protocol.seal_keys import THE_SUM, SealKeyOptions
from starfdr_common.tables.options import ColumnNames, FileOptions, column_option, columns_option

_TABLES = Panel("Raw tables, with a row for each subject (docs/tables.md)", "tables")


@dataclass(kw_only=True)
class SeedOptions(Options):
    """Both a node and a center have this option, since either may draw knockoffs."""

    # fmt: off
    seed: Plain[int] = Option(0, checks.whole(0, 2**53),
        "Knockoffs are random. The same data and seed give the same ones.", "S", _TABLES)
    # fmt: on


@dataclass(kw_only=True)
class SubjectsReadOptions(SeedOptions, FileOptions):
    # fmt: off
    outcome: Plain[str | None] = column_option(
        "The column to explain. Every other column is a feature.", _TABLES)
    drop: ColumnNames = columns_option("Leave this column out; repeat it.", _TABLES)
    adjust_for: ColumnNames = columns_option(
        "Keep this column in the model untested. It may hold text.", _TABLES)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_subjects_in_rows and (self.keep or self.strata):
            raise OptionError(
                "--outcome makes every other column a feature. Drop it, or --keep and --strata."
            )
        if self.outcome is None and (self.drop or self.adjust_for):
            raise OptionError(
                "--drop and --adjust-for are for a table of subjects. Give its --outcome too."
            )

    @property
    def has_subjects_in_rows(self) -> bool:
        return self.outcome is not None

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        return super().named_kinds | self.naming(TABLE, "outcome")

    @property
    def header_names(self) -> tuple[str, ...]:
        return super().header_names if self.outcome is None else (self.outcome,)

    @property
    def needs_columns(self) -> bool:
        return super().needs_columns or bool(self.outcome)

    @property
    def is_wide(self) -> bool:
        return super().is_wide or self.outcome is not None


@dataclass(kw_only=True)
class SubjectsMethodOptions(SeedOptions, BasicOptions):
    # fmt: off
    draws: Plain[int] = Option(1, checks.whole(1, limits.DRAWS),
        "joint-knockoffs: combine so many draws, such as 25, for a steadier and shorter list.",
        "N", _TABLES)
    equal_noise: Plain[bool] = Option(False, checks.switch,
        "joint-knockoffs: assume one variance at all sites, for a finite-sample guarantee.",
        panel=_TABLES)
    # fmt: on


@dataclass(kw_only=True)
class SubjectsSealOptions(SealKeyOptions):
    # fmt: off
    equal_noise: Plain[bool] = Option(False, checks.switch,
        "For raw tables: assume one variance at all sites, as sites with few rows must.",
        panel=THE_SUM)
    # fmt: on
