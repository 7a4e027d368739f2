"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from starfdr_common.base.errors import AmbiguousFileError, DamagedFileError, InputError
from starfdr_common.base.text import quoted
from starfdr_common.tables.formats.foreign import SUPPORTED
from starfdr_common.tables.formats.layout import SAMPLE_ROWS, Layout, Row, find_layout
from starfdr_common.tables.formats.rows import collect
from starfdr_common.tables.formats.source import check_size
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions, plain

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(data: bytes, options: FileOptions) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
            flagged = any(
                _NEVER_CALCULATED.search(archive.read(name)) for name in parts if "workbook" in name
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and other things that hold no data.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book, options)
            layout = find_layout(list(islice(_rows(sheet, options), SAMPLE_ROWS)), options)
            table = collect(_rows(sheet, options), layout, may_be_short=True)
            if has_formulas:
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
                table.uncalculated = _uncalculated(sheet, formulas, layout, flagged=flagged)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise DamagedFileError(
            f"it is a zip file, but no whole xlsx workbook. {SUPPORTED}"
        ) from None
    table.reading[:0] = [("format", "xlsx"), ("sheet", sheet.title)]
    return table


def _choose_sheet(book: Any, options: FileOptions) -> Any:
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
        names = quoted([sheet.title for sheet in sheets], 40)
        raise AmbiguousFileError(f"choose one of its sheets with --sheet: {names}.")
    return found[0]


def _rows(sheet: Any, options: FileOptions) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record them wrongly, which would cut off rows.
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if number > (options.skip or 0):
            width = max(width, len(cells))
            yield Row(cells + [""] * (width - len(cells)) if any(cells) else [], number, number)


def _uncalculated(sheet: Any, formulas: Any, layout: Layout, *, flagged: bool) -> set[str]:
    """Return the columns whose formulas hold no results.

    Libraries write a formula with 0 or nothing as its value, and flag the workbook for the next
    spreadsheet to calculate.
    """
    formulas.reset_dimensions()
    blanks, seen, calculated = (None, 0) if flagged else (None,), set(), set()
    start = layout.skipped + 1
    rows = sheet.iter_rows(min_row=start, values_only=True), formulas.iter_rows(min_row=start)
    for values, cells in zip(*rows, strict=True):
        for name, value, cell in zip(layout.names, values, cells, strict=False):
            if cell.data_type == "f":
                seen.add(name)
                if value not in blanks:
                    calculated.add(name)
    return seen - calculated
