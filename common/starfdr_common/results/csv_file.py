"""The one CSV writer, for a node's `--out` and a run's `--output` alike.

polars encodes a long block. A short one goes through `csv`, since importing polars would add 40 MB
to a small run, and polars cannot work in a forked process. Both give the same cells.
"""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from starfdr_common.base.cells import as_list, as_series, polars_pays
from starfdr_common.base.files import output_writer
from starfdr_common.base.lazy import pl
from starfdr_common.results.table import Block, holds_numbers

# Python and polars read these patterns alike.
_FORMULA = r"^([\s\x1c-\x1f]*[=+\-@]|[\t\r\n])"
_PLAIN_NUMBER = r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_IN_A_FORMULA = "=+-@\t\r\n"
_NEED_QUOTES = ',"\n'
# A spreadsheet in another locale splits at these, which would expose a formula. So a row that has
# one gets quotes around all its text.
_OTHER_SEPARATORS = ";\t\r"


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    is_risky = re.match(_FORMULA, cell) and not re.fullmatch(_PLAIN_NUMBER, cell)
    return f"'{cell}" if is_risky else cell


def as_texts(cells: pl.Expr) -> pl.Expr:
    """Apply `as_text` to a whole column."""
    is_risky = cells.str.contains(_FORMULA) & ~cells.str.contains(f"^{_PLAIN_NUMBER}$")
    return pl.when(is_risky).then("'" + cells).otherwise(cells)


def write_csv(path: Path, header: Iterable[str], rows: Iterable[bytes], mode: int = 0o666) -> None:
    """Write the file whole or not at all. Each of `rows` comes from `encoded`."""
    with output_writer(path, mode) as stream:
        stream.write(_lines([list(map(as_text, header))]))
        stream.writelines(rows)


def encoded(block: Block) -> bytes:
    """Return a block's lines of CSV. NaN becomes an empty cell."""
    height = len(block["id"])
    if polars_pays(height):
        return _by_column(block)
    return _lines(zip(*(_cells(*column, height) for column in block.items()), strict=True))


def _cells(name: str, column: Any, height: int) -> list[Any]:
    if holds_numbers(name, column):
        return ["" if math.isnan(value) else value for value in column.tolist()]
    if isinstance(column, str):
        return [as_text(column)] * height
    return list(map(as_text, as_list(column)))


def _lines(rows: Iterable[Sequence[str | float]]) -> bytes:
    text = io.StringIO(newline="")
    plain = csv.writer(text, lineterminator="\n")
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        words = "".join([cell for cell in row if isinstance(cell, str)])
        (quoting if _has_any(words, _OTHER_SEPARATORS) else plain).writerow(row)
    return text.getvalue().encode()


def _has_any(text: str, characters: str) -> bool:
    return any(map(text.__contains__, characters))


class _Column(NamedTuple):
    """A column to write. One search in its `whole` text spares most the work on each cell."""

    cells: pl.Expr
    is_text: bool
    whole: str = ""


def _by_column(block: Block) -> bytes:
    columns = [
        _numbers(cells) if holds_numbers(name, cells) else _texts(cells)
        for name, cells in block.items()
    ]
    would_split = [
        column.cells.str.contains_any(list(_OTHER_SEPARATORS))
        for column in columns
        if _has_any(column.whole, _OTHER_SEPARATORS)
    ]
    frame = pl.select(_quoted(one, would_split).alias(str(at)) for at, one in enumerate(columns))
    frame.write_csv(written := io.BytesIO(), include_header=False, quote_style="never")
    return written.getvalue()


def _texts(cells: Any) -> _Column:
    if isinstance(cells, str):
        return _Column(pl.lit(as_text(cells)), is_text=True, whole=cells)
    series = as_series(cells)
    whole = series.str.join("").item() if series.dtype == pl.String else ""
    guarded = as_texts(pl.lit(series)) if _has_any(whole, _IN_A_FORMULA) else pl.lit(series)
    return _Column(guarded, is_text=True, whole=whole)


def _numbers(values: Any) -> _Column:
    """Take Python's text for the very small and the very large, which polars writes otherwise."""
    series, sizes = pl.Series(values, nan_to_null=True), np.abs(values)
    extreme = np.flatnonzero(((sizes < 1e-4) & (sizes != 0)) | (sizes >= 1e15))
    if len(extreme):
        series = series.cast(pl.String).scatter(extreme, list(map(repr, values[extreme].tolist())))
    return _Column(pl.lit(series), is_text=False)


def _quoted(column: _Column, also_where: Sequence[pl.Expr]) -> pl.Expr:
    if not (column.is_text and (also_where or _has_any(column.whole, _NEED_QUOTES))):
        return column.cells
    cells = column.cells.cast(pl.String)
    needs_quotes = pl.any_horizontal(cells.str.contains_any(list(_NEED_QUOTES)), *also_where)
    in_quotes = '"' + cells.str.replace_all('"', '""', literal=True) + '"'
    return pl.when(needs_quotes).then(in_quotes).otherwise(cells)
