"""What guided-bc sees of a node: a unit for each stratum, in bins that narrow toward the top."""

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
    """A node's groups of rows. `of_rows` holds each row's place among the `names`."""

    names: tuple[str, ...]
    of_rows: Ints

    def at(self, rows: Ints) -> "Strata":
        return Strata(self.names, self.of_rows[rows])

    @property
    def sizes(self) -> list[int]:
        """The number of rows in each."""
        sizes: list[int] = np.bincount(self.of_rows, minlength=len(self.names)).tolist()
        return sizes

    @property
    def tags(self) -> list[int]:
        """Digests of the names, by which the center matches the strata of different nodes."""
        return [int.from_bytes(hashlib.sha256(name.encode()).digest()[:4]) for name in self.names]


class Binned(NamedTuple):
    """A node's bins: `counts` as (units, 2, bins), negatives first, `codes` as (units, bins)."""

    counts: Ints
    codes: Ints


def bins_of(strata: int) -> int:
    """In each unit of a node with so many strata, or with none."""
    return 32 if strata else 64


def unit_cuts(unit: Ranked, bins: int) -> Ints:
    """The rank, from 0, at which each bin starts. A tie goes to the higher bin."""
    n, k = unit.size, np.arange(bins, 0, -1)
    below_top = np.maximum(k, np.rint(n * (k / bins) ** 2.5).astype(np.int64))
    return unit.whole_ties(n - np.minimum(below_top, n))


def least_from(unit: Ranked, bins: int, first: int) -> float:
    """The smallest magnitude from this bin up, or infinity past the last."""
    return float(unit.magnitude_at(np.append(unit_cuts(unit, bins), unit.size)[[first]])[0])


def binned(units: list[Ranked], bins: int) -> Binned:
    """Each bin's counts, and the code of its middle magnitude: of two, the lower. 0 if empty."""
    counts = np.empty((len(units), 2, bins), dtype=np.int64)
    codes = np.zeros((len(units), bins), dtype=np.int64)
    for at, unit in enumerate(units):
        cuts = unit_cuts(unit, bins)
        counts[at] = -np.diff(unit.counts_from(cuts), append=0)
        sizes = counts[at].sum(axis=0)
        middles = unit.magnitudes[(cuts + (sizes - 1) // 2)[sizes > 0]]
        codes[at, sizes > 0] = np.rint(np.interp(np.log2(middles), _OCTAVES, _CODES))
    return Binned(counts, codes)


def logs_of(codes: Floats) -> Floats:
    """The natural logarithms of the magnitudes that have these codes."""
    return np.asarray(np.interp(codes, _CODES, _OCTAVES) * np.log(2))
