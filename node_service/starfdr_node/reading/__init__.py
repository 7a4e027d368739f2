"""Reading the file that a statistician already has. docs/input.md gives the rules."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from starfdr_common.errors import InputError
from starfdr_node.dataset import Dataset
from starfdr_node.reading import source
from starfdr_node.reading.arrays import read_array, read_npy
from starfdr_node.reading.options import ReadOptions

if TYPE_CHECKING:
    import polars as pl

__all__ = ["ReadOptions", "is_path", "read", "read_hypotheses"]


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


@contextmanager
def _about(origin: str) -> Iterator[None]:
    """Say in each error which input it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {origin}: {error.strerror}. Check the path and its permissions."
        ) from None
    except MemoryError:
        raise InputError(f"{origin} does not fit in memory. Split it over several nodes.") from None


def read(data: Any, options: ReadOptions, name: str = "The data") -> list[Dataset]:
    """The datasets in a path, array, Series or data frame: one for each node that it makes."""
    origin = os.fspath(data) if is_path(data) else name
    with _about(origin):
        datasets = _read_file(Path(data), options) if is_path(data) else read_array(data, options)
        if not datasets:
            raise InputError("it has no rows, so --split-by makes no nodes. Check the file.")
    if is_path(data) and not any(len(dataset.values) for dataset in datasets):
        datasets[0] = replace(datasets[0], warnings=("it holds no statistics.",))
    return [replace(d, warnings=tuple(f"{origin}: {w}" for w in d.warnings)) for d in datasets]


def _read_file(path: Path, options: ReadOptions) -> list[Dataset]:
    with path.expanduser().open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
        if size and stream.peek().startswith(source.NPY):
            return read_npy(stream, options)

        from starfdr_node.reading import binary, columns, text

        if size:
            with path.expanduser().open("rb") as again:
                if table := text.read_clean(again, options):
                    source.check_rows(table.height)
                    return columns.datasets_of(table, options)
        data, zipped = source.read_all(stream, size)
    if data.startswith(source.NPY):
        return read_npy(io.BytesIO(data), options)
    if not data or data.isspace():
        raise InputError("it is empty. For a node with no statistics, write just the header W.")
    if data.startswith(source.PARQUET) and b"\0" in data:
        table = binary.read_parquet(data)
    elif data.startswith(source.ZIP):
        table = binary.read_workbook(data, options)
    else:
        table = text.read_text(data, options)
    del data
    source.check_rows(table.height)
    if zipped:
        table.reading.insert(1, ("compression", "gzip"))
    return columns.datasets_of(table, options)


def read_hypotheses(listed: Any, options: ReadOptions) -> pl.Series | None:
    """The agreed ids, from a path or from a list."""
    if listed is None:
        return None
    from starfdr_node.reading import hypotheses

    with _about(os.fspath(listed) if is_path(listed) else "hypotheses"):
        if not is_path(listed):
            return hypotheses.agreed([str(name) for name in listed])
        with Path(listed).expanduser().open("rb") as stream:
            data, _ = source.read_all(stream, os.fstat(stream.fileno()).st_size)
        return hypotheses.agreed(hypotheses.ids_in(data, options))
