"""The allele that each row's sign refers to, in the results of an association study."""

import polars as pl

from starfdr_node.reading.formats.layout import MISSING
from starfdr_node.reading.formats.table import Table
from starfdr_node.reading.kinds import tools
from starfdr_node.reading.options import plain

# The first that a file has counts. PLINK 2 has ALT too, but its effect is that of A1.
_NAMES = (
    "effect_allele|effect allele|effect.allele|EffectAllele|EA|tested_allele|coded_allele|"
    "A1|Allele1|AL1|ALT"
)
_CODES = {"1": "A", "2": "C", "3": "G", "4": "T"}


def effect_alleles(table: Table, statistic: int) -> pl.Series | None:
    """In capitals, and empty where a row has none. A knockoff's W has no allele in its sign."""
    is_saige = table.matching("AF_Allele2")
    at = tools.column(table, "Allele2" if is_saige else _NAMES)
    if at is None or at == statistic or plain(table.names[statistic]) == "w":
        return None
    if table.columns[at].dtype.is_nested() or table.names[at] in table.uncalculated:
        return None
    cells = table.text(at).str.to_uppercase()
    sample = cells.head(1000)
    if 2 * sample.str.contains("^([ACGT]+|[1-4DI])$").sum() <= len(sample):
        return None
    return cells.replace(_CODES | {word.upper(): "" for word in (*MISSING, ".")})
