"""Parquet and Feather files, and data frames."""

import io
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from starfdr_common.base import memory
from starfdr_common.base.errors import DamagedFileError, FormatError
from starfdr_common.tables.formats.source import check_rows, check_size
from starfdr_common.tables.formats.table import Table

_NA_OF_R = -(2**31)  # reticulate hands a missing integer over as this number.
_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, json.JSONDecodeError)


def read_parquet(data: bytes) -> Table:
    def pandas_notes() -> str:
        return pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}")

    return _read_columnar("Parquet", lambda: pl.scan_parquet(io.BytesIO(data)), pandas_notes)


def read_feather(data: bytes) -> Table:
    def pandas_notes() -> str:
        """Return pandas' notes from the file's footer, since polars does not pass them on."""
        footer = data[-10 - int.from_bytes(data[-10:-6], "little") :]
        start = footer.find(b'{"index_columns"')
        return "{}" if start < 0 else footer[start:].partition(b"\0")[0].decode(errors="replace")

    return _read_columnar("Feather", lambda: pl.scan_ipc(io.BytesIO(data)), pandas_notes)


def _read_columnar(kind: str, scan: Callable[[], pl.LazyFrame], notes: Callable[[], str]) -> Table:
    try:
        lazy = scan()
        rows = lazy.select(pl.len()).collect().item()
        check_rows(rows)
        check_size(size := 8 * rows * len(lazy.collect_schema()))
        memory.check_memory(size)
        frame = lazy.collect()
        table = _with_index(frame, notes())
    except _DAMAGE:
        raise DamagedFileError(f"its {kind} data is damaged or cut short. Copy it again.") from None
    table.reading.append(("format", kind))
    return table


def _with_index(frame: pl.DataFrame, pandas_notes: str | bytes) -> Table:
    """Return a table with the row labels that pandas noted in its Arrow data."""
    index = json.loads(pandas_notes).get("index_columns", [])
    labels = [at for at, name in enumerate(frame.columns) if name in index]
    table = Table(frame.columns, frame.get_columns(), labels)
    for entry in index:
        if isinstance(entry, dict):
            _add_range(table, entry)
    return table


def _add_range(table: Table, stored: dict[str, Any]) -> None:
    """Add the row labels that pandas stored as a range, as it does evenly spaced ones."""
    ends = [stored.get(key, 0) for key in ("start", "stop", "step")]
    labels = range(*ends) if all(isinstance(end, int) for end in ends) and ends[2] else range(0)
    # Other programs keep pandas' notes when they filter the rows, and the range then means nothing.
    if len(labels) != table.height:
        return
    name = "" if stored.get("name") is None else str(stored["name"])
    if not name and labels == range(table.height):
        table.default_index = True
    elif name not in table.names:
        table.names.insert(0, name)
        table.columns.insert(0, pl.int_range(labels.start, labels.stop, labels.step, eager=True))
        table.labels = [0]


def _table_of_arrow(frame: Any) -> Table:
    metadata = getattr(getattr(frame, "schema", None), "metadata", None) or {}
    return _with_index(pl.DataFrame(frame), metadata.get(b"pandas", "{}"))


def table_of_frame(frame: Any) -> Table:
    """Convert a polars, pandas or Arrow table, or a numpy array with several columns."""
    try:
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "iloc"):
            return _table_of_arrow(frame)
    except (*_DAMAGE, ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise DamagedFileError(
            f"its table cannot be read: {cause}. Mend that, and try again."
        ) from None
    is_pandas = hasattr(frame, "items") and hasattr(frame, "index") and hasattr(frame, "__array__")
    if not isinstance(frame, np.ndarray) and (not is_pandas or hasattr(frame, "compute")):
        raise FormatError(
            f"it is a {type(frame).__name__} of {type(frame).__module__.partition('.')[0]}, which "
            "cannot be read. Turn it into a pandas, polars or pyarrow table first."
        )
    check_rows(len(frame))
    if isinstance(frame, np.ndarray):
        if frame.dtype.names:
            return Table(list(frame.dtype.names), [_series(frame[n]) for n in frame.dtype.names])
        return Table([str(at + 1) for at in range(frame.shape[1])], list(map(_series, frame.T)))
    table = Table([str(name) for name in frame.columns], [_series(c) for _, c in frame.items()])
    table.names.insert(0, str(frame.index.name or ""))
    table.columns.insert(0, index_labels(frame.index))
    table.labels.append(0)
    return table


def index_labels(index: Any) -> pl.Series:
    """Return a pandas index as ids. The default one counts too, since a sorted copy keeps it."""
    if _holds_integers(index):
        return _series(index).cast(pl.String).fill_null("")
    texts = [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]
    return pl.Series(texts, dtype=pl.String)


def _holds_integers(column: Any) -> bool:
    """Test for integers, also in pandas' nullable and categorical columns."""
    return getattr(column.dtype, "categories", column).dtype.kind in "iu"


def _numbers(values: Any) -> pl.Series:
    """Return a column of numbers. R's missing float is a signalling NaN, which numpy mishandles."""
    if values.dtype.kind == "f":
        return pl.Series(np.where(np.isnan(values), np.nan, values).astype(np.float64))
    numbers = pl.Series(values.astype(f"{values.dtype.kind}8"))
    return numbers.replace(_NA_OF_R, None) if values.dtype.kind == "i" else numbers


def _series(column: Any) -> pl.Series:
    values = np.asarray(column)
    if values.dtype.kind in "iuf" and values.ndim == 1:
        if values.dtype.kind != "f" or not _holds_integers(column):
            return _numbers(values)
        values = np.asarray(column.astype(object))
    absent = column.isna() if hasattr(column, "isna") else [False] * len(values)
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    cells = [None if gone else text for text, gone in zip(texts, absent, strict=True)]
    return pl.Series(cells, dtype=pl.String)
