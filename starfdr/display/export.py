"""The formats of `--output`, which a file's name chooses, and a table in each of them."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from starfdr_common.base.cells import as_list, as_series, load_polars_for, polars_pays
from starfdr_common.base.errors import OptionError, TooLargeError
from starfdr_common.base.files import output_writer
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map
from starfdr_common.options.checks import one_of
from starfdr_common.results.csv_file import as_text, as_texts, encoded, write_csv
from starfdr_common.results.table import (
    LEAST_EXPONENT,
    Block,
    Table,
    from_log10,
    holds_numbers,
    logarithms_in,
)

Layout = Literal["gwas-ssf"]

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


def check_layout(path: Path, layout: Layout) -> None:
    one_of(Layout)(layout, "--layout")
    if not path.name.lower().endswith((".tsv", ".tsv.gz")):
        raise OptionError(f"--layout {layout} needs an --output that ends in .tsv or .tsv.gz.")


def write_table(path: Path, table: Table) -> None:
    """Write the file whole or not at all, in the format that its name says."""
    file_format = format_of(path)
    if file_format == "csv":
        load_polars_for(table.height)

        def lines(block: Callable[[], Block]) -> bytes:
            return encoded(_for_people(block(), table.always_text))

        write_csv(path, _for_people(table.head(0)), parallel_map(lines, table.blocks()))
        return
    if file_format == "xlsx" and table.height > _SHEET_ROWS:
        raise TooLargeError(
            f"A workbook holds {_SHEET_ROWS:,} rows, and there are {table.height:,}. End "
            f"{path.name} in .csv.gz or .parquet."
        )
    check_not_forked("polars")
    if file_format == "tsv":
        with output_writer(path) as stream:
            stream.write(_as_tsv(table, lambda: table.head(0), is_header=True))
            stream.writelines(parallel_map(partial(_as_tsv, table), table.blocks()))
        return
    parts = [part.block(slice(0, part.height)) for part in table.parts]
    with output_writer(path) as stream:
        if file_format == "parquet":  # It has floats throughout, and so keeps the logarithms.
            _frame(parts).write_parquet(data := io.BytesIO())
            stream.write(data.getbuffer())
        else:
            _write_workbook(stream, _frame(map(_for_people, parts)), logarithms_in(parts[0]))


def _for_people(block: Block, always_text: Collection[str] = ()) -> Block:
    """Return a block without logarithms, whose p-values are text if any is too small for a float.

    The columns that are `always_text` get an apostrophe, which tells a spreadsheet so.
    """
    shown = dict(block)
    for name, logarithm in logarithms_in(block).items():
        log10 = shown.pop(logarithm)
        if len(tiny := np.flatnonzero(log10 <= LEAST_EXPONENT)):
            shown[name] = ["" if math.isnan(p) else repr(p) for p in block[name].tolist()]
            for row in tiny.tolist():
                shown[name][row] = from_log10(float(log10[row]), 9)
    for name in shown.keys() & always_text:
        cells = block[name]
        is_long = polars_pays(len(cells))
        shown[name] = "'" + as_series(cells) if is_long else ["'" + cell for cell in as_list(cells)]
    return shown


def _frame(parts: Iterable[Block]) -> pl.DataFrame:
    def series(name: str, cells: Any, height: int) -> pl.Series:
        if holds_numbers(name, cells):
            return pl.Series(name, cells, nan_to_null=True)
        texts = pl.repeat(cells, height, eager=True) if isinstance(cells, str) else as_series(cells)
        return texts.cast(pl.String).alias(name)

    return pl.concat(
        pl.DataFrame([series(*column, _height_of(block)) for column in block.items()])
        for block in parts
    )


def _height_of(block: Block) -> int:
    return next(len(cells) for cells in block.values() if not isinstance(cells, str))


def _as_tsv(table: Table, block: Callable[[], Block], *, is_header: bool = False) -> bytes:
    """Return TSV. A spreadsheet may split at a comma or a semicolon, so such text gets quotes."""
    frame = _frame([_for_people(block(), table.always_text)])
    texts = [column for column in frame if column.dtype == pl.String]
    cells = [pl.Series(frame.columns)] if is_header else texts
    would_split = any(column.str.contains(r"[,;]\s*[=+\-@]").any() for column in cells)
    guarded = frame.with_columns(as_texts(pl.lit(column)).alias(column.name) for column in texts)
    guarded.columns = list(map(as_text, frame.columns))
    guarded.write_csv(
        lines := io.BytesIO(),
        separator="\t",
        include_header=is_header,
        null_value=table.missing,
        quote_style="non_numeric" if would_split else "necessary",
    )
    return lines.getvalue()


def _write_workbook(stream: BinaryIO, frame: pl.DataFrame, p_values: Collection[str]) -> None:
    """Write xlsx. In the columns of `p_values`, only what no float can hold stays text."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("starfdr")
    sheet.freeze_panes = "A2"

    def cell(value: Any, is_p_value: bool = False) -> Any:
        if is_p_value and isinstance(value, str) and float(value or 0) > 1e-300:
            return float(value)
        if not isinstance(value, str):
            return value if value is None or math.isfinite(value) else cell(str(value))
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # openpyxl would make a formula of text that starts with =.
        return text

    are_p_values = [name in p_values for name in frame.columns]
    sheet.append(list(map(cell, frame.columns)))
    for row in frame.iter_rows():
        sheet.append(list(map(cell, row, are_p_values)))
    book.save(data := io.BytesIO())
    stream.write(data.getbuffer())
