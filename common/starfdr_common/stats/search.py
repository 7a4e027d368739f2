"""The threshold search of exact-bc, which finds pooled BC's selection from counts alone.

In each round, the nodes count their statistics at some thresholds, called probes. A cell is the
interval between two adjacent probes, and is split until it cannot contain BC's threshold.

A threshold is handled as its *key*: the bit pattern of the positive float64, read as an integer.
Keys sort like the values, so splitting them needs no knowledge of the scale, and ends even at ties.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.stats.bc import Tails

INFINITY_KEY = 0x7FF << 52

_PROBES_PER_ROUND = (32, 64, 128)
_MIN_PARTS = 8
# Many FDR levels keep many cells open, which takes wider rounds. A cell that holds few values needs
# only a few probes to separate them.
_PROBES_FOR_MANY_LEVELS, _PARTS_PER_VALUE = 320, 8
_MAX_PROBES = 1 << 17
_OCTAVES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 256)


class IntRange(NamedTuple):
    """An arithmetic progression of `size` keys or ranks: first, first + step, and so on."""

    first: int
    step: int
    size: int


def keys_of(ranges: Sequence[IntRange]) -> Ints:
    """Expand the ranges into one vector of keys, in the order given."""
    return np.array(
        [key for first, step, size in ranges for key in range(first, first + step * size, step)],
        dtype=np.int64,
    )


def _key(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@cache
def _opening(landmarks: tuple[float, ...]) -> list[IntRange]:
    """Return the first round's probes.

    They are zero, which counts every nonzero value, powers of two that are densest around 1, and
    the landmarks.
    """
    powers = [*(-octave for octave in reversed(_OCTAVES)), 0, *_OCTAVES]
    return as_ranges(sorted({0, *(_key(2.0**power) for power in powers), *map(_key, landmarks)}))


def as_ranges(keys: Sequence[int]) -> list[IntRange]:
    """Compress ascending keys into ranges, with one for each evenly spaced run."""
    ranges: list[IntRange] = []
    for key in keys:
        first, step, size = ranges[-1] if ranges else (0, 0, 0)
        if size == 1:
            ranges[-1] = IntRange(first, key - first, 2)
        elif size and key == first + step * size:
            ranges[-1] = IntRange(first, step, size + 1)
        else:
            ranges.append(IntRange(key, 1, 1))
    return ranges


class Search:
    """A search in progress: the pooled tail counts at every threshold probed so far.

    Call `next_probes` and `learn` in turn until no probe is left, and then read `tails`.

    `is_open` is the stopping rule. It takes the k ascending thresholds and their counts, of
    shape (2, k), and marks those of the k - 1 cells that could still contain the answer. Set
    `many_alphas` if it serves several FDR levels at once. `landmarks` are extra thresholds for the
    first round.
    """

    def __init__(
        self,
        is_open: Callable[[Floats, Ints], Bools],
        landmarks: Iterable[float] = (),
        *,
        many_alphas: bool = False,
    ) -> None:
        self._is_open, self._many_alphas = is_open, many_alphas
        self._opening = _opening(tuple(landmarks))
        self._rounds = 0
        self._keys: Ints = np.array([INFINITY_KEY], dtype=np.int64)
        self._counts: Ints = np.zeros((2, 1), dtype=np.int64)

    def next_probes(self) -> list[IntRange]:
        """Return the next round's probes in ascending order, or none once the answer is certain."""
        if not self._rounds:
            return self._opening
        is_open = self._is_open(self._keys.view(np.float64), self._counts)
        cells = np.flatnonzero(is_open & (np.diff(self._keys) > 1))[: _MAX_PROBES // _MIN_PARTS]
        if not len(cells):
            return []
        # A floor on the parts of each cell widens the rounds where the estimate hovers near
        # alpha, so that their number grows like log m even though the probes grow like m.
        parts = np.maximum(self._parts(cells), _MIN_PARTS).tolist()
        lows, highs = self._keys[cells].tolist(), self._keys[cells + 1].tolist()
        return list(map(_split, lows, highs, parts))

    def _parts(self, cells: Ints) -> Ints:
        """Return the number of parts into which to split each of the open cells."""
        if not self._many_alphas:
            probes = _PROBES_PER_ROUND[min(self._rounds, len(_PROBES_PER_ROUND)) - 1]
            return np.full(len(cells), probes // len(cells))
        n_values = (self._counts[:, cells] - self._counts[:, cells + 1]).sum(axis=0)
        probes = _PROBES_FOR_MANY_LEVELS // len(cells)
        return np.asarray(np.minimum(_PARTS_PER_VALUE * n_values, probes))

    def learn(self, keys: Ints, counts: Ints) -> None:
        """Record the pooled V (row 0) and R (row 1) at the probed keys."""
        merged = np.concatenate([self._keys, keys])
        order = merged.argsort(kind="stable")
        self._keys = merged[order]
        self._counts = np.concatenate([self._counts, counts], axis=1)[:, order]
        self._rounds += 1

    def tails(self) -> Tails:
        """Return the tail counts so far. Of thresholds with equal counts, only the highest is kept.

        Once `next_probes` is empty, BC on these counts selects exactly what pooled BC selects.
        """
        changes = np.flatnonzero((self._counts[:, :-1] != self._counts[:, 1:]).any(axis=0))
        thresholds = np.maximum(self._keys[changes], 1).view(np.float64)
        return Tails(thresholds, *self._counts[:, changes])


def _split(low: int, high: int, parts: int) -> IntRange:
    """Return keys inside (low, high) that cut it into about so many parts, or that test a tie."""
    tie = _likely_tie(low, high)
    if tie is not None:
        first, last = max(tie, low + 1), min(tie + 1, high - 1)
        return IntRange(first, 1, last - first + 1)
    # A step with few significant bits is short on the wire.
    step = -(-(high - low) // parts)
    dropped_bits = max(step.bit_length() - 5, 0)
    step = -(-step >> dropped_bits) << dropped_bits
    return IntRange(low + step, step, (high - low - 1) // step)


def _likely_tie(low: int, high: int) -> int | None:
    """Return the key of a decimal in [low, high) that is too short to lie there by chance, if any.

    Ties mostly come from rounded data. Probing the decimal and the next float proves such a tie in
    one round, where splitting alone would have to resolve all 52 bits.
    """
    if high - low > 1 << 42:
        return None
    digits = int(math.log10((1 << 52) / (high - low))) - 3
    middle = float(np.int64((low + high) // 2).view(np.float64))
    key = _key(float(f"{middle:.{max(digits, 0)}e}"))
    return key if low <= key < high else None
