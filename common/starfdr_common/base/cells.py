"""A column of text, kept as an array, a list or a polars Series until another is needed."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ForkedError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl

# An array holds row numbers, which stand for their digits. No cell is null.
Cells: TypeAlias = "Ints | Sequence[str] | pl.Series"

# From so many rows on, polars beats a loop in Python: once it is loaded, and with its import.
_ROWS_IF_LOADED, _ROWS_TO_LOAD = 1_000, 30_000


def polars_pays(rows: int) -> bool:
    """Test whether polars is the faster way for this many rows, and usable in this process."""
    if rows < (_ROWS_IF_LOADED if "polars" in sys.modules else _ROWS_TO_LOAD):
        return False
    try:
        check_not_forked("polars")
    except ForkedError:
        return False
    return True


def load_polars_for(rows: int) -> None:
    """Import polars now if the work ahead has enough rows in total to repay the import."""
    if polars_pays(rows):
        importlib.import_module("polars")


def as_list(cells: Cells) -> list[str]:
    """Return the column as a list of strings."""
    if isinstance(cells, np.ndarray):
        return list(map(str, cells.tolist()))
    return list(cells) if isinstance(cells, Sequence) else cells.to_list()


def as_series(cells: Cells) -> pl.Series:
    """Return the column as a polars Series, in which row numbers stay integers."""
    if isinstance(cells, np.ndarray):
        return pl.Series(cells)
    return pl.Series(list(cells), dtype=pl.String) if isinstance(cells, Sequence) else cells


def compacted(texts: pl.Series) -> pl.Series:
    """Return a copy of texts that were picked from many, so that they do not keep those alive."""
    return texts + ""


def picked(cells: Cells, indices: Ints) -> list[str]:
    """Return the cells at a few indices, as strings. This is slow for many indices."""
    return [str(cells[index]) for index in indices.tolist()]
