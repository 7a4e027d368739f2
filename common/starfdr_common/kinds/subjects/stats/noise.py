"""The noise that hides a site's counts in a sealed sum: an adjustment for secret covariates."""

from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import blocks
from starfdr_common.kinds.subjects.stats.products import Products, cholesky_factor
from starfdr_common.stats.noise import normals

_ROWS_AT_ONCE = 4096


def secret_covariates(features: int, sites: int) -> int:
    """Return for how many each site adjusts, so that the sum has at least one for each feature."""
    return -(-features // sites)


def adjusted(products: Products, count: int, secret: bytes) -> Products:
    """Return the cross-products after projecting out `count` standard normal covariates.

    Such covariates G look alike in any orthonormal basis of the residuals. So no row is needed: in
    the basis of the Cholesky factor R, the products become R'R - R'G (G'G)^-1 G'R. The outcome
    comes last in R, so another outcome of the same subjects leaves the features' noise as it was.
    """
    matrix = products.matrix
    lengths = np.sqrt(matrix.diagonal())
    units = np.where(lengths > 0, lengths, 1)
    factor = cholesky_factor(matrix / np.outer(units, units))
    factor = (factor * units[:, np.newaxis]).T[factor.diagonal() > 0]
    gram, cross = np.zeros((count, count)), np.zeros((count, len(matrix)))
    for rows in blocks(products.freedom, _ROWS_AT_ONCE):
        covariates = normals(secret, str(rows.start), (rows.stop - rows.start, count))
        gram += covariates.T @ covariates
        cross += covariates[: len(factor[rows])].T @ factor[rows]
    explained = np.linalg.solve(np.linalg.cholesky(gram), cross)
    left = matrix - explained.T @ explained
    return replace(products, matrix=left, freedom=products.freedom - count)
