"""The CSV file of discoveries, as a node's `--out` and a run's `--output` write it.

Many rows are written by column, with polars. A few, and those of a forked process, are written by
row. Both ways give the same bytes.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.cells import Cells, as_series, polars_pays
from starfdr_common.base.files import packing
from starfdr_common.base.lazy import pl
from starfdr_common.protocol.messages import DIRECTIONS
from starfdr_common.results.discoveries import Columns, Discoveries

_COLUMNS = ("node", "id", "statistic", "direction")

# Python and polars read these patterns alike.
_FORMULA = r"^([\s\x1c-\x1f]*[=+\-@]|[\t\r\n])"
_PLAIN_NUMBER = r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_IN_A_FORMULA = "=+-@\t\r\n"
_NEED_QUOTES = ',"\n'
# A spreadsheet in another locale splits at these, which would expose a formula. So a row that has
# one gets quotes around all its text.
_OTHER_SEPARATORS = ";\t\r"


def as_text(cell: str) -> str:
    """An apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    is_risky = re.match(_FORMULA, cell) and not re.fullmatch(_PLAIN_NUMBER, cell)
    return f"'{cell}" if is_risky else cell


def header_of(columns: Columns) -> list[str]:
    own = (*_COLUMNS, "q_value") if columns.q_values else _COLUMNS
    shown = [name for name in own if columns.directions or name != "direction"]
    return shown + [f"kept {name}" if name.lower() in own else name for name in columns.kept]


def write_discoveries(
    path: Path, tables: Iterable[Discoveries], columns: Columns, mode: int = 0o666
) -> None:
    """Write the file whole or not at all."""
    with packing(path, mode) as stream:
        stream.write(csv_lines([list(map(as_text, header_of(columns)))]))
        for block in (block for table in tables for block in table.in_blocks()):
            write = _by_column if polars_pays(len(block)) else _by_row
            stream.write(write(block, columns.directions))


def csv_lines(rows: Iterable[Sequence[str | float]]) -> bytes:
    text = io.StringIO(newline="")
    plain = csv.writer(text, lineterminator="\n")
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        words = "".join([cell for cell in row if isinstance(cell, str)])
        (quoting if _has_any(words, _OTHER_SEPARATORS) else plain).writerow(row)
    return text.getvalue().encode()


def _has_any(text: str, characters: str) -> bool:
    return any(map(text.__contains__, characters))


def _by_row(found: Discoveries, with_directions: bool) -> bytes:
    rows = found.rows() if with_directions else (row[:3] + row[4:] for row in found.rows())
    return csv_lines([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)


class _Column(NamedTuple):
    """A column to write. One search in its `whole` text spares most the work on each cell."""

    cells: pl.Expr
    is_text: bool
    whole: str = ""


def _by_column(found: Discoveries, with_directions: bool) -> bytes:
    node = _Column(pl.lit(as_text(found.node)), is_text=True, whole=found.node)
    columns = [node, _texts(found.ids), _numbers(found.statistics)]
    if with_directions:
        directions = pl.Series(found.signs).replace_strict(DIRECTIONS)
        columns.append(_Column(pl.lit(directions), is_text=True))
    if found.q_values is not None:
        columns.append(_numbers(found.q_values))
    columns += map(_texts, found.kept.values())

    would_split = [
        column.cells.str.contains_any(list(_OTHER_SEPARATORS))
        for column in columns
        if _has_any(column.whole, _OTHER_SEPARATORS)
    ]
    frame = pl.select(_quoted(own, would_split).alias(str(at)) for at, own in enumerate(columns))
    frame.write_csv(written := io.BytesIO(), include_header=False, quote_style="never")
    return written.getvalue()


def _texts(cells: Cells) -> _Column:
    series = as_series(cells)
    whole = series.str.join("").item() if series.dtype == pl.String else ""
    guarded = as_texts(pl.lit(series)) if _has_any(whole, _IN_A_FORMULA) else pl.lit(series)
    return _Column(guarded, is_text=True, whole=whole)


def csv_cells(cells: Cells) -> pl.Expr:
    """One column of text as it is written: guarded against formulas, and quoted where needed."""
    column = _texts(cells)
    would_split = column.cells.str.contains_any(list(_OTHER_SEPARATORS))
    return _quoted(column, [would_split] if _has_any(column.whole, _OTHER_SEPARATORS) else [])


def _numbers(values: Floats) -> _Column:
    """Python's own text for the very small and the very large, which polars writes otherwise."""
    series, sizes = pl.Series(values, dtype=pl.Float64), np.abs(values)
    extreme = np.flatnonzero(~((sizes >= 1e-4) & (sizes < 1e15)) & (sizes != 0))
    if len(extreme):
        series = series.cast(pl.String).scatter(extreme, list(map(repr, values[extreme].tolist())))
    return _Column(pl.lit(series), is_text=False)


def as_texts(cells: pl.Expr) -> pl.Expr:
    """`as_text`, for a whole column."""
    is_risky = cells.str.contains(_FORMULA) & ~cells.str.contains(f"^{_PLAIN_NUMBER}$")
    return pl.when(is_risky).then("'" + cells).otherwise(cells)


def _quoted(column: _Column, also_where: Sequence[pl.Expr]) -> pl.Expr:
    if not (column.is_text and (also_where or _has_any(column.whole, _NEED_QUOTES))):
        return column.cells
    cells = column.cells.cast(pl.String)
    needs_quotes = pl.any_horizontal(cells.str.contains_any(list(_NEED_QUOTES)), *also_where)
    in_quotes = '"' + cells.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(needs_quotes).then(in_quotes).otherwise(cells)


def write_columns(path: Path, columns: Mapping[str, Sequence[str | float]]) -> None:
    """Write a short table, whole or not at all."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    with packing(path) as stream:
        stream.write(
            csv_lines([as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
        )
