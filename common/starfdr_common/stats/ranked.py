"""A node's statistics sorted once, so that each later count costs a binary search."""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.stats.bc import sort_by_magnitude

Scale: TypeAlias = Literal["none", "max", "rank"]

SMALLEST = 5e-324


class Ranked:
    """The nonzero magnitudes in ascending order, with a running count of the negative ones."""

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
        if not self.size:
            return 0.0
        low, high = self.magnitudes[[(self.size - 1) // 2, self.size // 2]]
        return float(low + (high - low) / 2)  # Their sum could overflow.

    def rescale(self, magnitudes: Floats, scale: Scale) -> Floats:
        """This node's magnitudes on a scale. Only zero maps to zero, and ties stay ties."""
        if scale == "none" or not self.size:
            return magnitudes
        if scale == "rank":
            return np.searchsorted(self.magnitudes, magnitudes, side="right") / self.size
        return np.where(magnitudes > 0, np.maximum(magnitudes / self.largest, SMALLEST), 0.0)

    def cuts(self, thresholds: Floats, scale: Scale = "none") -> Ints:
        """How many rescaled nonzero magnitudes lie below each threshold."""
        if scale == "none":
            return self.magnitudes.searchsorted(thresholds)
        # A bisection on places, so that no rescaled copy of the data is ever held.
        below = np.zeros(len(thresholds), dtype=np.int64)
        for power in reversed(range(self.size.bit_length())):
            trial = np.minimum(below + (1 << power), self.size)
            short = self.rescale(self.magnitudes[trial - 1], scale) < thresholds
            below = np.where(short, trial, below)
        return below

    def magnitude_at(self, cuts: Ints) -> Floats:
        """The smallest magnitude above each cut; infinity where none is."""
        found = np.full(len(cuts), np.inf)
        inside = cuts < self.size
        found[inside] = self.magnitudes[cuts[inside]]
        return found

    def counts_from(self, cuts: Ints) -> Ints:
        """The negatives (row 0) and positives (row 1) that lie above each cut."""
        counts = np.empty((2, len(cuts)), dtype=np.int64)
        counts[0] = self.negatives - self._negatives_before[cuts]
        counts[1] = self.size - cuts - counts[0]
        return counts

    def whole_ties(self, cuts: Ints) -> Ints:
        """Each cut moved down, where needed, so that it splits no tie."""
        return self.cuts(self.magnitude_at(cuts))

    def group_cuts(self, groups: int) -> Ints:
        """Where each of `groups` groups of equal size starts. A tie takes its highest rank."""
        return self.whole_ties(np.arange(groups, dtype=np.int64) * self.size // groups)

    def signed_ranks(self, block: slice) -> Floats:
        """The mid-ranks of a stretch of the sorted magnitudes, each with its sign."""
        magnitudes = self.magnitudes[block]
        first = np.searchsorted(self.magnitudes, magnitudes, side="left")
        last = np.searchsorted(self.magnitudes, magnitudes, side="right")
        negative = np.diff(self._negatives_before[block.start : block.stop + 1])
        return np.asarray((first + 1 + last) / 2 * (1 - 2 * negative))
