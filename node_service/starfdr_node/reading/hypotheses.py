"""The agreed list of ids for Setting III."""

import csv
from collections.abc import Sequence

import polars as pl

from starfdr_common.errors import InputError
from starfdr_node.reading.options import ReadOptions, plain
from starfdr_node.reading.source import decode


def ids_in(raw: bytes, options: ReadOptions) -> list[str]:
    """One id a line, or a table whose header has the --id columns or one called id."""
    text = decode(raw, options.encoding).data.decode().replace("\r", "\n")
    lines = [line.strip(" ") for line in text.split("\n") if line.strip() and line[:2] != "# "]
    for wanted in (options.id, ("id",)):
        for delimiter in "\t;, " if lines and wanted else "":
            rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            header = [plain(name) for name in next(rows)]
            if len(header) > 1 and all(plain(name) in header for name in wanted):
                places = [header.index(plain(name)) for name in wanted]
                return [":".join(_cell(row, at) for at in places) for row in rows if any(row)]
    ids = [next(csv.reader([line]))[0] if line[0] == '"' else line for line in lines]
    has_header = ids and plain(ids[0]) in ("id", plain(":".join(options.id)))
    return [name.strip() for name in ids[bool(has_header) :]]


def _cell(row: list[str], at: int) -> str:
    if at >= len(row):
        raise InputError(f"the row {' '.join(row)[:60]!r} has no id. Complete or remove it.")
    return row[at].strip()


def agreed(ids: Sequence[str]) -> pl.Series:
    series = pl.Series(ids, dtype=pl.String)
    if not len(series):
        raise InputError("it lists no hypotheses. Write one id on each line.")
    if series.n_unique() < len(series):
        twice = series.filter(series.is_duplicated())[0]
        raise InputError(f"it lists the id {twice!r} twice. List each hypothesis once.")
    return series
