"""The option for reading p-values, and that of their method."""

from dataclasses import dataclass

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.p_values.stats.bh import Adjust
from starfdr_common.methods.options import BasicOptions
from starfdr_common.options import Option, Plain, checks
from starfdr_common.options.panels import Panel
from starfdr_common.tables.options import (
    ColumnNames,
    FileOptions,
    any_column_option,
)

_P_VALUES = Panel("P-values (docs/p-values.md)", "p-values")


@dataclass(kw_only=True)
class PValueReadOptions(FileOptions):
    # fmt: off
    p_value: ColumnNames = any_column_option(
        "The column of p-values; DESeq2, edgeR and limma need none. Repeat it if files differ.",
        _P_VALUES)
    # fmt: on

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        return super().named_kinds | self.naming(P_VALUES, "p_value")

    @property
    def header_names(self) -> tuple[str, ...]:
        return super().header_names or self.p_value


@dataclass(kw_only=True)
class PValueMethodOptions(BasicOptions):
    # fmt: off
    adjust: Plain[Adjust] = Option("bh", checks.one_of(Adjust),
        "by holds under any dependence, and finds fewer. storey needs independence, and finds "
        "more where signals are many.", "NAME", _P_VALUES)
    # fmt: on
