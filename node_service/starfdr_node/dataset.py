"""One node's statistics, as read from a file or handed over in memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from starfdr_common.arrays import Floats

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Dataset:
    """Finite, contiguous float64 statistics with their ids.

    `ids` is a String series without nulls, or None where the ids are the row numbers from 1.
    `label` tells apart the datasets of one file: a column's name, or a value of `--split-by`.
    `reading` holds (aspect, value) pairs that say how the file was understood.
    `multiple_knockoffs` marks a file with `kappa` and `tau` columns, and `unused_names` one
    whose ids only count the rows though another column could name them.
    """

    values: Floats
    ids: pl.Series | None = None
    label: str | None = None
    warnings: tuple[str, ...] = ()
    reading: tuple[tuple[str, str], ...] = ()
    multiple_knockoffs: bool = False
    unused_names: bool = False
