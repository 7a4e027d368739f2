"""The CSV file of a meta-analysis."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Floats, blocks
from starfdr_common.base.cells import as_list, as_series, polars_pays
from starfdr_common.base.files import packing
from starfdr_common.base.lazy import pl
from starfdr_common.base.pairs import two_at_a_time
from starfdr_common.results.discoveries_csv import as_text, csv_cells, csv_lines
from starfdr_common.results.pooled_table import LOGARITHMS, PooledTable

# Without it, a spreadsheet takes the direction +-+ for a formula, and -0 for a number.
TEXT_MARK = "'"
_LEAST_EXPONENT = -300


def from_log10(log10: float, digits: int = 12) -> str:
    """A p-value as text, also where it is too small for a float."""
    if log10 > _LEAST_EXPONENT:
        return f"{10**log10:.{digits}g}"
    exponent = math.floor(log10)
    mantissa, _, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".partition("e")
    return f"{mantissa}e{exponent + int(carry)}"


def write_pooled(path: Path, table: PooledTable) -> None:
    """Write the file whole or not at all. A number that does not apply is an empty cell."""
    with packing(path) as stream:
        stream.write(csv_lines([[as_text(name) for name in shown(table, slice(0))]]))
        lines = _by_column if polars_pays(table.height) else _by_row
        stream.writelines(
            two_at_a_time(lambda rows: lines(shown(table, rows)), blocks(table.height))
        )


def shown(table: PooledTable, rows: slice) -> dict[str, Any]:
    """Return some rows by column. P-values are text if any is too small for a float."""
    columns: dict[str, Any] = table.part(rows)
    for name, logarithm in LOGARITHMS.items():
        log10: Floats = columns.pop(logarithm, np.empty(0))
        if len(tiny := log10[log10 <= _LEAST_EXPONENT]):  # The smallest come first.
            others = map(repr, columns[name][len(tiny) :].tolist())
            columns[name] = [*(from_log10(own, 9) for own in tiny.tolist()), *others]
    return columns


def _by_row(columns: dict[str, Any]) -> bytes:
    def cells(name: str, own: Any) -> list[Any]:
        if isinstance(own, np.ndarray):
            return ["" if math.isnan(value) else value for value in own.tolist()]
        if name == "direction":
            return [TEXT_MARK + signs for signs in own]
        return list(map(as_text, as_list(own)))

    return csv_lines(zip(*map(cells, columns, columns.values()), strict=True))


def _by_column(columns: dict[str, Any]) -> bytes:
    def cells(name: str, own: Any) -> pl.Expr:
        if isinstance(own, np.ndarray):
            return pl.lit(pl.Series(own, nan_to_null=True))
        return TEXT_MARK + pl.lit(as_series(own)) if name == "direction" else csv_cells(own)

    frame = pl.select(cells(*column).alias(str(at)) for at, column in enumerate(columns.items()))
    frame.write_csv(written := io.BytesIO(), include_header=False, quote_style="never")
    return written.getvalue()
