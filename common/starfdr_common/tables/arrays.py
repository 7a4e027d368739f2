"""Statistics that are already numbers: .npy files, arrays, Series and data frames."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from starfdr_common.base.arrays import READING_NPY, Floats
from starfdr_common.base.errors import DamagedFileError, FormatError, InputError, OptionError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import cached_property
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds import registry
from starfdr_common.tables.formats.source import check_rows, check_size
from starfdr_common.tables.options import FileOptions, numbers_among

if TYPE_CHECKING:
    from starfdr_common.tables.formats.table import Table


@dataclass(frozen=True)
class NumberList:
    """One bare list, as the user gave it and as an array. Its `name` is that of a Series."""

    data: Any
    array: Any
    name: str
    may_keep: bool  # It was loaded here, so it need not be copied.

    @property
    def is_a_series(self) -> bool:
        """Whether it is one of pandas, which has an index."""
        return hasattr(self.data, "iloc")

    @cached_property
    def may_hold_a_summary(self) -> bool:
        """Whether its index starts or ends with a label such as Total."""
        if not (self.is_a_series and len(self.data) and isinstance(self.data.index[-1], str)):
            return False
        check_not_forked("polars")
        from starfdr_common.tables.cleanup import may_name_a_summary

        return any(may_name_a_summary(str(self.data.index[at])) for at in (0, -1))

    @property
    def is_plain(self) -> bool:
        """Whether it holds just numbers. Otherwise it must be read as a column of a table is."""
        return self.array.dtype.kind not in "OUS" and not self.may_hold_a_summary

    def floats(self, options: FileOptions) -> Floats:
        """Return the numbers of a plain list, with NaN for those that --na names."""
        with np.errstate(over="ignore"):
            values: Floats = self.array.astype(np.float64, order="C", copy=not self.may_keep)
        if options.na:
            values[np.isin(values, numbers_among(options.na))] = np.nan
        return values

    def as_table(self, column: str) -> Table:
        if self.is_a_series:
            return _table(self.data.to_frame(column))
        return _table(_as_column(self.array, column))

    def read_as_column(self, column: str, options: FileOptions) -> Dataset:
        """Read a list that is not plain."""
        if self.may_hold_a_summary:
            table = self.as_table(column)
        else:
            has_isna = hasattr(self.data, "isna")
            absent = self.data.isna() if has_isna else [value is None for value in self.array]
            table = _table(_as_column(np.where(absent, "NA", self.array.astype(str)), column))
        from starfdr_common.tables.reader import datasets_of

        (dataset,) = datasets_of(table, options)
        return dataset


def read_npy(stream: IO[bytes], options: FileOptions) -> Table | Dataset:
    formats = np.lib.format
    try:
        old = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        with READING_NPY:
            shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise FormatError(
                "it holds pickled objects, which could run code and are never loaded. "
                "Save it again with numpy.save(path, values.astype(float))."
            )
        check_rows(max(shape, default=0))
        check_size(math.prod(shape) * dtype.itemsize)
        stream.seek(0)
        with READING_NPY:
            array = formats.read_array(stream, allow_pickle=False)
    except (InputError, MemoryError, OSError):
        raise
    except Exception:  # numpy's header parser lets through errors of several kinds.
        raise DamagedFileError("its .npy data is damaged or cut short. Copy it again.") from None
    about, found = (
        ("format", f".npy, {dtype}, shape {shape}"),
        read_array(array, options, may_keep=True),
    )
    if isinstance(found, Dataset):
        return replace(found, reading=(about, *found.reading))
    found.reading.append(about)
    return found


def is_frame(data: Any) -> bool:
    """Test for a table, or a stream of Arrow's batches.

    The class is asked first, since a lazy frame would compute its columns to answer.
    """
    return hasattr(type(data), "columns") or hasattr(data, "columns") or hasattr(data, "read_all")


def read_array(data: Any, options: FileOptions, *, may_keep: bool = False) -> Table | Dataset:
    """Read data in memory.

    Unless we `may_keep` it, it is copied, so no later change reaches a run.
    """
    if is_frame(data):
        return _table(data)
    if np.ma.isMaskedArray(data) and data.dtype.kind in "iuf":
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except (ValueError, TypeError):
        raise FormatError("its rows differ in length. Give one flat list of numbers.") from None
    if array.ndim == 2 and 1 in array.shape and not options.statistic_columns:
        array = array.ravel()
    if array.ndim == 2 or (array.ndim == 1 and array.dtype.names):
        return _table(array)
    if array.ndim != 1:
        raise FormatError(
            f"it has the shape {array.shape}. Each node needs a flat list of statistics, "
            "as in starfdr.run([w1, w2])."
        )
    if options.needs_columns:
        raise OptionError("it is one list of numbers, with no columns to choose. Drop that option.")
    if array.dtype.kind not in "iufOUS":
        raise FormatError(f"it holds {array.dtype} values. Statistics must be real numbers.")
    check_rows(len(array))
    name = name if isinstance(name := getattr(data, "name", None), str) else ""
    numbers = NumberList(data, array, name, may_keep)
    answers = (part.read_list(numbers, options) for part in reversed(registry.parts("lists")))
    found: Table | Dataset = next(found for found in answers if found is not None)
    if isinstance(found, Dataset) and numbers.is_a_series and not numbers.may_hold_a_summary:
        check_not_forked("polars")
        from starfdr_common.tables.formats.binary import index_labels

        return replace(found, ids=index_labels(data.index))
    return found


def _as_column(array: Any, name: str) -> Any:
    column = np.empty(len(array), [(name, array.dtype)])
    column[name] = array
    return column


def at_row(row: int) -> str:
    return f"row {row + 1}"


def _table(frame: Any) -> Table:
    check_not_forked("polars")
    from starfdr_common.tables.formats.binary import table_of_frame

    return table_of_frame(frame)
