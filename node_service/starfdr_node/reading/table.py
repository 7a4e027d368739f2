"""A file's cells with their column names, whatever its format was."""

from dataclasses import dataclass, field

import polars as pl

from starfdr_common.errors import InputError
from starfdr_common.text import listing
from starfdr_node.reading.options import plain


@dataclass
class Table:
    """`labels` are the places of columns that hold row labels.

    `lines` gives each row's line in the file, or that of the first if they follow each other.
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

    @property
    def height(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def listed(self) -> str:
        return listing([repr(name) if name else "(row labels)" for name in self.names], 40)

    def matching(self, name: str) -> list[int]:
        """The columns of this name: the exact spelling first, then any case and padding."""
        exact = [at for at, own in enumerate(self.names) if own == name]
        return exact or [at for at, own in enumerate(self.names) if plain(own) == plain(name)]

    def find(self, name: str) -> int:
        found = self.matching(name)
        if not found:
            raise InputError(f"it has no column {name!r}. Its columns are {self.listed()}.")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} of its columns are called {name!r}. Rename all but one. "
                f"Its columns are {self.listed()}."
            )
        return found[0]

    def line_of(self, row: int) -> int | None:
        if self.lines is None:
            return None
        return self.lines + row if isinstance(self.lines, int) else int(self.lines[row])

    def where(self, row: int, column: int) -> str:
        """Rows count the data from 1, as ids do. Lines count the file, as an editor does."""
        line = "" if self.lines is None else f" (line {self.line_of(row)})"
        return f"row {row + 1}{line}, column {self.names[column]!r}"
