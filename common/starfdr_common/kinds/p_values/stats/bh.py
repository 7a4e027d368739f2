"""The step-up procedure of Benjamini and Hochberg (1995), or BH, from counts of p-values alone.

For a slope c, such as alpha / m, the threshold t(k) at rank k is the float nearest to ck, and R(k)
counts the p-values at or below it. Rank k *passes* if R(k) >= k, and BH selects p <= t(k) for the
largest k that does. Rounding only once lets a typed 0.035 pass at 0.05 * 7 / 10.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from starfdr_common.base.arrays import NO_PLACES, Floats, Ints
from starfdr_common.stats.search import IntRange, as_ranges, keys_of

# Benjamini and Hochberg (1995), Benjamini and Yekutieli (2001), or Storey, Taylor and Siegmund
# (2004). They differ in the slope.
Adjust: TypeAlias = Literal["bh", "by", "storey"]

_SUMMED_TERMS = 1000
_FIRST_PARTS = 16


class Line(NamedTuple):
    """The ranks k at which to count p-values, on the BH line t(k) = slope * k."""

    slope: Fraction
    ranks: Sequence[IntRange]

    def thresholds(self) -> Floats:
        """Return t(k) at each rank."""
        numerator, denominator = self.slope.as_integer_ratio()
        # Python rounds a quotient of integers correctly.
        return np.array([numerator * rank / denominator for rank in keys_of(self.ranks).tolist()])


def harmonic(m: int) -> Fraction:
    """Return 1 + 1/2 + ... + 1/m: exactly up to m = 40, and to about 30 digits beyond."""

    def asymptotic(n: int) -> Decimal:
        """Approximate the sum up to n, less Euler's constant, by the Euler-Maclaurin formula."""
        terms = (1, 2), (2, -12), (4, 120), (6, -252), (8, 240)
        return Decimal(n).ln() + sum(1 / Decimal(factor * n**power) for power, factor in terms)

    with localcontext(prec=50):
        summed = min(m, _SUMMED_TERMS)
        first_terms = sum(1 / Decimal(n) for n in range(1, summed + 1))
        total = first_terms + asymptotic(m) - asymptotic(summed)
    return Fraction(total).limit_denominator(1 << 56)


def looks_filtered(p_values: Floats, count: int) -> bool:
    """Test whether p-values seem to have had their large values removed.

    `count` is their number, including any zeros that `p_values` omits.
    """
    if (largest := float(p_values.max(initial=0))) > 0.9:
        return False
    return is_cut_off(count, largest, int(np.count_nonzero(p_values > largest / 2)))


def is_cut_off(count: int, largest: float, n_upper: int) -> bool:
    """Test whether `count` p-values stop at `largest`, although nulls would reach up to 1.

    The test needs a chance below 1 in 1,000 that none is larger, were even a quarter of them null.
    A table that is nearly all signal looks the same, so one of two things must also hold. Either
    `largest` is at most 0.1, or the `n_upper` p-values above half of it are so many that they would
    stop there with a chance below 1 in 100,000.
    """
    if count < 10 or largest > 0.9 or largest ** (count / 4) >= 1e-3:
        return False
    return largest <= 0.1 or (largest / (2 - largest)) ** (n_upper - 1) < 1e-5


class RankSearch:
    """A search for BH's rank: the largest k up to `max_rank` with R(k) >= k.

    Call `next_line` and `learn` in turn until no rank is left to ask. The search is over ranks, so
    ties need no special care.

    `passed` is the largest rank known to pass, or 0, and `counted_at` is the threshold whose count
    showed that. At the end, `counted_at` selects the same p-values as `threshold`.
    """

    def __init__(self, slope: Fraction, max_rank: int) -> None:
        self.slope, self._max_rank = slope, max_rank
        self.passed, self.counted_at = 0, 0.0
        self._ranks: Ints = NO_PLACES
        self._counts: Ints = NO_PLACES

    @property
    def threshold(self) -> float:
        """BH's threshold so far. It is 0 if no rank passes, and in that case no p-value is 0."""
        return float(self.slope * self.passed)

    def next_line(self, round_number: int, max_probes: int) -> Line:
        """Return the ranks at which to count next, or none once the answer is certain."""
        if not len(self._ranks):
            powers = {min(4**power, self._max_rank) for power in range(self._max_rank.bit_length())}
            return Line(self.slope, as_ranges(sorted((powers | {self._max_rank}) - {0})))
        ranks, counts = self._ranks, self._counts
        # Between two ranks a < b, no count is above R(b), so no rank above R(b) passes.
        lows, highs = np.maximum(ranks[:-1], self.passed) + 1, np.minimum(ranks[1:] - 1, counts[1:])
        shortfalls, ranges = ranks - counts, []
        max_parts = _FIRST_PARTS << max(round_number - 2, 0)
        for gap in np.flatnonzero(lows <= highs)[::-1].tolist():
            high, length = int(highs[gap]), int(highs[gap] - lows[gap] + 1)
            # A count that is short of its rank by d rules out the d ranks below that one.
            shortfall = int(shortfalls[gap : gap + 2].min())
            parts = -(-3 * length // (2 * shortfall)) if shortfall > 0 else _FIRST_PARTS
            step = -(-length // min(parts, max_parts, max_probes))
            size = -(-length // step)
            ranges.append(IntRange(high - step * (size - 1), step, size))
            if not (max_probes := max_probes - size):
                break
        return Line(self.slope, ranges[::-1])

    def learn(self, line: Line, counts: Ints) -> None:
        """Record the pooled count R(k) at each rank of a line from `next_line`."""
        asked = keys_of(line.ranks)
        passing = np.flatnonzero(counts >= asked)
        if len(passing) and counts[passing[-1]] > self.passed:
            # If k passes, so does R(k), whose threshold is no lower.
            self.passed = int(counts[passing[-1]])
            self.counted_at = float(self.slope * int(asked[passing[-1]]))
        merged = np.concatenate([self._ranks, asked])
        order = merged.argsort()
        self._ranks, self._counts = merged[order], np.concatenate([self._counts, counts])[order]
