"""Gathering rows of cells, from text or from a workbook, into a table."""

from collections.abc import Iterable
from itertools import islice

import polars as pl

from starfdr_common.base.errors import DamagedFileError
from starfdr_common.base.text import counted
from starfdr_common.tables.formats.layout import Layout, Row, fold, fold_inner, is_number, lines_up
from starfdr_common.tables.formats.table import Table

_BATCH = 100_000


def table_of(layout: Layout, columns: list[pl.Series], lines: pl.Series | int) -> Table:
    """Return the columns as a table, without those that have neither a name nor a value."""
    names = layout.names
    kept = [
        at
        for at, column in enumerate(columns)
        if column.null_count() < len(column) or (layout.header and names[at]) or len(columns) == 1
    ] or [0]
    table = Table([names[at] for at in kept], [columns[at] for at in kept], lines=lines)
    if layout.header is None and len(kept) > 1 and kept[0] not in layout.numeric:
        table.labels.append(0)
    header = (
        "none, so columns are numbered" if layout.header is None else f"line {layout.header_line}"
    )
    table.reading.append(("header", header))
    if layout.warning:
        table.warnings.append(layout.warning)
        table.first_row_warning = None if layout.header else layout.warning
    return table


def collect(rows: Iterable[Row], layout: Layout, *, may_be_short: bool) -> Table:
    """Return the table of these rows, without empty ones and comments.

    A row whose cells may have shifted is refused, or noted among the table's `short_lines`.
    """
    width = layout.width
    empty: list[int] = []
    short: list[int] = []
    trimmed: list[int] = []
    schema = pl.Schema({**{str(at): pl.String() for at in range(width)}, "line": pl.Int64()})

    def data() -> Iterable[list[object]]:
        for row in rows:
            cells = row.cells
            if row.line <= layout.skipped:
                continue
            # pandas writes a missing value in a lone column as "".
            if not any(cells) and not (width == 1 and cells == [""]):
                empty.append(row.line)
                continue
            if row.is_comment and not _is_data(cells, layout):
                continue
            if layout.is_list:
                cells = cells[:width]
            if layout.inner_list is not None:
                cells = fold_inner(cells, width, layout.inner_list)
            if layout.open_ended and len(cells) > width and lines_up(cells, layout.numeric):
                cells = fold(cells, width)
            if any(cells[width:]) or (len(cells) < width and not may_be_short):
                raise DamagedFileError(
                    f"line {row.line} has {counted(len(cells), 'field')}, but the table has "
                    f"{width}. Quote text that holds the delimiter, write a missing value as NA, "
                    "or give --delimiter."
                )
            if len(cells) < width:
                fits = layout.numeric and lines_up(cells, layout.numeric)
                (trimmed if fits else short).append(row.line)
            padding = [None] * (width - len(cells))
            yield [*(cell or None for cell in cells[:width]), *padding, row.line]

    stream, parts = iter(data()), [pl.DataFrame(schema=schema)]
    while batch := list(islice(stream, _BATCH)):
        parts.append(pl.DataFrame(batch, schema=schema, orient="row"))
    *columns, lines = pl.concat(parts).get_columns()
    table = table_of(layout, columns, lines)
    if empty:
        table.reading.append(("empty rows", f"{len(empty):,} skipped"))
    if width == 1 and len(lines) and (gaps := [n for n in empty if lines[0] < n < lines[-1]]):
        table.warnings.append(
            f"{counted(len(gaps), 'empty line')} skipped, the first at line {gaps[0]}. If a value "
            "is missing there, write NA, so that later rows keep their numbers."
        )
        table.has_gaps = True
    if trimmed and trimmed[0] == lines[-1]:  # No other row is like it: the file may be cut short.
        short += trimmed
    table.short_lines = short
    return table


def _is_data(cells: list[str], layout: Layout) -> bool:
    """Test whether a row that looks like a comment is data: an id or an error may start with #."""
    if layout.is_list:
        return not cells[0].startswith(("# ", "```"))
    if cells[0].upper() == "#NAME?":
        return True
    fits = len(cells) == layout.width and cells[0].split()[0] != "#"
    return fits and any(is_number(cells[at]) for at in layout.numeric)
