"""Excel workbooks, Parquet files, and data frames."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from starfdr_common.errors import InputError
from starfdr_common.text import listing
from starfdr_node.reading.layout import SAMPLE_ROWS, Row, find_layout
from starfdr_node.reading.options import ReadOptions, plain
from starfdr_node.reading.rows import collect
from starfdr_node.reading.source import SUPPORTED, check_rows, check_size
from starfdr_node.reading.table import Table


def read_parquet(data: bytes) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        rows = scan.select(pl.len()).collect().item()
        check_rows(rows)
        check_size(8 * rows * len(scan.collect_schema()))
        frame = scan.collect()
        pandas = json.loads(pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}"))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, json.JSONDecodeError):
        raise InputError("its Parquet data is damaged or cut short. Copy it again.") from None
    index = pandas.get("index_columns", [])
    labels = [at for at, name in enumerate(frame.columns) if name in index]
    return Table(frame.columns, frame.get_columns(), labels, reading=[("format", "Parquet")])


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and other things that hold no data.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book, options)
            layout = find_layout(list(islice(_rows(sheet, options), SAMPLE_ROWS)), options)
            table = collect(_rows(sheet, options), layout, may_be_short=True)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"it is a zip file, but no whole xlsx workbook. {SUPPORTED}") from None
    table.reading[:0] = [("format", "xlsx"), ("sheet", sheet.title)]
    return table


def _choose_sheet(book: Any, options: ReadOptions) -> Any:
    sheets = book.worksheets
    if options.sheet is not None:
        found = [sheet for sheet in sheets if plain(sheet.title) == plain(options.sheet)]
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [
            sheet
            for sheet in visible
            if find_layout(list(islice(_rows(sheet, options), SAMPLE_ROWS)), options).numeric
        ] or visible[:1]
    if len(found) != 1:
        names = listing([repr(sheet.title) for sheet in sheets], 40)
        raise InputError(f"choose one of its sheets with --sheet: {names}.")
    return found[0]


def _rows(sheet: Any, options: ReadOptions) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut off rows.
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if number > (options.skip or 0):
            width = max(width, len(cells))
            yield Row(cells + [""] * (width - len(cells)) if any(cells) else [], number, number)


def table_of_frame(frame: Any) -> Table:
    """A polars or pandas data frame, or a numpy array with several columns."""
    if isinstance(frame, pl.DataFrame):
        return Table(frame.columns, frame.get_columns())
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
    """A pandas index as ids. The default one counts too: a sorted or filtered copy keeps it."""
    if np.asarray(index).dtype.kind in "iu":
        return pl.Series(np.asarray(index)).cast(pl.String)
    texts = [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]
    return pl.Series(texts, dtype=pl.String)


def _series(column: Any) -> pl.Series:
    values = np.asarray(column)
    if values.dtype.kind in "iuf" and values.ndim == 1:
        return pl.Series(values.astype(np.float64 if values.dtype.kind == "f" else np.int64))
    absent = column.isna() if hasattr(column, "isna") else [False] * len(values)
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    cells = [None if gone else text for text, gone in zip(texts, absent, strict=True)]
    return pl.Series(cells, dtype=pl.String)
