"""The Benjamini-Hochberg (BH) procedure, found from counts of p-values at chosen ranks.

With a slope c, the threshold t(k) of the rank k is the float nearest to ck, and R(k) counts the
p-values at or below it. BH selects up to t(k) for the largest k with R(k) >= k. Rounding just once
lets a typed 0.035 pass at 0.05 * 7 / 10.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from starfdr_common.base.arrays import NO_PLACES, Floats, Ints
from starfdr_common.stats.search import KeyRange, as_ranges, keys_of

Adjust: TypeAlias = Literal["bh", "by", "storey"]

_SUMMED_TERMS = 1000
_FIRST_PARTS = 16


class Line(NamedTuple):
    """Some ranks on the line of this slope."""

    slope: Fraction
    ranks: Sequence[KeyRange]

    def thresholds(self) -> Floats:
        top, bottom = self.slope.as_integer_ratio()  # Python rounds their quotient correctly.
        return np.array([top * rank / bottom for rank in keys_of(self.ranks).tolist()])


def harmonic(m: int) -> Fraction:
    """1 + 1/2 + ... + 1/m. Past 40 terms, a fraction that is right to about 30 digits."""

    def smooth(n: int) -> Decimal:
        """The sum up to n, but for Euler's constant, by the Euler-Maclaurin formula."""
        terms = (1, 2), (2, -12), (4, 120), (6, -252), (8, 240)
        return Decimal(n).ln() + sum(1 / Decimal(factor * n**power) for power, factor in terms)

    with localcontext(prec=50):
        summed = min(m, _SUMMED_TERMS)
        total = sum(1 / Decimal(n) for n in range(1, summed + 1)) + smooth(m) - smooth(summed)
    return Fraction(total).limit_denominator(1 << 56)


def looks_filtered(p_values: Floats, count: int) -> bool:
    """Test whether `count` p-values, of which zeros may be left off, lack the large ones."""
    if (largest := float(p_values.max(initial=0))) > 0.9:
        return False
    return is_cut_off(count, largest, int(np.count_nonzero(p_values > largest / 2)))


def is_cut_off(count: int, largest: float, upper: int) -> bool:
    """Test whether p-values end at `largest`, where nulls would go on to 1.

    Were even a quarter of them null, one would be larger but for a chance of 1 in 1,000. A table
    that is nearly all signal looks the same. So they must also end below 0.1, or the `upper` ones,
    which lie above half of `largest`, must be too many to end there by a chance of 1 in 100,000.
    """
    if count < 10 or largest > 0.9 or largest ** (count / 4) >= 1e-3:
        return False
    return largest <= 0.1 or (largest / (2 - largest)) ** (upper - 1) < 1e-5


class RankSearch:
    """Finds the largest rank up to `most` that passes. Ties need no care, since it asks at ranks.

    `passed` is the largest rank that is known to pass, or 0. The count at `counted_at` showed that.
    Once no rank is left to ask, that selects the same p-values as `threshold`.
    """

    def __init__(self, slope: Fraction, most: int) -> None:
        self.slope, self._most = slope, most
        self.passed, self.counted_at = 0, 0.0
        self._ranks: Ints = NO_PLACES
        self._counts: Ints = NO_PLACES

    @property
    def threshold(self) -> float:
        """With no rank that passes it is 0, and no p-value is."""
        return float(self.slope * self.passed)

    def next_line(self, round_number: int, most_probes: int) -> Line:
        """The ranks to ask at next, which are none once the answer is certain."""
        if not len(self._ranks):
            powers = {min(4**power, self._most) for power in range(self._most.bit_length())}
            return Line(self.slope, as_ranges(sorted((powers | {self._most}) - {0})))
        ranks, counts = self._ranks, self._counts
        # Between two ranks a < b, no count is above R(b), so no rank above R(b) passes.
        lows, highs = np.maximum(ranks[:-1], self.passed) + 1, np.minimum(ranks[1:] - 1, counts[1:])
        shortfalls, ranges = ranks - counts, []
        finest = _FIRST_PARTS << max(round_number - 2, 0)
        for at in np.flatnonzero(lows <= highs)[::-1].tolist():
            high, length = int(highs[at]), int(highs[at] - lows[at] + 1)
            # A count that is short of its rank by d rules out the d ranks below that one.
            nearest = int(shortfalls[at : at + 2].min())
            parts = -(-3 * length // (2 * nearest)) if nearest > 0 else _FIRST_PARTS
            step = -(-length // min(parts, finest, most_probes))
            size = -(-length // step)
            ranges.append(KeyRange(high - step * (size - 1), step, size))
            if not (most_probes := most_probes - size):
                break
        return Line(self.slope, ranges[::-1])

    def learn(self, line: Line, counts: Ints) -> None:
        """Take in the pooled count at each rank of a line from `next_line`."""
        asked = keys_of(line.ranks)
        passing = np.flatnonzero(counts >= asked)
        if len(passing) and counts[passing[-1]] > self.passed:
            # If k passes, so does R(k), whose threshold is no lower.
            self.passed = int(counts[passing[-1]])
            self.counted_at = float(self.slope * int(asked[passing[-1]]))
        merged = np.concatenate([self._ranks, asked])
        order = merged.argsort()
        self._ranks, self._counts = merged[order], np.concatenate([self._counts, counts])[order]
