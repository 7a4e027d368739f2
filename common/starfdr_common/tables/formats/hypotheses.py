"""The agreed list of ids for Setting III."""

import csv
from collections.abc import Iterator, Sequence
from itertools import product

import polars as pl

from starfdr_common.base.errors import (
    BadValueError,
    DamagedFileError,
    TooLittleDataError,
)
from starfdr_common.base.text import log
from starfdr_common.tables.formats.source import decode
from starfdr_common.tables.options import FileOptions, plain

_TITLE_LINES = 20


def ids_in(raw: bytes, options: FileOptions) -> list[str]:
    """One id a line, or a table whose header has the --id columns or one called id."""
    decoded = decode(raw, options.encoding)
    if decoded.guessed:
        log.warning("--hypotheses is not UTF-8, so it was read as cp1252. If not, give --encoding.")
    text = decoded.data.decode().replace("\r", "\n")
    lines = [
        line.strip(" ")
        for line in text.split("\n")
        if line.strip() and not line.startswith(("# ", "```"))
    ]
    try:
        for wanted in filter(None, [options.id, ("id",)]):
            if (in_table := _in_table(lines, wanted)) is not None:
                return in_table
        ids = [(next(csv.reader([line]))[0] if line[0] == '"' else line).strip() for line in lines]
    except csv.Error:
        raise DamagedFileError(
            "a quote is not closed, or an id is far too long. Correct it."
        ) from None
    has_header = ids and plain(ids[0]) in ("id", plain(":".join(options.id)))
    return ids[bool(has_header) :]


def _in_table(lines: list[str], wanted: Sequence[str]) -> list[str] | None:
    """The ids below a header of several columns, if there is one near the top."""
    for top, delimiter in product(range(min(len(lines), _TITLE_LINES)), "\t;,| "):
        header = [plain(name) for name in next(_rows(lines[top : top + 1], delimiter))]
        if len(header) > 1 and all(plain(name) in header for name in wanted):
            rows = [row for row in _rows(lines[top + 1 :], delimiter) if any(row)]
            if top and {len(row) for row in rows[:_TITLE_LINES]} != {len(header)}:
                continue  # Only an id that has the word in it.
            places = [header.index(plain(name)) for name in wanted]
            return [":".join(_cell(row, at) for at in places) for row in rows]
    return None


def _rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True)


def _cell(row: list[str], at: int) -> str:
    if at >= len(row):
        raise BadValueError(f"the row {' '.join(row)[:60]!r} has no id. Complete or remove it.")
    return row[at].strip()


def agreed(ids: Sequence[str] | pl.Series) -> pl.Series:
    series = pl.Series(ids, dtype=pl.String)
    if not len(series):
        raise TooLittleDataError("it lists no hypotheses. Write one id on each line.")
    if series.n_unique() < len(series):
        twice = series.filter(series.is_duplicated())[0]
        raise BadValueError(f"it lists the id {twice!r} twice. List each hypothesis once.")
    return series
