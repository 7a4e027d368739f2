"""Delimited and whitespace tables: finding the delimiter, and reading irregular rows."""

import csv
import io
import mmap
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import IO, NamedTuple

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import blocks
from starfdr_common.base.errors import AmbiguousFileError, DamagedFileError, InputError
from starfdr_common.tables.formats import source
from starfdr_common.tables.formats.layout import MINUS_SIGNS, SAMPLE_ROWS, Layout, Row, find_layout
from starfdr_common.tables.formats.rows import collect, read_regular
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions

_SPACE, _NONE = " ", "\x1f"
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", _SPACE: "whitespace"}
_LEAST_ROWS, _SAMPLE_CHARACTERS = 40, 100_000
_BEST_FIT = True, 1.0, True
_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=[ \t]|$)|([^ \t]+)')
_DECIMAL_COMMA = re.compile(rf"[-+{MINUS_SIGNS}]?\d+(,\d+)?([eE][-+]?\d+)?|NA|NaN")


class _Plan(NamedTuple):
    delimiter: str
    layout: Layout
    sample: list[Row]
    start: int


def read_clean(
    stream: IO[bytes], options: FileOptions, numbers_in: Callable[[Table, FileOptions], set[int]]
) -> Table | None:
    """A regular UTF-8 file, straight from the disk. None sends any other to `read_text`.

    `numbers_in` sees the first rows, and says which columns are needed only as numbers.
    """
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        head = data[: data.rfind(b"\n", 0, 2 * limits.LINE_BYTES) + 1]
        try:
            if not source.is_text(head) or source.decode(head, options.encoding).data != head:
                return None
            plan = _plan(head, options)
            sample = _collect(plan.sample, plan)
            floats = numbers_in(sample, options)
        except InputError:
            return None
        if not plan.sample or len(sample.names) != plan.layout.width:
            return None
        source.check_text(data)
        table = read_regular(stream, data, plan.layout, plan.delimiter, floats)
    return table and _described(table, plan, "utf-8")


def read_text(raw: bytes, options: FileOptions) -> Table:
    data, encoding, guessed = source.decode(raw, options.encoding)
    plan = _plan(data, options)
    table = read_regular(data, data, plan.layout, plan.delimiter) if plan.sample else None
    if table is None and plan.sample and plan.delimiter == _SPACE and b'"' not in data:
        squeezed = _squeezed(data)
        table = read_regular(squeezed, squeezed, plan.layout, _SPACE)
    if table is None:
        lines = islice(_lines(data), plan.start, None)
        table = _collect(_rows(lines, plan.start, plan.delimiter), plan)
    table.guessed_encoding = guessed
    return _described(table, plan, encoding)


def _squeezed(data: bytes) -> bytes:
    """With one space between fields and none around them, where columns were aligned by spaces."""
    codes, parts = np.frombuffer(data, dtype=np.uint8), []
    for block in blocks(len(codes), 1 << 18):
        following = codes[block.start + 1 : block.stop + 1]
        is_spare = codes[block] == ord(" ")
        is_spare[: len(following)] &= (following <= ord(" ")) & (following != ord("\t"))
        parts.append(codes[block][~is_spare].tobytes())
    return b"".join(parts).replace(b"\n ", b"\n").removeprefix(b" ")


def _plan(data: bytes, options: FileOptions) -> _Plan:
    skip, delimiter = options.skip or 0, options.delimiter
    if hint := re.match(rb'"?sep=([^\r\n"\x80-\xff])"?[\r\n]', data):  # Excel's own declaration.
        skip, delimiter = max(skip, 1), delimiter or hint[1].decode()
    head = list(islice(_lines(data), skip, skip + SAMPLE_ROWS))
    if options.is_wide:  # Its lines may be very long, and each cell is looked at.
        head = head[: max(_LEAST_ROWS, _SAMPLE_CHARACTERS // max(map(len, head), default=1))]
    if delimiter is None:
        delimiter = _find_delimiter(head, skip, options)
    sample = _sample(head, skip, delimiter)
    layout = find_layout(sample, options, tabs=delimiter == "\t")
    start = max(layout.skipped, skip)
    return _Plan(delimiter, layout, [row for row in sample if row.line > start], start)


def _collect(rows: Iterable[Row], plan: _Plan) -> Table:
    return collect(rows, plan.layout, may_be_short=plan.delimiter != _SPACE)


def _described(table: Table, plan: _Plan, encoding: str) -> Table:
    name = _NAMES.get(plan.delimiter, repr(plan.delimiter))
    name = name if plan.layout.width > 1 else "none: one column"
    table.reading[:0] = [("format", "text"), ("encoding", encoding), ("delimiter", name)]
    table.delimiter = plan.delimiter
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
        raise DamagedFileError(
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


def _find_delimiter(head: list[str], skip: int, options: FileOptions) -> str:
    """The delimiter that gives numbers, rows of one width, and a header to match, in that order."""
    present = [d for d in _NAMES if any(d in line for line in head)]
    if "\t" in present and _SPACE not in present:
        present.append(_SPACE)  # Runs of tabs may align columns.
    if "\t" in present:  # It wins any tie, so a perfect fit spares the other trials.
        by_tabs = find_layout(_sample(head, skip, "\t"), options, tabs=True)
        if by_tabs.width > 1 and by_tabs.fit == _BEST_FIT:
            return "\t"
    samples = {d: _sample(head, skip, d) for d in (*present, _NONE)}
    layouts = {d: find_layout(rows, options, tabs=d == "\t") for d, rows in samples.items()}
    single = layouts.pop(_NONE)
    layouts = {d: layout for d, layout in layouts.items() if layout.width > 1}
    best = max(layouts, key=lambda d: layouts[d].fit, default=_NONE)
    if best == _NONE or single.fit[:2] > layouts[best].fit[:2]:
        return _NONE
    lines = [line for line in head if line.strip()]
    is_even = {d: len({line.count(d) for line in lines}) == 1 for d in ",;"}
    if best == "," and ";" in layouts and is_even[";"] and not is_even[","]:
        return ";"  # The commas are decimal ones, within text such as 1,4 (0,9-2,0).
    if best != ",":
        return best
    if options.decimal == ",":
        rivals = [d for d in layouts if d != "," and layouts[d].fit >= layouts[best].fit]
        if rivals or single.fit[:2] >= layouts[best].fit[:2]:
            return next(iter(rivals), _NONE)
    body = [line.strip() for line in head[layouts[best].skipped - skip :] if line.strip()]
    if _hides_decimal_commas(layouts[best], samples[best]):
        raise AmbiguousFileError(
            f"lines such as {body[0][:60]!r} have one field more than the header. If the first is "
            "a row label, give --delimiter , and if a comma marks decimals, save the file with "
            "semicolons between the columns."
        )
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


def _hides_decimal_commas(layout: Layout, sample: list[Row]) -> bool:
    """Whether what looks like R's row labels could be numbers split at their decimal commas."""
    if layout.header is None or not 1 < len(layout.header) < layout.width:
        return False
    rows = [row.cells for row in sample if row.line > layout.skipped and any(row.cells)]
    numbers = [cells[at] for cells in rows for at in layout.numeric if at < len(cells)]
    lines = (",".join(cells) for cells in rows)
    return all("." not in n for n in numbers) and all(re.search(r"\d,\d", line) for line in lines)


def _ambiguous(line: str) -> InputError:
    return AmbiguousFileError(
        f"in lines such as {line[:60]!r} the comma may separate columns or decimals. "
        "Say which with --delimiter , or --decimal ,"
    )
