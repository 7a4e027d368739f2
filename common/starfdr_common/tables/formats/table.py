"""A file's cells with their column names, whatever its format was."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import BadValueError, ColumnError
from starfdr_common.base.text import listing
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.options import plain

LINES_OF_A_FILE = 1 << 32
# Web pages and word processors leave these in names, where no one can see them.
_HIDDEN = {"\xa0": " ", "\u2007": " ", "\u202f": " ", "\u200b": "", "\u2060": "", "\ufeff": ""}


def visible(name: str) -> str:
    """Return a column's name without the characters that only look like a space, or nothing."""
    return name.translate(str.maketrans(_HIDDEN))


@dataclass
class Table:
    """A file's cells. `labels` are the places of columns that hold row labels.

    `lines` gives each row's line in the file, or that of the first if they follow each other.
    `uncalculated` names a workbook's columns of formulas without results. `default_index` marks
    a file that pandas wrote with its default row labels, which it does not store. `origin` is
    what errors call one of the `further` tables, which options have named for this one. A folder's
    table names its `files`, and each one's lines start at a multiple of LINES_OF_A_FILE.

    `short_lines` had too few fields, and a lone column `has_gaps` where it had empty lines.
    `first_row_warning` says why that row may be a header. `warnings` and `doubts` gather what
    reading the table finds, as in a Dataset.
    """

    names: list[str]
    columns: list[pl.Series]
    labels: list[int] = field(default_factory=list)
    lines: pl.Series | int | None = None
    reading: list[tuple[str, str]] = field(default_factory=list)
    delimiter: str | None = None
    padded: bool = True
    guessed_encoding: bool = False
    warnings: list[str] = field(default_factory=list)
    uncalculated: set[str] = field(default_factory=set)
    default_index: bool = False
    origin: str = ""
    files: list[str] = field(default_factory=list)
    further: dict[str, "Table"] = field(default_factory=dict)
    short_lines: list[int] = field(default_factory=list)
    has_gaps: bool = False
    first_row_warning: str | None = None
    doubts: dict[str, str] = field(default_factory=dict)

    @property
    def height(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def at(self, rows: Ints) -> "Table":
        """Return a copy with just these rows."""
        lines = self.lines
        if lines is not None:
            lines = pl.Series(lines + rows) if isinstance(lines, int) else lines.gather(rows)
        columns = [column.gather(rows) for column in self.columns]
        return replace(self, columns=columns, lines=lines, reading=list(self.reading))

    def listed(self) -> str:
        return listing([repr(name) if name else "(row labels)" for name in self.names], 40)

    def matching(self, name: str) -> list[int]:
        """Return the columns of exactly this name, or else those in another case or padding."""
        exact = [at for at, header in enumerate(self.names) if header == name]
        return exact or [at for at, header in enumerate(self.names) if plain(header) == plain(name)]

    def find(self, name: str) -> int:
        found = self.matching(name)
        if not found:
            raise ColumnError(f"it has no column {name!r}. Its columns are {self.listed()}.")
        if len(found) > 1:
            raise ColumnError(
                f"{len(found)} of its columns are called {name!r}. Rename all but one. "
                f"Its columns are {self.listed()}."
            )
        return found[0]

    def cells(self, at: int) -> pl.Series:
        """Return a column that the answer will depend on."""
        if self.names[at] in self.uncalculated:
            raise BadValueError(
                f"column {self.names[at]!r} holds formulas that no spreadsheet has calculated. "
                "Open the workbook in Excel or LibreOffice, recalculate it, and save it again."
            )
        return self.columns[at]

    def text(self, at: int) -> pl.Series:
        """Return a column as names: without padding, and empty where it has no value."""
        column = self.cells(at)
        if column.dtype == pl.String and not self.padded:
            return column
        if column.dtype.is_float():
            column = column.fill_nan(None)
            if (column.abs() < 2**53).all() and (column % 1 == 0).all():
                column = column.cast(pl.Int64)  # R keeps whole numbers as floats.
        try:
            text = pl.first().cast(pl.String).str.strip_chars().fill_null("")
            if column.dtype == pl.List(pl.String):
                text = pl.first().list.join(";").fill_null("")
            cells = column.to_frame("id").lazy().select(text).collect(engine="streaming")["id"]
        except pl.exceptions.PolarsError:
            raise ColumnError(
                f"column {self.names[at]!r} holds {column.dtype} values, which cannot name "
                "anything. Choose a column of text or whole numbers."
            ) from None
        if cells.str.contains_any(list(_HIDDEN)).any():
            return cells.str.replace_many(_HIDDEN).str.strip_chars()
        return cells

    def filled(self, at: int, flag: str) -> pl.Series:
        """Return `text` for a column that groups the rows, and refuse an empty cell."""
        cells = self.text(at)
        why = f"{flag} needs a value in every row. Fill it in."
        refuse((cells == "").to_numpy(), self.placing(at), why)
        return cells

    def placing(self, column: int) -> Callable[[int], str]:
        return lambda row: self.where(row, column)

    def line_of(self, row: int) -> int | None:
        if self.lines is None:
            return None
        return (
            self.lines + row
            if isinstance(self.lines, int)
            else int(self.lines[row]) % LINES_OF_A_FILE
        )

    def where(self, row: int, column: int) -> str:
        """Say where a cell is.

        Rows count the data from 1, as ids do. Lines count the file, as an editor does.
        """
        if self.files and isinstance(self.lines, pl.Series):
            file = self.files[self.lines[row] // LINES_OF_A_FILE]
            return f"{file}, line {self.line_of(row)}, column {self.names[column]!r}"
        line = "" if self.lines is None else f" (line {self.line_of(row)})"
        return f"row {row + 1}{line}, column {self.names[column]!r}"
