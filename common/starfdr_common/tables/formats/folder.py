"""One table from the files of a folder, such as one for each chromosome."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ColumnError, FormatError, TooLittleDataError
from starfdr_common.base.files import data_files
from starfdr_common.base.text import counted
from starfdr_common.tables.formats.faults import about
from starfdr_common.tables.formats.table import LINES_OF_A_FILE, Table


def read_folder(folder: Path, read_file: Callable[[Path], Table]) -> Table:
    """Return the rows of all the folder's data files, in the order of their names."""
    paths = data_files(folder)
    if others := [path for path in paths if not path.is_file()]:
        raise FormatError(
            f"it holds {others[0].name!r}, which is no file. A site's folder must hold only its "
            "tables. For several sites, give each one's folder."
        )
    if not paths:
        raise TooLittleDataError("it is a folder without tables. Give a file, or another folder.")
    tables: list[Table] = []
    for path in paths:
        with about(path.name):
            tables.append(table := read_file(path))
            if sorted(table.names) != sorted(tables[0].names):
                raise ColumnError(
                    f"its columns are {table.listed()}, and those of {paths[0].name} are "
                    f"{tables[0].listed()}. A site's folder must hold only parts of one table."
                )
    first, pairs = tables[0], list(zip(paths, tables, strict=True))
    lines = [_lines_of(table) + at * LINES_OF_A_FILE for at, table in enumerate(tables)]
    short = [n + at * LINES_OF_A_FILE for at, one in enumerate(tables) for n in one.short_lines]
    return replace(
        first,
        columns=[_joined(tables, at) for at in range(len(first.names))],
        lines=pl.Series(np.concatenate(lines)),
        files=[path.name for path in paths],
        reading=[("folder", counted(len(paths), "file")), *first.reading],
        padded=True if any(one.padded for one in tables) else first.padded,
        guessed_encoding=any(one.guessed_encoding for one in tables),
        warnings=[f"{path.name}: {text}" for path, one in pairs for text in one.warnings],
        uncalculated={name for one in tables for name in one.uncalculated},
        short_lines=short,
        doubts={code: shown for one in tables for code, shown in one.doubts.items()},
    )


def _lines_of(table: Table) -> Ints:
    if isinstance(table.lines, pl.Series):
        return table.lines.to_numpy().astype(np.int64)
    return np.arange(table.height, dtype=np.int64) + (table.lines or 1)


def _joined(tables: list[Table], at: int) -> pl.Series:
    """Return the first table's column with its like in the others, as text if types differ."""
    names = tables[0].names
    parts = [one.columns[at if one.names == names else one.find(names[at])] for one in tables]
    parts = [part for part in parts if len(part)] or parts[:1]
    if len({part.dtype for part in parts}) > 1:
        parts = [part.cast(pl.String) for part in parts]
    return pl.concat(parts)
