"""Reading p-values that are written as bounds, as papers print them."""

from dataclasses import replace

import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.p_values.options import PValueReadOptions
from starfdr_common.tables.formats.numbers import parse_column
from starfdr_common.tables.formats.table import Table

_BELOW = r"(?i)^\s*p?\s*(<=?|≤|=)\s*"
_ABOVE = r"(?i)^\s*(p?\s*(>=?|≥)\s*[01]?[.,]\d+|n\.?s\.?)\s*$"


def parse_bounded(table: Table, at: int, options: PValueReadOptions) -> Floats:
    """Read <0.0001 as 0.0001, and >0.99 or ns as 1. A p-value that is too high is still valid."""
    cells = table.cells(at)
    if cells.dtype != pl.String:
        return parse_column(table, at, options.decimal)
    if options.decimal != "," and not (bare := cells.cast(pl.Float64, strict=False)).has_nulls():
        return bare.to_numpy(writable=True)
    columns = list(table.columns)
    if cells.str.contains_any(list("<>≤≥=sS")).any():
        bare = cells.str.replace("(?i)^<NA>$", "NA").str.replace(_BELOW, "")
        columns[at] = bare.str.replace(_ABOVE, "1")
    return parse_column(replace(table, columns=columns), at, options.decimal)
