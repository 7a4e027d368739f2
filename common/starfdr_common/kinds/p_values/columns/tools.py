"""The result files of known tools that give p-values. docs/p-values.md lists them."""

from dataclasses import dataclass

from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.row_names import has_columns


@dataclass(frozen=True)
class PValueTool:
    """The layout of a tool that gives p-values, with its own adjustment of them beside.

    With `filters_rows`, a row that it has not adjusted is one that it did not test.
    """

    name: str
    marks: tuple[str, ...]
    p_value: str
    adjusted: str
    filters_rows: bool = False


# fmt: off
P_VALUE_TOOLS = (
    PValueTool("DESeq2", ("baseMean|log2FoldChange|lfcSE", "padj"), "pvalue", "padj",
        filters_rows=True),
    PValueTool("edgeR", ("logCPM",), "PValue", "FDR|FWER"),
    PValueTool("limma", ("AveExpr|adj.P.Val",), "P.Value", "adj.P.Val"),
)
# fmt: on


def recognize_p_values(table: Table) -> PValueTool | None:
    return next((t for t in P_VALUE_TOOLS if has_columns(table, (*t.marks, t.p_value))), None)
