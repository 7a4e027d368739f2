"""The search behind exact-bc: find pooled BC's selection from counts at chosen thresholds.

Thresholds are handled as the bit patterns of positive float64 values ("keys"), which sort like
the values. Splitting keys as integers needs no knowledge of the scale, and ends at ties.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.stats.bc import Tails

INFINITY_KEY = 0x7FF << 52

_PROBES_A_ROUND = (32, 64, 128)
_FEWEST_PARTS = 8
# Many levels keep many cells open, which takes wider rounds. Few values need few probes to part.
_PROBES_FOR_MANY_LEVELS, _PARTS_A_VALUE = 320, 8
_MOST_PROBES = 1 << 17
_OCTAVES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 256)


class KeyRange(NamedTuple):
    """The keys first, first + step, ..., `size` of them."""

    first: int
    step: int
    size: int


def keys_of(ranges: Sequence[KeyRange]) -> Ints:
    """Every key of the ranges, in their order."""
    return np.array(
        [key for first, step, size in ranges for key in range(first, first + step * size, step)],
        dtype=np.int64,
    )


def _key(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@cache
def _opening(landmarks: tuple[float, ...]) -> list[KeyRange]:
    """Zero, which counts every nonzero value, then powers of two that are densest around 1."""
    powers = [*(-octave for octave in reversed(_OCTAVES)), 0, *_OCTAVES]
    return as_ranges(sorted({0, *(_key(2.0**power) for power in powers), *map(_key, landmarks)}))


def as_ranges(keys: Sequence[int]) -> list[KeyRange]:
    """Ascending keys, with each evenly spaced stretch as one range."""
    ranges: list[KeyRange] = []
    for key in keys:
        first, step, size = ranges[-1] if ranges else (0, 0, 0)
        if size == 1:
            ranges[-1] = KeyRange(first, key - first, 2)
        elif size and key == first + step * size:
            ranges[-1] = KeyRange(first, step, size + 1)
        else:
            ranges.append(KeyRange(key, 1, 1))
    return ranges


class Search:
    """The pooled counts known so far, and the probes that would narrow the answer.

    `is_open` is the stopping rule. From the ascending thresholds and their counts, it marks each
    cell between two that could hide a better answer. It may serve `many_alphas` at once.
    `landmarks` are further thresholds for the first round.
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

    def next_probes(self) -> list[KeyRange]:
        """Ascending thresholds to ask about next; none once the answer is certain."""
        if not self._rounds:
            return self._opening
        is_open = self._is_open(self._keys.view(np.float64), self._counts)
        cells = np.flatnonzero(is_open & (np.diff(self._keys) > 1))[: _MOST_PROBES // _FEWEST_PARTS]
        if not len(cells):
            return []
        # A floor on the parts of each cell widens the rounds where the estimate hovers near
        # alpha, so that their number grows like log m even though the probes grow like m.
        parts = np.maximum(self._parts(cells), _FEWEST_PARTS).tolist()
        lows, highs = self._keys[cells].tolist(), self._keys[cells + 1].tolist()
        return list(map(_split, lows, highs, parts))

    def _parts(self, cells: Ints) -> Ints:
        if not self._many_alphas:
            probes = _PROBES_A_ROUND[min(self._rounds, len(_PROBES_A_ROUND)) - 1]
            return np.full(len(cells), probes // len(cells))
        held = (self._counts[:, cells] - self._counts[:, cells + 1]).sum(axis=0)
        return np.asarray(np.minimum(_PARTS_A_VALUE * held, _PROBES_FOR_MANY_LEVELS // len(cells)))

    def learn(self, keys: Ints, counts: Ints) -> None:
        """Take in the pooled negatives (row 0) and positives (row 1) at the probed keys."""
        merged = np.concatenate([self._keys, keys])
        order = merged.argsort(kind="stable")
        self._keys = merged[order]
        self._counts = np.concatenate([self._counts, counts], axis=1)[:, order]
        self._rounds += 1

    def tails(self) -> Tails:
        """The counts at the probed thresholds, the highest one of each run of equal counts.

        Once `next_probes` is empty, the smallest that passes selects what pooled BC selects.
        """
        changes = np.flatnonzero((self._counts[:, :-1] != self._counts[:, 1:]).any(axis=0))
        thresholds = np.maximum(self._keys[changes], 1).view(np.float64)
        return Tails(thresholds, *self._counts[:, changes])


def _split(low: int, high: int, parts: int) -> KeyRange:
    """Keys strictly inside (low, high)."""
    tie = _likely_tie(low, high)
    if tie is not None:
        first, last = max(tie, low + 1), min(tie + 1, high - 1)
        return KeyRange(first, 1, last - first + 1)
    # A step with few significant bits is short on the wire.
    step = -(-(high - low) // parts)
    spare = max(step.bit_length() - 5, 0)
    step = -(-step >> spare) << spare
    return KeyRange(low + step, step, (high - low - 1) // step)


def _likely_tie(low: int, high: int) -> int | None:
    """The key of a decimal in [low, high) that is too short to lie there by chance.

    Ties mostly come from rounded data. Probing the decimal and its successor proves such a tie in
    one round, where splitting alone would need all 52 bits.
    """
    if high - low > 1 << 42:
        return None
    digits = int(math.log10((1 << 52) / (high - low))) - 3
    middle = float(np.int64((low + high) // 2).view(np.float64))
    key = _key(float(f"{middle:.{max(digits, 0)}e}"))
    return key if low <= key < high else None
