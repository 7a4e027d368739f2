"""From rows of text to a table: with polars where they are regular, and else one by one."""

import mmap
from collections.abc import Collection, Iterable
from itertools import islice
from typing import IO

import polars as pl

from starfdr_common.base.errors import DamagedFileError
from starfdr_common.base.text import counted
from starfdr_common.tables.formats.layout import Layout, Row, fold, fold_inner, is_number, lines_up
from starfdr_common.tables.formats.source import count_bytes
from starfdr_common.tables.formats.table import Table

_BATCH = 100_000


def table_of(layout: Layout, columns: list[pl.Series], lines: pl.Series | int) -> Table:
    """Name the columns, and drop those with neither a name nor a value."""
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
    if layout.doubt:
        table.warnings.append(layout.doubt)
        table.first_row = None if layout.header else layout.doubt
    return table


def collect(rows: Iterable[Row], layout: Layout, *, may_be_short: bool) -> Table:
    """Skip empty rows and comments, and refuse or report a row whose cells may have shifted."""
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
    """An id may start with #, and so does a spreadsheet's error."""
    if cells[0].upper() == "#NAME?":
        return True
    fits = len(cells) == layout.width and cells[0].split()[0] != "#"
    return fits and any(is_number(cells[at]) for at in layout.numeric)


# polars takes text that starts so, such as a column called x^2, for compressed data.
_ZLIB = (b"x\x01", b"x^", b"x\x9c", b"x\xda")


def read_regular(
    source: bytes | IO[bytes],
    data: bytes | mmap.mmap,
    layout: Layout,
    delimiter: str,
    floats: Collection[int] = (),
) -> Table | None:
    """None for a file that needs more care. `data` holds the bytes of `source`.

    The columns in `floats` are parsed as they are read, and the others stay text.
    """
    if data[:2] in _ZLIB:
        return None
    schema = {str(at): pl.Float64 if at in floats else pl.String for at in range(layout.width)}
    try:
        frame = pl.read_csv(
            source, has_header=False, separator=delimiter, skip_lines=layout.skipped, schema=schema
        )
    except pl.exceptions.PolarsError:
        return None
    columns = frame.get_columns()
    gaps = [column.null_count() for column in columns]
    if gaps[0] or (delimiter == " " and any(gaps)):
        return None
    start = 0
    for _ in range(layout.skipped):
        start = data.find(b"\n", start) + 1
    if data[:start].count(b"\r") != data[:start].count(b"\r\n"):
        return None
    if gaps[-1]:  # polars fills a short row with nulls, as it does an empty last field.
        found = count_bytes(data, start, lambda codes: codes == ord(delimiter))
        if found != frame.height * (layout.width - 1):
            return None
    # Padding, quotes, comments, carriage returns and non-ASCII bytes all lie below "+".
    line_ends = frame.height if data[-1:] == b"\n" else frame.height - 1
    delimiters = frame.height * (layout.width - 1) if delimiter < "+" else 0
    is_bare = (
        not any(gaps) and count_bytes(data, start, lambda c: c < ord("+")) == line_ends + delimiters
    )
    if not is_bare and _is_irregular(frame, data, start, delimiter, line_ends):
        return None
    table = table_of(layout, columns, layout.skipped + 1)
    table.padded = not is_bare
    return table


def _is_irregular(
    frame: pl.DataFrame, data: bytes | mmap.mmap, start: int, delimiter: str, line_ends: int
) -> bool:
    """Whether polars and the csv module could read the rows differently."""
    if count_bytes(data, start, lambda codes: codes == ord("\n")) != line_ends:
        return True
    has_returns = data.find(b"\r", start) >= 0
    if has_returns and count_bytes(data, start, lambda codes: codes == ord("\r")) != line_ends:
        return True
    if delimiter == " " and data.find(b"\t", start) >= 0:
        return True
    texts = [name for name, kind in frame.schema.items() if kind == pl.String]
    odd = [pl.col("0").str.contains(r"^(\s|#|//|%|```|$)")] if "0" in texts else []
    if data.find(b'"', start) >= 0:
        odd += [pl.col(name).str.contains('"', literal=True) for name in texts]
    query = frame.lazy().select(pl.any_horizontal(odd or [False]).any())
    return bool(query.collect(engine="streaming").item())
