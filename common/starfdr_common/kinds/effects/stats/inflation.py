"""Telling a site's bias, and subjects that two sites share, from a polygenic trait.

Many small effects raise a site's variance of z from 1 to λ = 1 + n h, where n is its sample size
and h is the same everywhere (Yang et al. 2011). They give two sites' z a covariance of at most
√((λ₁ - 1)(λ₂ - 1)). A larger λ is a bias, and a larger covariance shows shared subjects.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

ERROR_OF_A_MEDIAN = 2.33  # The standard error of log λ from m independent z is this over √m.
_FEWEST_VARIANTS = 200
_HIDDEN_LINKAGE = 1.3  # Errors are at least so many times those of independent variants.
# A site may have this many times the others' h, and then this many times the λ that follows.
_MORE_HERITABLE, _MORE_INFLATED = 2, 1.1
_LESS_SHARED = 4  # Ancestries share only part of their effects, so h may exceed the covariances'.
_LEAST_CORRELATION = 0.02


class CoarseZ(NamedTuple):
    """The cells of width `step` in which the sites' z lie, with shape (sites, variants).

    `signs` align them, and are 0 where a site has no row. The variants go along the genome, and the
    `regions` cut them into stretches, between which linkage is negligible.
    """

    cells: Ints
    signs: Ints
    step: float
    regions: list[slice]


class Inflation(NamedTuple):
    """Each site's λ and the standard error of its logarithm, or NaN with too few variants."""

    factors: Floats
    errors: Floats


def inflation_in(z: CoarseZ) -> Inflation:
    """Estimate each λ from the share of z in the cells nearest to 0, which is about a half."""
    from scipy.special import ndtri

    edge = max(round(0.6745 / z.step), 1)
    is_held = z.signs != 0
    is_small = is_held & (z.cells >= -edge) & (z.cells < edge)
    small, held = (np.array([m[:, r].sum(axis=1) for r in z.regions]) for m in (is_small, is_held))
    share, error = _ratio_with_error(small, held, 0.5)
    quantile = ndtri((1 + share.clip(0.01, 0.99)) / 2)
    density = 2 * np.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi)
    return Inflation((edge * z.step / quantile) ** 2, 2 * error / (density * quantile))


def _ratio_with_error(sums: Floats, counts: Floats, spread: float) -> tuple[Floats, Floats]:
    """Return the mean of values with this `spread`, from each region's sums and counts on axis 0.

    Its standard error is that between the regions, as in a block jackknife.
    """
    total = np.where(counts.sum(axis=0) >= _FEWEST_VARIANTS, counts.sum(axis=0), np.nan)
    mean, regions = sums.sum(axis=0) / total, np.count_nonzero(counts, axis=0)
    between = np.square(sums - mean * counts).sum(axis=0) * regions / np.maximum(regions - 1, 1)
    return mean, np.maximum(np.sqrt(between) / total, _HIDDEN_LINKAGE * spread / np.sqrt(total))


class Covariances(NamedTuple):
    """Those of the sites' z and their standard errors, each with shape (sites, sites)."""

    values: Floats
    errors: Floats


def covariances_in(z: CoarseZ, inflation: Inflation) -> Covariances:
    """Estimate them from how often the signs agree, or NaN where two share too few variants.

    Each site's signs are centred as it wrote them, since effects that were rounded to 0 would
    otherwise agree everywhere.
    """
    is_held = (z.signs != 0).astype(np.float32)
    signs = ((z.cells >= 0) * np.float32(2) - 1) * is_held
    signs -= signs.sum(axis=1, keepdims=True) / np.maximum(is_held.sum(axis=1, keepdims=True), 1)
    signs *= z.signs
    products, shared = (
        np.array([m[:, r] @ m[:, r].T for r in z.regions]) for m in (signs, is_held)
    )
    agreement, error = _ratio_with_error(products, shared, 1)
    np.fill_diagonal(agreement, np.nan)
    scale = np.sqrt(np.outer(inflation.factors, inflation.factors))
    return Covariances(np.sin(math.pi / 2 * agreement) * scale, math.pi / 2 * error * scale)


def inflated_sites(
    inflation: Inflation, sizes: Iterable[Floats], covariances: Covariances | None = None
) -> list[int]:
    """Return the sites whose λ is beyond what the trait explains, by each measure of `sizes`.

    The trait shows in the others' λ, and in any `covariances`, which two biased sites lack. Without
    a measure, any site may be ten times as large as another.
    """
    factors, errors = inflation
    is_other = ~np.isnan(factors) & ~np.eye(len(factors), dtype=bool)
    ratios: list[Floats] = [np.outer(own, 1 / own) for own in sizes]
    explained = np.zeros(len(factors))
    for ratio in ratios or [
        10 * np.ones_like(is_other, np.float64)
    ]:  # Of a row's site to a column's.
        theirs = _MORE_HERITABLE * _upper_slope(factors - 1, factors * errors, is_other / ratio)
        if covariances is not None:
            shares, reach = ~np.isnan(covariances.values) / ratio, ratio**-0.5
            shown = _upper_slope(
                np.abs(covariances.values) * reach, covariances.errors * reach, shares
            )
            theirs = np.fmin(theirs, _LESS_SHARED * shown)
        explained = np.maximum(explained, theirs)
    return np.flatnonzero(factors > (1 + explained) * _MORE_INFLATED * np.exp(3 * errors)).tolist()


def _upper_slope(values: Floats, errors: Floats, sizes: Floats) -> Floats:
    """Return each row's sum of `values` over that of its `sizes`, with two standard errors added.

    Only the entries with a size above 0 count, and a row without any gives NaN.
    """
    total, variance = (np.where(sizes > 0, one, 0).sum(axis=1) for one in (values, errors**2))
    size = np.where(sizes.any(axis=1), sizes.sum(axis=1), np.nan)
    return np.asarray((np.maximum(total, 0) + 2 * np.sqrt(variance)) / size)


def overlapping_pairs(
    inflation: Inflation, covariances: Covariances
) -> list[tuple[int, int, float]]:
    """Return the pairs of sites whose z correlate beyond the trait, and by how much, most first."""
    factors, errors = inflation
    reach = np.sqrt(np.maximum(factors - 1, 0) + 2 * factors * errors)
    excess = covariances.values - np.outer(reach, reach)
    is_beyond = np.triu(excess > _LEAST_CORRELATION + 4 * covariances.errors, 1)
    excess /= np.sqrt(np.outer(factors, factors))
    pairs = [(i, j, float(excess[i, j])) for i, j in np.argwhere(is_beyond).tolist()]
    return sorted(pairs, key=lambda pair: -pair[2])
