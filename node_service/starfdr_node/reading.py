"""Reading the file that a statistician already has. docs/input.md gives the rules."""

from __future__ import annotations

import io
import os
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
from starfdr_common.tables.formats import compression, source
from starfdr_common.tables.formats.faults import about

if TYPE_CHECKING:
    from starfdr_common.tables.formats.table import Table

__all__ = [
    "ReadOptions",
    "read",
    "read_as_any_kind",
    "read_as_shared",
    "read_hypotheses",
    "read_id_list",
]


def read(
    data: Any, options: ReadOptions, name: str = "The data", *, may_change: bool = False
) -> list[Dataset]:
    """The datasets in a path, array, Series or data frame: one for each node that it makes.

    A file that `may_change` is not mapped into memory, where its shrinking would kill the process.
    """
    (options,) = options.for_each(1)
    origin = os.fspath(data) if is_path(data) else name
    further = {
        keyword: _further_table(keyword, given, options, may_change)
        for keyword, (given,) in options.further_tables.items()
    }
    with about(origin):
        found = _load(data, options, may_change)
        if isinstance(found, Dataset):
            datasets = [found]
        else:
            from starfdr_common.tables.reader import datasets_of

            datasets = datasets_of(replace(found, further=further), options)
        if not datasets:
            raise TooLittleDataError(
                "it has no rows, so --split-by makes no nodes. Check the file."
            )
    if is_path(data) and not any(len(dataset.values) for dataset in datasets):
        datasets[0] = replace(datasets[0], warnings=("it holds no statistics.",))
    return [replace(d, warnings=tuple(f"{origin}: {w}" for w in d.warnings)) for d in datasets]


def _further_table(keyword: str, data: Any, options: ReadOptions, may_change: bool) -> Table:
    origin = os.fspath(data) if is_path(data) else keyword
    with about(origin):
        table = _load(data, options, may_change)
    assert not isinstance(table, Dataset)  # A bare list is refused, since columns are wanted.
    table.origin = origin
    return table


def _load(data: Any, options: ReadOptions, may_change: bool) -> Table | Dataset:
    """A table, or the finished dataset where the data is one bare list of numbers."""
    if is_path(data):
        found = _read_file(Path(data), options, may_change)
    else:
        found = read_array(data, options)
    if not isinstance(found, Dataset):
        source.check_rows(found.height)
    return found


def _read_file(path: Path, options: ReadOptions, may_change: bool) -> Table | Dataset:
    with path.expanduser().open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
        source.check_size(size)
        if size and stream.peek().startswith(source.NPY):
            memory.check_memory(size)
            return read_npy(stream, options)

        check_not_forked("polars")
        from starfdr_common.tables.formats import binary, text
        from starfdr_common.tables.reader import number_columns

        memory.check_memory(size)  # Once polars has taken its own.
        if size and not may_change:
            with path.expanduser().open("rb") as again:
                if table := text.read_clean(again, options, number_columns):
                    return table
        data, layers = source.read_all(stream, size)
    if len(data) > size:  # It was compressed, or came through a pipe.
        memory.check_memory(len(data))
    if data.startswith(source.NPY):
        return read_npy(io.BytesIO(data), options)
    if not data or data.isspace():
        raise TooLittleDataError(
            "it is empty. For a node with no statistics, write just the header W."
        )
    if data.startswith(source.PARQUET) and b"\0" in data:
        table = binary.read_parquet(data)
    elif data.startswith(source.FEATHER):
        table = binary.read_feather(data)
    elif package := source.package_of(data):
        from starfdr_common.tables.formats.packages import read_package

        table = read_package(data, package)
    elif compression.is_workbook(data):
        from starfdr_common.tables.formats.workbook import read_workbook

        table = read_workbook(data, options)
    else:
        table = text.read_text(data, options)
    if layers:
        table.reading.insert(1, ("compression", ", ".join(layers)))
    return table


def read_as_shared(data: Any, options: ReadOptions, *, may_change: bool = False) -> list[Dataset]:
    """Read a file whose ids all sites hold. Of two kinds in one table, take the second."""
    datasets = read_as_any_kind(data, options, may_change=may_change)
    if datasets[0].has_second_kind and (second := datasets[0].kind.second):
        return read(data, options.expecting(second), may_change=may_change)
    return datasets


def read_as_any_kind(data: Any, options: ReadOptions, *, may_change: bool = False) -> list[Dataset]:
    """Read a file, and if that fails, try the kinds that are never taken unless they are named."""
    try:
        return read(data, options, may_change=may_change)
    except InputError as error:
        for second in registry.SECOND_KINDS:
            with suppress(InputError):
                return read(data, options.expecting(second), may_change=may_change)
        raise error from None


def _bytes_in(path: Any) -> bytes:
    with Path(path).expanduser().open("rb") as stream:
        return source.read_all(stream, os.fstat(stream.fileno()).st_size)[0]


def _id_list(data: bytes) -> pl.DataFrame | None:
    from starfdr_common.tables.formats import hypotheses, id_list

    # It may have been saved again on its way, with a byte order mark or in UTF-16.
    if id_list.MARK not in data[:64].replace(b"\0", b""):
        return None
    listed = id_list.parsed(source.decode(data, None).data.replace(b"\r\n", b"\n"))
    hypotheses.agreed(listed["id"])
    return listed


def read_id_list(path: Any) -> pl.DataFrame | None:
    """None unless `starfdr ids` wrote this file."""
    check_not_forked("polars")
    with about(os.fspath(path)):
        return _id_list(_bytes_in(path))


def read_hypotheses(listed: Any, options: ReadOptions) -> pl.Series | None:
    """The agreed ids, from a path or from a list."""
    if listed is None:
        return None
    check_not_forked("polars")
    from starfdr_common.tables.formats import hypotheses

    if is_path(listed):
        with about(os.fspath(listed)):
            if (table := _id_list(data := _bytes_in(listed))) is not None:
                return table["id"].rename("")
            return hypotheses.agreed(hypotheses.ids_in(data, options))
    with about("hypotheses"):
        if not np.iterable(listed) or is_frame(listed):
            raise FormatError(
                f"it is a {type(listed).__name__}. Give a path, or one list of ids, such as "
                "table['id']."
            )
        return hypotheses.agreed([str(name) for name in listed])
