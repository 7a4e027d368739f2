"""Knockoff samplers: fixed-X from cross-products alone, and Gaussian for a table with few rows.

C is the features' correlation matrix. The diagonal matrix S holds their *gaps*: a feature's
correlation with its knockoff is 1 minus its gap. docs/methods.md gives each step.
"""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import InputError
from starfdr_common.kinds.subjects.stats.lasso import coefficient_differences
from starfdr_common.kinds.subjects.stats.products import Standardized, residuals_of

_SWEEPS = 6


def gaps_of(correlations: Floats, checkpoint: Callable[[], object] = object) -> Floats:
    """Return the diagonal of S for minimum-reconstructability (MVR) knockoffs, with shape (p,).

    It runs six sweeps of coordinate descent, in which each step is optimal for one gap. A step
    changes the inverse of 2C - S by a rank-one term, which is applied only to the later rows, as
    they are reached. Each sweep calls `checkpoint`, which may raise to cancel the work.
    """
    gaps = np.full(len(correlations), min(1.0, np.linalg.eigvalsh(correlations)[0]))
    for _ in range(_SWEEPS):
        checkpoint()
        inverse, weights = np.linalg.inv(2 * correlations - np.diag(gaps)), np.zeros(len(gaps))
        for j in range(len(gaps)):
            inverse[j] += (weights[:j] * inverse[:j, j]) @ inverse[:j]
            row = inverse[j]
            length = np.sqrt(row @ row)
            change = (1 - length * gaps[j]) / (length + row[j])
            gaps[j] += change
            weights[j] = change / (1 - change * row[j])
    return gaps


def _covariance_root(correlations: Floats, gaps: Floats) -> Floats:
    """Return the square root of 2S - S C^-1 S, the knockoffs' covariance given the features."""
    covariance = 2 * np.diag(gaps) - gaps[:, np.newaxis] * np.linalg.inv(correlations) * gaps
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(eigenvalues.clip(min=0)) @ vectors.T)


class FixedX:
    """Fixed-X knockoffs (Barber and Candès 2015), drawn from a table's cross-products alone.

    The table's degrees of `freedom` must be more than twice its number of features. Long loops call
    `checkpoint`, which may raise to cancel the work.
    """

    def __init__(
        self, table: Standardized, freedom: int, checkpoint: Callable[[], object] = object
    ) -> None:
        self._checkpoint = checkpoint
        self._table, self._residual_freedom = table, freedom - 2 * len(table.places)
        self.coefficients, self._residual_squares = table.least_squares()
        if not self._residual_squares:
            raise InputError(
                "The features determine the outcome exactly, so there is no noise to test against. "
                "If one is a copy of it, --drop that."
            )
        self.gaps = gaps_of(table.correlations, checkpoint)
        self._covariance_root = _covariance_root(table.correlations, self.gaps)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, float]:
        """Draw the knockoffs' products with the outcome, of shape (p,), and the noise's scale.

        The scale is the outcome's residual standard deviation, given both features and knockoffs.
        """
        normal = rng.standard_normal(len(self.gaps))
        chi_squared = rng.chisquare(self._residual_freedom)
        scale = self._residual_squares / (normal @ normal + chi_squared)
        mean = self._table.products - self.gaps * self.coefficients
        noise = float(np.sqrt(scale * chi_squared / self._residual_freedom))
        return mean + self._covariance_root @ normal * np.sqrt(scale), noise

    def statistics(self, rng: np.random.Generator, draws: int) -> Floats:
        """Draw knockoffs so many times, and return the lasso's W with shape (p, draws).

        W is in units of the noise's standard deviation, which is also the lasso's penalty.
        """
        gaps, shared = self.gaps[:, np.newaxis], self._table.correlations - np.diag(self.gaps)
        drawn = (self.draw(rng) for _ in range(draws))
        products = np.column_stack(
            [np.r_[self._table.products, of_knockoffs] / noise for of_knockoffs, noise in drawn]
        )

        def gram_times(coefficients: Floats) -> Floats:
            halves = coefficients.reshape(2, len(gaps), -1)
            product = np.asarray(shared @ halves.sum(axis=0) + gaps * halves)
            return product.reshape(coefficients.shape)

        # The Gram matrix has the eigenvalues of 2C - S and those of S.
        eigenvalues = np.linalg.eigvalsh(2 * shared + np.diag(self.gaps))
        max_eigenvalue = max(eigenvalues[-1], self.gaps.max())
        return coefficient_differences(gram_times, max_eigenvalue, products, self._checkpoint)


def shrunken_correlations(standard: Floats) -> Floats:
    """Return Ledoit and Wolf's shrinkage estimate of the correlation matrix, with shape (p, p).

    `standard` has shape (rows, p), and its columns have mean 0 and variance 1.
    """
    n_rows, n_features = standard.shape
    sample, identity = standard.T @ standard / n_rows, np.eye(n_features)
    error = (np.square(np.square(standard).sum(axis=1)).mean() - np.square(sample).sum()) / n_rows
    distance = np.square(sample - identity).sum()
    shrinkage = np.clip(error / distance, 1e-3, 1) if distance > 0 else 1
    return np.asarray((1 - shrinkage) * sample + shrinkage * identity)


def gaussian_statistics(
    features: Floats, outcome: Floats, basis: Floats, rng: np.random.Generator
) -> Floats:
    """Draw second-order Gaussian knockoffs, and return the lasso's W with shape (p,).

    `features` has shape (rows, p). The covariates' `basis` must already be projected out of the
    features and the outcome. No degrees of freedom are left to estimate the noise, so the outcome's
    standard deviation stands in for it.
    """
    standard = features / features.std(axis=0)
    correlations = shrunken_correlations(standard)
    gaps = gaps_of(correlations)
    knockoffs = standard - standard @ np.linalg.inv(correlations) * gaps
    knockoffs += rng.standard_normal(standard.shape) @ _covariance_root(correlations, gaps)
    augmented = np.hstack([standard, residuals_of(knockoffs, basis)])
    augmented /= np.linalg.norm(augmented, axis=0)
    noise = np.sqrt(outcome @ outcome / (len(outcome) - basis.shape[1]))
    products = (augmented.T @ outcome / noise)[:, np.newaxis]
    max_eigenvalue = float(np.linalg.norm(augmented, 2) ** 2)
    w = coefficient_differences(lambda b: augmented.T @ (augmented @ b), max_eigenvalue, products)
    return w[:, 0]
