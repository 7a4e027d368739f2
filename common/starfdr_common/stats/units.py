"""The binned summary that a node sends for guided-bc.

A *unit* is one stratum of a node, or the whole node if it has no strata. Its nonzero magnitudes are
split by rank into bins that narrow toward the top. For each bin the node sends the counts of both
signs, and a 16-bit code of the median magnitude.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.ranked import Ranked

CODE_BITS = 16
# A magnitude's code is linear in its log2 between these: 256 steps an octave in the middle, and 8
# beyond, so that every float64 has a code.
_OCTAVES = np.array([-1074, -96, 96, 1024])
_CODES = np.cumsum([0, *np.diff(_OCTAVES) * [8, 256, 8]])
LARGEST_CODE = int(_CODES[-1])


class Strata(NamedTuple):
    """A partition of a node's rows. `of_rows` holds each row's index into `names`."""

    names: tuple[str, ...]
    of_rows: Ints

    def at(self, rows: Ints) -> "Strata":
        """Return the strata of the given rows."""
        return Strata(self.names, self.of_rows[rows])

    @property
    def sizes(self) -> list[int]:
        """The number of rows in each stratum."""
        sizes: list[int] = np.bincount(self.of_rows, minlength=len(self.names)).tolist()
        return sizes

    @property
    def tags(self) -> list[int]:
        """A 32-bit digest of each name, by which the center matches strata across nodes."""
        return [int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) for name in self.names]


class Binned(NamedTuple):
    """One node's bins, from the lowest magnitudes up.

    `counts` has shape (units, 2, bins), with the negatives first. `codes` has shape (units, bins),
    and encodes each bin's median magnitude.
    """

    counts: Ints
    codes: Ints


def bins_of(n_strata: int) -> int:
    """Return the number of bins in each unit of a node, given its number of strata or 0."""
    return 32 if n_strata else 64


def unit_cuts(unit: Ranked, bins: int) -> Ints:
    """Return the rank, from 0, at which each bin starts. A tie goes to the higher bin."""
    n, k = unit.size, np.arange(bins, 0, -1)
    below_top = np.maximum(k, np.rint(n * (k / bins) ** 2.5).astype(np.int64))
    return unit.whole_ties(n - np.minimum(below_top, n))


def least_from(unit: Ranked, bins: int, first: int) -> float:
    """Return the smallest magnitude in bin `first` or above, or infinity if there is none."""
    return float(unit.magnitude_at(np.append(unit_cuts(unit, bins), unit.size)[[first]])[0])


def binned(units: list[Ranked], bins: int) -> Binned:
    """Split each unit into so many bins, and return their counts and codes.

    A bin of even size is coded by the lower of its two middle magnitudes. An empty bin has code 0.
    """
    counts = np.empty((len(units), 2, bins), dtype=np.int64)
    codes = np.zeros((len(units), bins), dtype=np.int64)
    for index, unit in enumerate(units):
        cuts = unit_cuts(unit, bins)
        counts[index] = -np.diff(unit.counts_from(cuts), append=0)
        sizes = counts[index].sum(axis=0)
        medians = unit.magnitudes[(cuts + (sizes - 1) // 2)[sizes > 0]]
        codes[index, sizes > 0] = np.rint(np.interp(np.log2(medians), _OCTAVES, _CODES))
    return Binned(counts, codes)


def logs_of(codes: Floats) -> Floats:
    """Decode bin codes, and return the natural logarithms of their magnitudes."""
    return np.asarray(np.interp(codes, _CODES, _OCTAVES) * np.log(2))
