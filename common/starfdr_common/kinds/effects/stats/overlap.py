"""The correlation of z that shared subjects cause, estimated as METAL does.

Only the variants with |z| < 1 at both sites count, since those are mostly nulls. The estimate
maximizes the likelihood of a standard bivariate normal that is truncated to that square.
"""

import math

import numpy as np

from starfdr_common.base.arrays import Floats

FEWEST_SMALL = 500  # With fewer variants in the square, the standard error is above 0.15.
_CORRELATIONS = np.linspace(0, 0.999, 1000)  # A negative one counts as 0, which is conservative.


def moments_of(z: Floats, weights: Floats) -> Floats:
    """Return the count, the sum of products and that of squares, with shape (3, sites, sites).

    `z` and `weights` are as in `pooling`. The moments of separate blocks of variants can be added.
    """
    is_small = ((weights > 0) & (np.abs(z) < 1)).astype(np.float64)
    small = z * is_small
    squares = (small * small) @ is_small.T
    return np.stack([is_small @ is_small.T, small @ small.T, squares + squares.T])


def correlations_of(moments: Floats) -> Floats:
    """Return the sites' matrix of correlations, from the sum of `moments_of`."""
    from scipy.special import ndtr

    rho, rest = _CORRELATIONS, 1 - _CORRELATIONS**2
    x, widths = np.polynomial.legendre.leggauss(200)
    upper, lower = (ndtr((edge - np.outer(x, rho)) / np.sqrt(rest)) for edge in (1, -1))
    in_the_square = (widths * np.exp(-x * x / 2) / math.sqrt(2 * math.pi)) @ (upper - lower)
    each = np.log(rest) / 2 + np.log(in_the_square)

    def best(count: float, products: float, squares: float) -> float:
        return float(rho[((squares - 2 * rho * products) / (2 * rest) + count * each).argmin()])

    found: Floats = np.vectorize(best)(*moments)
    np.fill_diagonal(found, 1)
    return found


def widening_of(weights: Floats, correlations: Floats) -> Floats:
    """Return each pooled statistic's variance, over what independent sites would give it."""
    variances = (weights * (correlations @ weights)).sum(axis=0)
    return np.asarray(variances / (weights * weights).sum(axis=0))
