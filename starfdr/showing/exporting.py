"""The formats of `--output`, which a file's name chooses, and the writers of all but CSV."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from starfdr_common.base.arrays import blocks
from starfdr_common.base.cells import as_series
from starfdr_common.base.errors import OptionError, TooLargeError
from starfdr_common.base.files import packing
from starfdr_common.base.lazy import pl
from starfdr_common.protocol.messages import DIRECTIONS
from starfdr_common.results import pooled_csv
from starfdr_common.results.discoveries import Columns, Discoveries
from starfdr_common.results.discoveries_csv import as_text, as_texts, header_of
from starfdr_common.results.pooled_table import LOGARITHMS, PooledTable

_FORMATS = {"tsv": "tsv", "tab": "tsv", "xlsx": "xlsx", "parquet": "parquet", "pq": "parquet"}
_NOT_WRITTEN = re.compile(
    r"\.(xls[mb]?|ods|json|feather|arrow|npy|rds|dta|sav|zip|bgz|bz2|xz|zst|(xlsx|parquet|pq)\.gz)$"
)
_SHEET_ROWS = 1_048_575


def format_of(path: Path) -> str:
    """Return csv, tsv, xlsx or parquet. A name that promises no other format gets csv."""
    name = path.name.lower()
    if ending := _NOT_WRITTEN.search(name):
        raise OptionError(
            f"starfdr writes no {ending[0]} files. End {path.name} in .csv, .tsv, .csv.gz, "
            ".tsv.gz, .xlsx or .parquet."
        )
    return _FORMATS.get(Path(name.removesuffix(".gz")).suffix[1:], "csv")


def frame_of_discoveries(tables: Sequence[Discoveries], columns: Columns) -> pl.DataFrame:
    names = header_of(columns)
    numbers = {"statistic", "q_value"} if columns.q_values else {"statistic"}
    schema = {name: pl.Float64 if name in numbers else pl.String for name in names}
    parts = [pl.DataFrame(schema=schema)]
    for own in filter(len, tables):
        cells: list[Any] = [pl.repeat(own.node, len(own), eager=True), as_series(own.ids)]
        cells.append(own.statistics)
        cells += [pl.Series(own.signs).replace_strict(DIRECTIONS)] if columns.directions else []
        cells += [own.q_values] if columns.q_values else []
        cells += map(as_series, own.kept.values())
        parts.append(pl.DataFrame(dict(zip(names, cells, strict=True))).cast(pl.Schema(schema)))
    return pl.concat(parts)


def frame_of_columns(columns: Mapping[str, Sequence[Any]]) -> pl.DataFrame:
    """Return `Report.discovery_columns`, which all hold numbers but for the ids."""
    return pl.DataFrame(
        columns, {name: pl.String if name == "id" else pl.Float64 for name in columns}
    )


def frame_of_pooled(table: PooledTable, path: Path) -> pl.DataFrame:
    """Parquet has floats throughout, and so gets the logarithms of the p-values too."""
    rows = slice(None)
    columns = table.part(rows) if format_of(path) == "parquet" else pooled_csv.shown(table, rows)
    frame = pl.DataFrame(
        {
            name: pl.Series(own, nan_to_null=True)
            if isinstance(own, np.ndarray)
            else as_series(own)
            for name, own in columns.items()
        }
    )
    if format_of(path) == "tsv" and "direction" in columns:
        return frame.with_columns(direction=pooled_csv.TEXT_MARK + pl.col("direction"))
    return frame


def write_frame(path: Path, frame: pl.DataFrame) -> None:
    """Write the file whole or not at all, in the format that its name says."""
    kind = format_of(path)
    if kind == "xlsx" and frame.height > _SHEET_ROWS:
        raise TooLargeError(
            f"A workbook holds {_SHEET_ROWS:,} rows, and there are {frame.height:,}. End "
            f"{path.name} in .csv.gz or .parquet."
        )
    with packing(path) as stream:
        if kind == "xlsx":
            _write_workbook(stream, frame)
        elif kind == "parquet":
            frame.write_parquet(data := io.BytesIO())
            stream.write(data.getbuffer())
        else:
            _write_tsv(stream, frame)


def _write_tsv(stream: BinaryIO, frame: pl.DataFrame) -> None:
    """A spreadsheet may split at a comma or a semicolon too, so such text gets quotes."""
    texts = [own for own in frame if own.dtype == pl.String]
    would_split = any(own.str.contains(r"[,;]\s*[=+\-@]").any() for own in texts)
    guarded = frame.with_columns(as_texts(pl.lit(own)).alias(own.name) for own in texts)
    guarded.columns = list(map(as_text, frame.columns))
    for block in blocks(frame.height) if frame.height else [slice(0, 0)]:
        lines = guarded[block].write_csv(
            separator="\t",
            include_header=not block.start,
            quote_style="non_numeric" if would_split else "necessary",
        )
        stream.write(lines.encode())


def _write_workbook(stream: BinaryIO, frame: pl.DataFrame) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("starfdr")
    sheet.freeze_panes = "A2"

    def cell(value: Any, is_p_value: bool = False) -> Any:
        if is_p_value and isinstance(value, str) and float(value) > 1e-300:
            return float(value)
        if not isinstance(value, str):
            return value if value is None or math.isfinite(value) else cell(str(value))
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # openpyxl would make a formula of text that starts with =.
        return text

    are_p_values = [name in LOGARITHMS and "cochran_q" in frame for name in frame.columns]
    sheet.append(list(map(cell, frame.columns)))
    for row in frame.iter_rows():
        sheet.append(list(map(cell, row, are_p_values)))
    book.save(data := io.BytesIO())
    stream.write(data.getbuffer())
