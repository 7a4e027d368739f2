"""Splitting text into lines, and lines into cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache

from starfdr_common.base import limits
from starfdr_common.base.errors import DamagedFileError
from starfdr_common.tables.formats.layout import Row
from starfdr_common.tables.formats.source import Content

WHITESPACE, NO_DELIMITER = " ", "\x1f"
# The first wins a tie.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", WHITESPACE: "whitespace"}

_TOKEN = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=[ \t]|$)|([^ \t]+)')
_PIECE = 1 << 18


def lines_of(data: Content) -> Iterator[str]:
    """Yield the lines of UTF-8 text, with any line end as a line feed."""
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _PIECE) + 1 or len(data)
        yield from io.TextIOWrapper(io.BytesIO(data[start:end]), encoding="utf-8", newline=None)
        start = end


def split_rows(lines: Iterable[str], skipped: int, delimiter: str) -> Iterator[Row]:
    """Yield the rows of lines that begin after `skipped` others in their file."""
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, skipped + 1):
            tokens = _TOKEN.findall(line.strip())
            cells = [bare or re.sub(r'\\"|""', '"', quoted).strip() for quoted, bare in tokens]
            yield Row(cells, number, number)
        return
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    tidy = (
        _without_idle_quotes(line, delimiter) if '"' in line else line if line.strip() else "\n"
        for line in lines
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


def _without_idle_quotes(line: str, delimiter: str) -> str:
    """Drop the quotes of a comment or of a field's first words, and padding after a quote."""
    if line.startswith("# "):
        return line.replace('"', "")
    padding, first_words = _quote_patterns(delimiter)
    return first_words.sub(r"\1\2", padding.sub('"', line))


@cache
def _quote_patterns(delimiter: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return the patterns of padding after a quote, and of a field such as `"Sonic" hedgehog`."""
    mark = re.escape(delimiter)
    inner, end = rf'[^"\n{mark}]', rf"(?={mark}|$)"
    first_words = rf'(?<![^{mark}])"({inner}+)"( [^\W\d]{inner}*){end}'
    return re.compile(rf'" +{end}'), re.compile(first_words)


def split_sample(lines: list[str], skipped: int, delimiter: str) -> list[Row]:
    """Return the rows of a file's first lines, without those whose quotes are broken.

    Such a line may be a title. If it is data, reading the whole table reports it.
    """
    rows: list[Row] = []
    done = 0
    while done < len(lines):
        try:
            for row in split_rows(lines[done:], skipped + done, delimiter):
                rows.append(row)
                done = row.last_line - skipped
            break
        except DamagedFileError:
            done += 1
    return rows
