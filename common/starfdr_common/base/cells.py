"""A column of text, kept in the form that it came in until someone needs another."""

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
    """Whether to work on so many rows with polars, which a forked process may be unable to."""
    if rows < (_ROWS_IF_LOADED if "polars" in sys.modules else _ROWS_TO_LOAD):
        return False
    try:
        check_not_forked("polars")
    except ForkedError:
        return False
    return True


def load_polars_for(rows: int) -> None:
    """Ahead of work that will come to so many rows in all."""
    if polars_pays(rows):
        importlib.import_module("polars")


def as_list(cells: Cells) -> list[str]:
    if isinstance(cells, np.ndarray):
        return list(map(str, cells.tolist()))
    return list(cells) if isinstance(cells, Sequence) else cells.to_list()


def as_series(cells: Cells) -> pl.Series:
    """Row numbers stay numbers."""
    if isinstance(cells, np.ndarray):
        return pl.Series(cells)
    return pl.Series(list(cells), dtype=pl.String) if isinstance(cells, Sequence) else cells


def picked(cells: Cells, places: Ints) -> list[str]:
    """For a few places only."""
    return [str(cells[place]) for place in places.tolist()]
