"""The order in which all nodes list shared hypotheses, and a digest of that list."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

from starfdr_common.arrays import Ints, blocks

if TYPE_CHECKING:
    import polars as pl


def row_numbers(count: int, first: int = 1) -> pl.Series:
    """The ids of a file without an id column."""
    import polars as pl

    return pl.int_range(first, first + count, eager=True).cast(pl.String)


def agreed_order(ids: pl.Series) -> Ints:
    """Shorter ids first, then by their bytes. Row numbers are thus already in order."""
    import polars as pl

    column = pl.col("id")
    order = ids.to_frame("id").select(pl.arg_sort_by(column.str.len_bytes(), column))
    return order.to_series().to_numpy()


def counts_from_zero(ids: pl.Series) -> bool:
    """Whether these are pandas' default row labels, in any order."""
    if not (ids == "0").any():
        return False
    return ids.gather(agreed_order(ids)).equals(row_numbers(len(ids), 0))


def text_digest(ids: pl.Series) -> bytes:
    """A digest that tells any two lists of texts apart."""
    digest = hashlib.sha256()
    for block in blocks(len(ids)):
        digest.update(ids[block].str.len_bytes().to_numpy().astype("<u4").tobytes())
        digest.update(ids[block].str.join("").item().encode())
    return digest.digest()[:16]


def ids_digest(ordered: pl.Series) -> bytes:
    """What a node sends for its ordered ids: nothing where they are 1 to m."""
    counts_up = not len(ordered) or (
        ordered[-1] == str(len(ordered)) and ordered.equals(row_numbers(len(ordered)))
    )
    return b"" if counts_up else text_digest(ordered)
