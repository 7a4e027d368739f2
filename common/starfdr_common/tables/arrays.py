"""Statistics that are already numbers: .npy files, arrays, Series and data frames."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from starfdr_common.base.errors import DamagedFileError, FormatError, InputError, OptionError
from starfdr_common.base.forking import before_using
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import P_VALUES, SIGNED
from starfdr_common.kinds.p_values.columns.p_value_names import p_value_evidence, refuse_adjusted
from starfdr_common.tables.formats.source import check_rows, check_size
from starfdr_common.tables.options import LONE_COLUMN, STATISTIC_NAMES, ReadOptions, plain
from starfdr_common.tables.values import (
    as_p_values,
    fill_missing,
    is_ranked,
    of_signed,
    raise_rounded,
    refuse_asymmetric,
    refuse_infinite,
)

if TYPE_CHECKING:
    from starfdr_common.tables.formats.table import Table


def read_npy(stream: IO[bytes], options: ReadOptions) -> Table | Dataset:
    formats = np.lib.format
    try:
        old = formats.read_magic(stream) == (1, 0)
        header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.hasobject:
            raise FormatError(
                "it holds pickled objects, which could run code and are never loaded. "
                "Save it again with numpy.save(path, values.astype(float))."
            )
        check_rows(max(shape, default=0))
        check_size(math.prod(shape) * dtype.itemsize)
        stream.seek(0)
        array = formats.read_array(stream, allow_pickle=False)
    except (InputError, MemoryError, OSError):
        raise
    except Exception:  # numpy's header parser lets through errors of several kinds.
        raise DamagedFileError("its .npy data is damaged or cut short. Copy it again.") from None
    about, found = ("format", f".npy, {dtype}, shape {shape}"), read_array(array, options, own=True)
    if isinstance(found, Dataset):
        return replace(found, reading=(about, *found.reading))
    found.reading.append(about)
    return found


def is_frame(data: Any) -> bool:
    """A table, or a stream of Arrow's batches.

    The class is asked first, since a lazy frame would compute its columns to answer.
    """
    return hasattr(type(data), "columns") or hasattr(data, "columns") or hasattr(data, "read_all")


def read_array(data: Any, options: ReadOptions, *, own: bool = False) -> Table | Dataset:
    """Unless the array is our own it is copied, so that later changes cannot reach a run."""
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
    if options.z:
        return _table(
            data.to_frame(options.z[0])
            if hasattr(data, "iloc")
            else _as_column(array, options.z[0])
        )
    if options.n:
        raise OptionError("it is one list of numbers. If they are z-scores, give --z 1.")
    are_p_values = _holds_p_values(name, options)
    if options.p_value and not {LONE_COLUMN, name} & set(options.p_value):
        name = options.p_value[0]  # It says what the numbers are, as in LOG10P.
    if (is_labelled := _may_hold_a_summary(data)) or array.dtype.kind in "OUS":
        absent = data.isna() if hasattr(data, "isna") else [value is None for value in array]
        cells = np.where(absent, "NA", array.astype(str))
        column = (name or LONE_COLUMN) if are_p_values else "W"
        as_table = replace(options, column=(), p_value=column if are_p_values else ())
        from starfdr_common.tables.columns import datasets_of

        frame = data.to_frame(column) if is_labelled else _as_column(cells, column)
        (dataset,) = datasets_of(_table(frame), as_table)
    else:
        with np.errstate(over="ignore"):
            values = array.astype(np.float64, order="C", copy=not own)
        warnings = []
        if options.na:
            values[np.isin(values, options.na_numbers)] = np.nan
        if are_p_values:
            refuse_adjusted(name)
            values = as_p_values(values, name, _row)
            warnings = raise_rounded(values)
        refuse_infinite(values, _row)
        kind = P_VALUES if are_p_values else SIGNED
        warnings += fill_missing(values, _row, options, kind)
        dataset = Dataset(values, warnings=tuple(warnings), kind=kind)
    if not are_p_values:
        doubts = refuse_asymmetric(p_value_evidence(name, dataset.values), options)
        doubts |= of_signed(
            dataset.values, name or LONE_COLUMN, is_chosen=_is_chosen(name, options)
        )
        is_moved = not hasattr(data, "iloc") and is_ranked(dataset.values)
        dataset = replace(dataset, doubts={**dataset.doubts, **doubts}, unused_names=is_moved)
    if hasattr(data, "iloc") and not is_labelled:
        before_using("polars")
        from starfdr_common.tables.formats.binary import index_labels

        return replace(dataset, ids=index_labels(data.index))
    return dataset


def _may_hold_a_summary(data: Any) -> bool:
    """Test whether a pandas Series starts or ends with a label such as Total."""
    if not (hasattr(data, "iloc") and len(data) and isinstance(data.index[-1], str)):
        return False
    before_using("polars")
    from starfdr_common.tables.tidying import may_name_a_summary

    return any(may_name_a_summary(str(data.index[at])) for at in (0, -1))


def _is_chosen(name: str, options: ReadOptions) -> bool:
    """Test whether a flag or its name says that a bare list holds signed statistics."""
    return bool(options.column or options.assume_symmetric or plain(name) in STATISTIC_NAMES)


def _holds_p_values(name: str, options: ReadOptions) -> bool:
    """For a bare list, which has no other column that --p-value could mean."""
    return bool(options.p_value) or (options.expected is P_VALUES and not _is_chosen(name, options))


def _as_column(array: Any, name: str) -> Any:
    column = np.empty(len(array), [(name, array.dtype)])
    column[name] = array
    return column


def _row(row: int) -> str:
    return f"row {row + 1}"


def _table(frame: Any) -> Table:
    before_using("polars")
    from starfdr_common.tables.formats.binary import table_of_frame

    return table_of_frame(frame)
