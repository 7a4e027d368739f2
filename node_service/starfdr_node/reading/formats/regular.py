"""The fast way to read a text table: polars, for a file with one full row on each line."""

import mmap
from collections.abc import Collection
from typing import IO

import polars as pl

from starfdr_node.reading.formats.layout import Layout
from starfdr_node.reading.formats.rows import table_of
from starfdr_node.reading.formats.source import count_bytes
from starfdr_node.reading.formats.table import Table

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
    line_ends = frame.height - (data[-1:] != b"\n")
    delimiters = frame.height * (layout.width - 1) * (delimiter < "+")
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
