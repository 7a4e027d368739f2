"""From a column's cells to floats. NaN marks a missing value."""

import math

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import AmbiguousFileError, BadValueError, ColumnError, InputError
from starfdr_common.tables.formats.layout import (
    MINUS_SIGNS,
    MISSING,
    STARS,
    are_mostly_numbers,
    is_number,
)
from starfdr_common.tables.formats.table import Table

_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+", strict=True))
_POWER = r"10\s*(?:\^|\*\*)?\s*[({]?([-+]?\d+)[)}]?$"


def _grouped(separator: str, decimal: str) -> str:
    """Return the pattern of a number whose thousands are set apart."""
    return rf"^[-+]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+([{decimal}]\d*)?$"


def is_numeric(column: pl.Series) -> bool:
    """Test whether most cells are numbers, so that one typo is reported and hides no column."""
    if column.dtype != pl.String:
        return column.dtype.is_numeric()
    # A wide table has many columns to test, and a call of polars costs as much as 1,000 cells.
    top = [cell.strip() for cell in column.head(1000).to_list() if cell]
    if len(column) <= 1000 or any(cell.lower() not in MISSING for cell in top):
        return are_mostly_numbers(top)
    cells = column.drop_nulls().str.strip_chars()
    present = cells.filter(~cells.str.to_lowercase().is_in(MISSING))
    return are_mostly_numbers(present.head(1000).to_list())


def is_empty(column: pl.Series) -> bool:
    if column.dtype.is_float():
        if len(column) and (first := column[0]) is not None and not math.isnan(first):
            return False  # That spares a wide table a copy of each column.
        return bool(np.isnan(column.to_numpy()).all())
    if column.dtype != pl.String:
        return column.null_count() == len(column)
    return all(cell.strip().lower() in MISSING for cell in column.drop_nulls())


def parse_column(table: Table, at: int, decimal: str | None) -> Floats:
    column = table.cells(at)
    if column.dtype.is_numeric() or column.dtype == pl.Null:
        return _floats(column)
    if column.dtype != pl.String:
        raise ColumnError(
            f"column {table.names[at]!r} holds {column.dtype} values, not numbers. "
            f"Choose another: {table.listed()}."
        )
    if decimal != ",":
        values = _floats(column)
        unread = np.flatnonzero(np.isnan(values))
        if column.gather(unread).drop_nulls().str.to_lowercase().is_in(MISSING).all():
            return values
    return _parse_written(table, at, decimal)


def numbers_or_missing(table: Table, at: int, decimal: str | None) -> Floats:
    """Parse a column that no answer is made of. Text that is no number counts as missing."""
    try:
        return parse_column(table, at, decimal)
    except InputError:
        if table.columns[at].dtype != pl.String:
            return np.full(table.height, np.nan)
        return _floats(as_computed(table.columns[at]).str.replace(",", "."))


def as_computed(cells: pl.Series) -> pl.Series:
    """Return numbers that were typed as in a journal without stars, and with e for a power."""
    cells = cells.str.strip_chars().str.replace_all(f"[{MINUS_SIGNS}]", "-")
    if not cells.str.contains(rf"[{STARS}x×·^⁻]").any():
        return cells
    cells = cells.str.replace(rf"([\d{''.join(_RAISED)})])\s*[{STARS}]+$", "${1}")
    cells = cells.str.replace(f"10([{''.join(_RAISED)}])", "10^${1}").str.replace_many(_RAISED)
    return cells.str.replace(rf"\s*[xX×*·]\s*{_POWER}", "e${1}").str.replace(
        r"^10\^[({]?([-+]?\d+)[)}]?$", "1e${1}"
    )


def _floats(column: pl.Series) -> Floats:
    if column.dtype == pl.Float64:
        return column.to_numpy(writable=True)
    cast = pl.first().cast(pl.Float64, strict=False)
    parsed = column.to_frame("value").lazy().select(cast).collect(engine="streaming")
    return parsed.to_series().to_numpy(writable=True)


def _parse_written(table: Table, at: int, decimal: str | None) -> Floats:
    """Parse numbers as people and spreadsheets write them."""
    cells = as_computed(table.columns[at])
    cells = cells.str.replace(r"^\(([\d.,]+)\)$", "-${1}").fill_null("")
    spaces = " '’\xa0\u202f"
    cells = _without(cells, spaces, ".,")
    decimal = decimal or _find_decimal(table, at, cells)
    if decimal == ",":
        table.reading.append(("decimal mark", f"comma in {table.names[at]!r}"))
        # A point that sets no thousands apart must fail, rather than pass as a second mark.
        cells = _without(cells, ".", ",").str.replace(".", "?", literal=True).str.replace(",", ".")
    else:
        cells = _without(cells, ",", ".")
    values = _floats(cells)
    bad = np.isnan(values) & ~cells.str.to_lowercase().is_in(MISSING).to_numpy()
    if bad.any():
        row = int(bad.argmax())
        cell = table.columns[at][row]
        fix = "Correct it. If it means missing, write NA or give it as --na."
        if is_number(cell.strip()):
            fix = f"The column's decimal mark is {decimal!r}. Use one mark throughout."
        elif cell.lstrip().startswith("<"):
            fix += " If the column holds p-values, name it with --p-value."
        elif row < 5 and (line := table.line_of(row)):
            fix += f" If this line is the header, give --header --skip {line - 1}."
        raise BadValueError(f"{table.where(row, at)}: {cell[:60]!r} is not a number. {fix}")
    return values


def _without(cells: pl.Series, separator: str, decimal: str) -> pl.Series:
    grouped = cells.str.contains(_grouped(separator, decimal))
    if not grouped.any():
        return cells
    return cells.str.replace_all(f"[{separator}]", "").zip_with(grouped, cells)


def _find_decimal(table: Table, at: int, cells: pl.Series) -> str:
    """Return the decimal mark that more of the cells need."""
    numbers = cells.str.contains(r"^[-+]?[\d.,]+([eE][-+]?\d+)?$")
    commas = numbers & cells.str.contains(",", literal=True)
    points = numbers & cells.str.contains(".", literal=True)
    if not commas.any():
        return "."
    for_comma = int((commas & ~cells.str.contains(_grouped(",", "."))).sum())
    for_point = int((points & ~cells.str.contains(_grouped(".", ","))).sum())
    if for_comma or for_point:
        return "," if for_comma > for_point else "."
    if table.delimiter == ";" and not points.any():
        return ","
    row = int(commas.arg_true()[0])
    raise AmbiguousFileError(
        f"{table.where(row, at)}: the comma in {cells[row]!r} may mark decimals or thousands. "
        "Say which mark is the decimal one, with --decimal , or --decimal ."
    )
