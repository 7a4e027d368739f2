"""Parsing a text table with polars, where that gives the cells that `split_rows` would.

polars is some 30 times as fast. But it pads short rows, knows no line numbers, and reads padding
and stray quotes in its own way, so its frame is checked against the bytes.
"""

from collections.abc import Collection

import numpy as np
import polars as pl

from starfdr_common.base.arrays import blocks
from starfdr_common.tables.formats.layout import Layout
from starfdr_common.tables.formats.rows import table_of
from starfdr_common.tables.formats.source import Content, MappedFile, count_bytes
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.formats.tokenizer import WHITESPACE

# polars takes text that starts so, such as a column called x^2, for compressed data.
_ZLIB = (b"x\x01", b"x^", b"x\x9c", b"x\xda")


def read_regular(
    data: Content, layout: Layout, delimiter: str, floats: Collection[int]
) -> Table | None:
    """Return the table, or None if any row is irregular.

    The columns in `floats` are parsed as they are read, and the others stay text.
    """
    if data[:2] in _ZLIB:
        return None
    if isinstance(data, MappedFile):
        data.stream.seek(0)
    schema = {str(at): pl.Float64 if at in floats else pl.String for at in range(layout.width)}
    try:
        frame = pl.read_csv(
            data.stream if isinstance(data, MappedFile) else data,
            has_header=False,
            separator=delimiter,
            skip_lines=layout.skipped,
            schema=schema,
            null_values={str(at): "NA" for at in floats} or None,
        )
    except pl.exceptions.PolarsError:
        return None
    columns = frame.get_columns()
    gaps = [column.null_count() for column in columns]
    if gaps[0] or (delimiter == WHITESPACE and any(gaps)):
        return None
    start = 0
    for _ in range(layout.skipped):
        start = data.find(b"\n", start) + 1
    if data[:start].count(b"\r") != data[:start].count(b"\r\n"):
        return None
    delimiters = frame.height * (layout.width - 1)
    # polars fills a short row with nulls, as it does an empty last field.
    if gaps[-1] and count_bytes(data, start, lambda codes: codes == ord(delimiter)) != delimiters:
        return None
    # Padding, quotes, comments, carriage returns and non-ASCII bytes all lie below "+".
    line_ends = frame.height if data[-1:] == b"\n" else frame.height - 1
    expected = line_ends + (delimiters if delimiter < "+" else 0)
    is_bare = not any(gaps) and count_bytes(data, start, lambda codes: codes < ord("+")) == expected
    if not is_bare and _is_irregular(frame, data, start, delimiter, line_ends):
        return None
    table = table_of(layout, columns, layout.skipped + 1)
    table.padded = not is_bare
    return table


def _is_irregular(
    frame: pl.DataFrame, data: Content, start: int, delimiter: str, line_ends: int
) -> bool:
    """Test whether polars and `split_rows` could read the rows differently."""
    if count_bytes(data, start, lambda codes: codes == ord("\n")) != line_ends:
        return True
    has_returns = data.find(b"\r", start) >= 0
    if has_returns and count_bytes(data, start, lambda codes: codes == ord("\r")) != line_ends:
        return True
    if delimiter == WHITESPACE and data.find(b"\t", start) >= 0:
        return True
    texts = [name for name, kind in frame.schema.items() if kind == pl.String]
    odd = [pl.col("0").str.contains(r"^(\s|#|//|%|```|$)")] if "0" in texts else []
    if data.find(b'"', start) >= 0:
        odd += [pl.col(name).str.contains('"', literal=True) for name in texts]
    query = frame.lazy().select(pl.any_horizontal(odd or [False]).any())
    return bool(query.collect(engine="streaming").item())


def without_alignment(data: Content) -> bytes:
    """Return text whose columns are aligned by spaces with just one space between its fields."""
    codes, parts = np.frombuffer(data, dtype=np.uint8), []
    for block in blocks(len(codes), 1 << 18):
        following = codes[block.start + 1 : block.stop + 1]
        is_spare = codes[block] == ord(" ")
        is_spare[: len(following)] &= (following <= ord(" ")) & (following != ord("\t"))
        parts.append(codes[block][~is_spare].tobytes())
    return b"".join(parts).replace(b"\n ", b"\n").removeprefix(b" ")
