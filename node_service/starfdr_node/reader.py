"""Reading the file that a statistician already has. docs/input.md gives the rules."""

from __future__ import annotations

import io
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from starfdr_common.base import memory
from starfdr_common.base.errors import FormatError, InputError, TooLittleDataError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import is_path
from starfdr_common.tables.arrays import is_frame, read_array, read_npy
from starfdr_common.tables.formats import source
from starfdr_common.tables.formats.faults import about

if TYPE_CHECKING:
    from starfdr_common.tables.formats.table import Table
    from starfdr_common.tables.formats.text import NumberColumns
    from starfdr_common.tables.options import FileOptions

__all__ = [
    "ReadOptions",
    "read",
    "read_as_any_kind",
    "read_hypotheses",
    "read_id_list",
]


def read(
    data: Any, options: ReadOptions, name: str = "The data", *, may_change: bool = False
) -> list[Dataset]:
    """Return the datasets in a path, array, Series or data frame: one for each node that it makes.

    A file that `may_change` is not mapped into memory, where its shrinking would kill the process.
    """
    (options,) = options.for_each(1)
    origin = os.fspath(data) if is_path(data) else name
    further = {
        keyword: _read_further_table(keyword, given, options, may_change)
        for keyword, (given,) in options.further_tables.items()
    }
    with about(origin):
        found = _load(data, options, may_change, _number_columns)
        if isinstance(found, Dataset):
            datasets = [found]
        else:
            from starfdr_common.tables.reader import datasets_of

            datasets = datasets_of(replace(found, further=further), options)
            kinds = [(d.has_second_kind and d.kind.second) or d.kind for d in datasets]
            if found.files and not all(kind.takes_folders for kind in kinds):
                raise FormatError(
                    "it is a folder, which can be one site's data only for effects. Name the files "
                    "in it, each of which is a site."
                )
        if not datasets:
            raise TooLittleDataError(
                "it has no rows, so --split-by makes no nodes. Check the file."
            )
    if is_path(data) and not any(len(dataset.values) for dataset in datasets):
        datasets[0] = replace(datasets[0], warnings=("it holds no statistics.",))
    return [replace(d, warnings=tuple(f"{origin}: {w}" for w in d.warnings)) for d in datasets]


def _read_further_table(keyword: str, data: Any, options: ReadOptions, may_change: bool) -> Table:
    """Return the tidied table that an option names beside the main one. Text stays text."""
    origin = os.fspath(data) if is_path(data) else keyword
    with about(origin):
        table = _load(data, options, may_change, None)
        assert not isinstance(table, Dataset)  # A bare list is refused, since columns are wanted.
        from starfdr_common.tables.cleanup import tidied

        return replace(tidied(table, options), origin=origin)


def _number_columns(table: Table, options: FileOptions) -> set[int]:
    from starfdr_common.tables import reader  # It needs polars, which an array does not.

    return reader.number_columns(table, options)


def _load(
    data: Any, options: ReadOptions, may_change: bool, number_columns: NumberColumns | None
) -> Table | Dataset:
    """Return a table, or the finished dataset if the data is one bare list of numbers."""
    found: Table | Dataset
    if is_path(data) and Path(data).expanduser().is_dir():
        check_not_forked("polars")
        from starfdr_common.tables.formats.folder import read_folder

        def table_in(path: Path) -> Table:
            if isinstance(part := _load(path, options, may_change, number_columns), Dataset):
                raise FormatError("it is a bare list of numbers. Give each such file by itself.")
            return part

        found = read_folder(Path(data).expanduser(), table_in)
    elif is_path(data):
        with Path(data).expanduser().open("rb") as stream:
            found = _read_file(stream, options, may_change, number_columns)
    else:
        found = read_array(data, options)
    if not isinstance(found, Dataset):
        source.check_rows(found.height)
    return found


def _read_file(
    stream: io.BufferedReader,
    options: ReadOptions,
    may_change: bool,
    number_columns: NumberColumns | None,
) -> Table | Dataset:
    source.check_size(size := source.size_of(stream))
    if size and source.format_of(stream.peek()) == "npy":
        memory.check_memory(size)
        return read_npy(stream, options)

    check_not_forked("polars")
    from starfdr_common.tables.formats import binary, text

    memory.check_memory(size)  # Once polars has taken its own.
    data, layers = source.read_all(stream, may_map=not may_change)
    if len(data) > size:  # It was compressed, or came through a pipe.
        memory.check_memory(len(data))
    if not re.search(rb"\S", data):
        raise TooLittleDataError(
            "it is empty. For a node with no statistics, write just the header W."
        )
    if isinstance(data, source.MappedFile) or (form := source.format_of(data)) == "text":
        table = text.read_text(data, options, number_columns)
    elif form == "npy":
        return read_npy(io.BytesIO(data), options)
    elif form == "Parquet":
        table = binary.read_parquet(data)
    elif form == "Feather":
        table = binary.read_feather(data)
    elif form == "xlsx":
        from starfdr_common.tables.formats.workbook import read_workbook

        table = read_workbook(data, options)
    else:
        from starfdr_common.tables.formats.packages import read_package

        table = read_package(data, form)
    if layers:
        table.reading.insert(1, ("compression", ", ".join(layers)))
    return table


def read_as_any_kind(data: Any, options: ReadOptions, *, may_change: bool = False) -> list[Dataset]:
    """Read a file, and if that fails, try the kinds that are never taken unless they are named."""
    try:
        return read(data, options, may_change=may_change)
    except InputError as error:
        for second in registry.SECOND_KINDS:
            with suppress(InputError):
                return read(data, options.expecting(second), may_change=may_change)
        raise error from None


def _content_of(path: Any) -> source.Content:
    with Path(path).expanduser().open("rb") as stream:
        return source.read_all(stream)[0]


def read_id_list(path: Any) -> pl.DataFrame | None:
    """Return the list in a file, or None unless it is a list of ids that 0.3 wrote."""
    check_not_forked("polars")
    from starfdr_common.tables.formats import id_list

    with about(os.fspath(path)):
        return id_list.parsed(_content_of(path))


def read_hypotheses(listed: Any, options: ReadOptions) -> pl.Series | None:
    """Return the agreed ids, from a path or from a list."""
    if listed is None:
        return None
    check_not_forked("polars")
    from starfdr_common.tables.formats import hypotheses, id_list

    if is_path(listed):
        with about(os.fspath(listed)):
            if (table := id_list.parsed(data := _content_of(listed))) is not None:
                return table["id"].rename("")
            return hypotheses.checked(hypotheses.ids_in(data, options))
    with about("hypotheses"):
        if not np.iterable(listed) or is_frame(listed):
            raise FormatError(
                f"it is a {type(listed).__name__}. Give a path, or one list of ids, such as "
                "table['id']."
            )
        return hypotheses.checked([str(name) for name in listed])
