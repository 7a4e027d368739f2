"""One-sided sign and Wilcoxon signed-rank tests for a positive shift, and combined p-values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.stats.bc import Tails
from starfdr_common.stats.ranked import Ranked

# The most nonzero values for which each test counts the sign patterns exactly.
EXACT_WILCOXON_LIMIT = 100
EXACT_SIGN_LIMIT = 4096


@dataclass(frozen=True)
class PValue:
    """A p-value and its base-10 logarithm, which stays accurate where a float would underflow.

    `asymptotic` says whether it comes from a normal approximation.
    """

    value: Fraction
    log10: float
    asymptotic: bool = False

    @classmethod
    def exactly(cls, value: Fraction, *, asymptotic: bool = False) -> "PValue":
        """Build a p-value from an exact positive fraction, however small."""
        if value > 1e-300:
            return cls(value, math.log10(value), asymptotic)
        return cls(value, math.log10(value.numerator) - math.log10(value.denominator), asymptotic)

    def level(self, k: int) -> int:
        """Return max(1, ceil(k * p)): the p-value rounded up, in units of 1 / k."""
        return max(1, math.ceil(k * self.value))


def bonferroni(p_values: Sequence[PValue]) -> PValue:
    """Return Bonferroni's combination of n p-values, min(1, n * min(p))."""
    smallest = min(p_values, key=lambda p: (p.value, p.log10))
    count = len(p_values)
    return PValue(
        min(Fraction(1), count * smallest.value),
        min(0.0, smallest.log10 + math.log10(count)),
        any(p.asymptotic for p in p_values),
    )


@lru_cache(maxsize=1 << 14)
def sign_test(positives: int, negatives: int) -> PValue:
    """Return the sign test's p-value, P(Bin(n, 1/2) >= positives) for n = positives + negatives."""
    n = positives + negatives
    if positives == negatives + 1:
        return PValue.exactly(Fraction(1, 2))
    if n <= EXACT_SIGN_LIMIT:
        ways = term = 1
        for j in range(negatives):
            term = term * (n - j) // (j + 1)
            ways += term
        return PValue.exactly(Fraction(ways, 2**n))
    from scipy.special import betainc, betaln

    p = float(betainc(positives, negatives + 1, 0.5)) if positives else 1.0
    if p > 1e-280:
        return PValue.exactly(Fraction(p))
    # Far in the tail the terms fall geometrically, so sum them relative to the first.
    steps = np.arange(min(negatives, 1 << 20))
    series = 1 + np.cumprod((negatives - steps) / (positives + 1 + steps)).sum()
    log_first = -math.log(n + 1) - float(betaln(positives + 1, negatives + 1)) - n * math.log(2)
    log_p = log_first + math.log(series)
    return PValue(Fraction(math.exp(log_p)), log_p / math.log(10))


class Signs(NamedTuple):
    """The numbers of negative and of positive statistics."""

    negatives: int
    positives: int

    def test(self, sign: int) -> PValue:
        """Return the sign test's p-value for an excess of the given sign."""
        if sign > 0:
            return sign_test(self.positives, self.negatives)
        return sign_test(self.negatives, self.positives)


def wilcoxon_log_p(signed_sum: Floats, square_sum: Floats) -> Floats:
    """Return the natural log of Wilcoxon's p-value under the normal approximation, elementwise.

    The arguments come from `rank_sums`. W+ - E[W+] is half the sum of signed ranks. Its variance
    given the ranks is a quarter of the sum of squared ranks, which also holds with ties.
    """
    from scipy.special import log_ndtr

    z = signed_sum / np.sqrt(np.where(square_sum > 0, square_sum, 1.0))
    return np.where(square_sum > 0, log_ndtr(-z), 0.0)


def rank_sums(positives: Ints, negatives: Ints) -> tuple[Floats, Floats]:
    """Return the sum of signed mid-ranks and the sum of squared mid-ranks.

    The arguments have shape (..., groups), and count the signs in each group of tied magnitudes, in
    ascending order. Each result has shape (...).
    """
    sizes = positives + negatives
    ranks = np.cumsum(sizes, axis=-1) - (sizes - 1) / 2
    return (ranks * (positives - negatives)).sum(axis=-1), (ranks**2 * sizes).sum(axis=-1)


def wilcoxon_of_tails(tails: Tails, *, asymptotic: bool) -> PValue:
    """Return Wilcoxon's p-value from tail counts that have a threshold at every magnitude."""
    negatives = -np.diff(tails.negatives, append=0)
    positives = -np.diff(tails.positives, append=0)
    if int(negatives.sum() + positives.sum()) > EXACT_WILCOXON_LIMIT:
        return _wilcoxon_normal(*rank_sums(positives, negatives))
    values = [np.repeat(tails.thresholds, positives), np.repeat(-tails.thresholds, negatives)]
    return wilcoxon_of_ranked(Ranked(np.concatenate(values)), 1, asymptotic=asymptotic)


def wilcoxon_of_ranked(ranked: Ranked, sign: int, *, asymptotic: bool) -> PValue:
    """Return the p-value of Wilcoxon's signed-rank test on sign * W.

    It is exact given the ranks for up to `EXACT_WILCOXON_LIMIT` nonzero values. Above that, or with
    `asymptotic`, it uses the normal approximation.
    """
    if ranked.size <= (0 if asymptotic else EXACT_WILCOXON_LIMIT):
        return _wilcoxon_exact(sign * ranked.signed_ranks(slice(0, ranked.size)))
    sums = np.zeros(2)
    for block in blocks(ranked.size):
        ranks = ranked.signed_ranks(block)
        sums += sign * ranks.sum(), (ranks**2).sum()
    return _wilcoxon_normal(*sums)


def _wilcoxon_normal(signed_sum: Floats, square_sum: Floats) -> PValue:
    log_p = float(wilcoxon_log_p(signed_sum, square_sum))
    return PValue(Fraction(math.exp(log_p)), log_p / math.log(10), asymptotic=True)


def _wilcoxon_exact(signed_ranks: Floats) -> PValue:
    """Return the share of sign patterns whose sum of negative ranks is at most the observed one."""
    doubled = np.rint(2 * signed_ranks).astype(np.int64)
    observed = int(-doubled[doubled < 0].sum())
    ways = np.zeros(observed + 1, dtype=object)
    ways[0] = 1
    for rank in np.abs(doubled):
        ways[rank:] = ways[rank:] + ways[:-rank]
    return PValue.exactly(Fraction(int(ways.sum()), 2 ** len(doubled)))


def simes(p_values: Sequence[Fraction]) -> Fraction:
    """Return Simes' combination of N p-values: the minimum over i of N * p_(i) / i."""
    return min(p * len(p_values) / i for i, p in enumerate(sorted(p_values), 1))
