"""How widely a site's values spread, in a way that no outlier moves, to compare their units."""

from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks

STEPS = 4  # To each doubling.
UNKNOWN = -(2**15), 2**15 - 1
_STANDARD_ERRORS = 3
_FEWEST_BEYOND = 2  # No bound is one of the two most extreme values at either end.
_CELLS = 1 << 20


class Spreads(NamedTuple):
    """For each row: the median of its distances from its median, among those that are not 0.

    That is the step of a row with two values, however rare one is, and 0 for a constant row.
    `bounds` has shape (m, 2), and holds a confidence interval as powers of 2^(1/4), or UNKNOWN.
    `differing` counts those distances, and so is the smaller group of a row with two values.
    """

    typical: Floats
    bounds: Ints
    differing: Ints


def spreads_of(rows: Floats) -> Spreads:
    """Return the spreads of an array of shape (m, n), which has NaN for a missing value."""
    size = max(_CELLS // rows.shape[1], 1)
    parts = [_block(rows[some]) for some in blocks(len(rows), size)]
    return Spreads(*map(np.concatenate, zip(*parts, strict=True)))


def _block(rows: Floats) -> Spreads:
    each, counts = np.arange(len(rows)), np.count_nonzero(~np.isnan(rows), axis=1)
    distances = np.sort(rows, axis=1)
    distances = np.abs(distances - distances[each, np.maximum(counts - 1, 0) // 2, np.newaxis])
    distances.sort(axis=1)
    differing = np.count_nonzero(distances > 0, axis=1)

    def ranked(ranks: Ints) -> Floats:
        found = distances[each, (counts - differing + ranks).clip(0, rows.shape[1] - 1)]
        return np.where(differing > 0, found, 0)

    low = np.floor((differing - _STANDARD_ERRORS * np.sqrt(differing)) / 2).astype(np.int64)
    is_known = low >= _FEWEST_BEYOND
    ends = np.where(is_known, [ranked(low), ranked(np.maximum(differing - 1 - low, 0))], 1)
    bounds = np.where(is_known[:, np.newaxis], np.rint(STEPS * np.log2(ends.T)), UNKNOWN)
    return Spreads(ranked(differing // 2), bounds.astype(np.int16), differing)
