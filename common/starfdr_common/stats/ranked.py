"""One node's statistics, sorted once by magnitude so that each later count is a binary search."""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.stats.bc import sort_by_magnitude

Scale: TypeAlias = Literal["none", "max", "rank"]

SMALLEST = 5e-324  # The smallest positive float64.


class Ranked:
    """A vector's nonzero magnitudes in ascending order, with a running count of negative values.

    `size` counts the nonzero values, and `zeros` the zeros. NaN counts in neither. A *cut* is an
    index from 0 to `size`, which splits off the magnitudes from that index upward.
    """

    def __init__(self, values: Floats) -> None:
        self.magnitudes, negative = sort_by_magnitude(values)
        self.size = len(self.magnitudes)
        self.zeros = len(values) - int(np.count_nonzero(values)) if self.size < len(values) else 0
        self._negatives_before = np.zeros(self.size + 1, dtype=np.int32)
        for block in blocks(self.size):
            running = np.cumsum(negative[block]) + self._negatives_before[block.start]
            self._negatives_before[block.start + 1 : block.stop + 1] = running
        self.negatives = int(self._negatives_before[-1])
        self.positives = self.size - self.negatives
        self.largest = float(self.magnitudes[-1]) if self.size else 0.0

    @property
    def median(self) -> float:
        """The median nonzero magnitude, or 0 if there is none."""
        if not self.size:
            return 0.0
        low, high = self.magnitudes[[(self.size - 1) // 2, self.size // 2]]
        return float(low + (high - low) / 2)  # Their sum could overflow.

    def rescale(self, magnitudes: Floats, scale: Scale) -> Floats:
        """Return the magnitudes unchanged, over the node's maximum, or as rank / size.

        Only zero maps to zero, and ties stay ties.
        """
        if scale == "none" or not self.size:
            return magnitudes
        if scale == "rank":
            return np.searchsorted(self.magnitudes, magnitudes, side="right") / self.size
        return np.where(magnitudes > 0, np.maximum(magnitudes / self.largest, SMALLEST), 0.0)

    def cuts(self, thresholds: Floats, scale: Scale = "none") -> Ints:
        """Return the cut at each threshold: the number of rescaled nonzero magnitudes below it."""
        if scale == "none":
            return self.magnitudes.searchsorted(thresholds)
        # Bisect on indices, so that no rescaled copy of the data is ever held.
        below = np.zeros(len(thresholds), dtype=np.int64)
        for power in reversed(range(self.size.bit_length())):
            trial = np.minimum(below + (1 << power), self.size)
            is_below = self.rescale(self.magnitudes[trial - 1], scale) < thresholds
            below = np.where(is_below, trial, below)
        return below

    def magnitude_at(self, cuts: Ints) -> Floats:
        """Return the smallest magnitude above each cut, or infinity where there is none."""
        smallest = np.full(len(cuts), np.inf)
        inside = cuts < self.size
        smallest[inside] = self.magnitudes[cuts[inside]]
        return smallest

    def counts_from(self, cuts: Ints) -> Ints:
        """Count the negatives (row 0) and positives (row 1) above each cut, in shape (2, cuts)."""
        counts = np.empty((2, len(cuts)), dtype=np.int64)
        counts[0] = self.negatives - self._negatives_before[cuts]
        counts[1] = self.size - cuts - counts[0]
        return counts

    def whole_ties(self, cuts: Ints) -> Ints:
        """Return the cuts, each moved down to the start of any tie that it would split."""
        return self.cuts(self.magnitude_at(cuts))

    def group_cuts(self, groups: int) -> Ints:
        """Return the cuts that start so many groups of equal size. A tie joins the higher group."""
        return self.whole_ties(np.arange(groups, dtype=np.int64) * self.size // groups)

    def signed_ranks(self, block: slice) -> Floats:
        """Return the signed mid-ranks of a slice of the sorted magnitudes. Ranks start at 1."""
        magnitudes = self.magnitudes[block]
        first = np.searchsorted(self.magnitudes, magnitudes, side="left")
        last = np.searchsorted(self.magnitudes, magnitudes, side="right")
        negative = np.diff(self._negatives_before[block.start : block.stop + 1])
        return np.asarray((first + 1 + last) / 2 * (1 - 2 * negative))
