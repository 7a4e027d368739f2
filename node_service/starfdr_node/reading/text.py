"""Delimited and whitespace tables. polars reads the regular ones, and the csv module the rest."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import polars as pl

from starfdr_common import limits
from starfdr_common.arrays import blocks
from starfdr_common.errors import InputError
from starfdr_node.reading.layout import MINUS_SIGNS, SAMPLE_ROWS, Layout, Row, find_layout
from starfdr_node.reading.options import ReadOptions
from starfdr_node.reading.rows import collect, table_of
from starfdr_node.reading.source import decode
from starfdr_node.reading.table import Table

_SPACE, _NONE = " ", "\x1f"
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", _SPACE: "whitespace"}
_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=[ \t]|$)|([^ \t]+)')
_DECIMAL_COMMA = re.compile(rf"[-+{MINUS_SIGNS}]?\d+(,\d+)?([eE][-+]?\d+)?|NA|NaN")


def read_text(raw: bytes, options: ReadOptions) -> Table:
    data, encoding, guessed = decode(raw, options.encoding)
    skip, delimiter = options.skip or 0, options.delimiter
    if hint := re.match(rb'"?sep=([^\r\n"])"?[\r\n]', data):  # Excel's own declaration.
        skip, delimiter = max(skip, 1), delimiter or hint[1].decode()
    head = list(islice(_lines(data), skip, skip + SAMPLE_ROWS))
    if delimiter is None:
        delimiter = _find_delimiter(head, skip, options)
    layout = find_layout(_sample(head, skip, delimiter), options)
    table = _read_regular(data, head, layout, delimiter)
    if table is None:
        start = max(layout.skipped, skip)
        rows = _rows(islice(_lines(data), start, None), start, delimiter)
        table = collect(rows, layout, may_be_short=delimiter != _SPACE)
    name = _NAMES.get(delimiter, repr(delimiter)) if layout.width > 1 else "none: one column"
    table.reading[:0] = [("format", "text"), ("encoding", encoding), ("delimiter", name)]
    table.delimiter, table.guessed_encoding = delimiter, guessed
    return table


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)


def _rows(lines: Iterable[str], skipped: int, delimiter: str) -> Iterator[Row]:
    if delimiter == _SPACE:
        for number, line in enumerate(lines, skipped + 1):
            tokens = _TOKEN.findall(line.strip())
            cells = [bare or re.sub(r'\\"|""', '"', quoted).strip() for quoted, bare in tokens]
            yield Row(cells, number, number)
        return
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    # Padding after a closing quote is harmless, and a quote in a comment opens nothing.
    padded = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    tidy = (
        line.replace('"', "") if line.startswith("# ") else padded.sub('"', line)
        for line in (line if line.strip() else "\n" for line in lines)
    )
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = skipped + 1
    try:
        for cells in reader:
            yield Row([cell.strip() for cell in cells], first, skipped + reader.line_num)
            first = skipped + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {first} has a quote that is not closed where its field ends. "
            "Close it, and double any quote inside a field."
        ) from None


def _sample(head: list[str], skip: int, delimiter: str) -> list[Row]:
    """The first rows. A line with broken quotes is passed over here, and reported if it is data."""
    rows: list[Row] = []
    done = 0
    while done < len(head):
        try:
            for row in _rows(head[done:], skip + done, delimiter):
                rows.append(row)
                done = row.last_line - skip
            break
        except InputError:
            done += 1
    return rows


def _find_delimiter(head: list[str], skip: int, options: ReadOptions) -> str:
    """The delimiter that gives numbers, rows of one width, and a header to match, in that order."""
    present = [d for d in _NAMES if any(d in line for line in head)]
    if "\t" in present and _SPACE not in present:
        present.append(_SPACE)  # Runs of tabs may align columns.
    samples = {d: _sample(head, skip, d) for d in (*present, _NONE)}
    layouts = {d: find_layout(rows, options) for d, rows in samples.items()}
    single = layouts.pop(_NONE)
    layouts = {d: layout for d, layout in layouts.items() if layout.width > 1}
    best = max(layouts, key=lambda d: layouts[d].fit, default=_NONE)
    if best == _NONE or single.fit[:2] > layouts[best].fit[:2]:
        return _NONE
    if best != ",":
        return best
    if options.decimal == ",":
        rivals = [d for d in layouts if d != "," and layouts[d].fit >= layouts[best].fit]
        if rivals or single.fit[:2] >= layouts[best].fit[:2]:
            return next(iter(rivals), _NONE)
    body = [line.strip() for line in head[layouts[best].skipped - skip :] if line.strip()]
    if options.decimal is None and not layouts[best].fit[2]:
        if all(_DECIMAL_COMMA.fullmatch(line) for line in body):
            # Row labels are never negative, and a whole number has no leading zero.
            if any(re.search(rf"^[-{MINUS_SIGNS}]|,0\d|^\d+$", line) for line in body):
                return _NONE
            raise _ambiguous(body[0])
        spaced = layouts.get(_SPACE)
        if spaced and spaced.fit >= layouts[best].fit and all(", " not in line for line in body):
            raise _ambiguous(body[0])
    return best


def _ambiguous(line: str) -> InputError:
    return InputError(
        f"in lines such as {line[:60]!r} the comma may separate columns or decimals. "
        "Say which with --delimiter , or --decimal ,"
    )


def _read_regular(data: bytes, head: list[str], layout: Layout, delimiter: str) -> Table | None:
    """The fast way, for a table with one full row on each line. None if it is anything else."""
    if not head:
        return None
    try:
        frame = pl.read_csv(
            data,
            has_header=False,
            separator=delimiter,
            skip_lines=layout.skipped,
            schema={f"column_{at}": pl.String for at in range(layout.width)},
        )
    except pl.exceptions.PolarsError:
        return None
    columns = frame.get_columns()
    if any(column.null_count() for column in columns):
        blank = frame.select(pl.all_horizontal(pl.all().is_null()).any()).item()
        if blank or delimiter == _SPACE or columns[0].null_count():
            return None
    first = pl.col(columns[0].name)
    odd = first.str.contains(r"^(\s|#|//|%)")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        return None
    if delimiter == _SPACE and b"\t" in data:
        return None
    if b'"' in data:
        odd |= pl.any_horizontal(pl.all().str.contains('"', literal=True))
        if _count_lines(data) != layout.skipped + frame.height:
            return None
    if frame.lazy().select(odd.any()).collect().item():
        return None
    return table_of(layout, columns, layout.skipped + 1)


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = sum(int(np.count_nonzero(codes[block] == 10)) for block in blocks(len(codes), 1 << 18))
    return ends + (not data.endswith(b"\n"))
