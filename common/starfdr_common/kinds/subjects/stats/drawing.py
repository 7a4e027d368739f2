"""Drawing knockoffs: fixed-X ones from cross-products alone, and Gaussian ones from few rows."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import InputError
from starfdr_common.kinds.subjects.stats.lasso import coefficient_differences
from starfdr_common.kinds.subjects.stats.products import Standardized, residuals_of

_SWEEPS = 6


def gaps_of(correlations: Floats, checkpoint: Callable[[], object] = object) -> Floats:
    """The diagonal S of minimum-reconstructability (MVR) knockoffs.

    A feature's correlation with its knockoff is 1 less its gap. Each step is the best for one gap.
    It adds a weighted square of one row to the inverse, which is applied only to the later rows.
    """
    gaps = np.full(len(correlations), min(1.0, np.linalg.eigvalsh(correlations)[0]))
    for _ in range(_SWEEPS):
        checkpoint()
        inverse, weights = np.linalg.inv(2 * correlations - np.diag(gaps)), np.zeros(len(gaps))
        for at in range(len(gaps)):
            inverse[at] += (weights[:at] * inverse[:at, at]) @ inverse[:at]
            row = inverse[at]
            length = np.sqrt(row @ row)
            change = (1 - length * gaps[at]) / (length + row[at])
            gaps[at] += change
            weights[at] = change / (1 - change * row[at])
    return gaps


def _spread(correlations: Floats, gaps: Floats) -> Floats:
    """The root of 2S - S C^-1 S, the covariance of the knockoffs given the features."""
    covariance = 2 * np.diag(gaps) - gaps[:, np.newaxis] * np.linalg.inv(correlations) * gaps
    sizes, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(sizes.clip(min=0)) @ vectors.T)


class FixedX:
    """Fixed-X knockoffs of a table with over twice as many degrees of `freedom` as features.

    Its long loops call `checkpoint`, which may raise to end the work.
    """

    def __init__(
        self, table: Standardized, freedom: int, checkpoint: Callable[[], object] = object
    ) -> None:
        self._checkpoint = checkpoint
        self._table, self._spare = table, freedom - 2 * len(table.places)
        self.coefficients, self._residual_squares = table.least_squares()
        if not self._residual_squares:
            raise InputError(
                "The features determine the outcome exactly, so there is no noise to test against. "
                "If one is a copy of it, --drop that."
            )
        self.gaps = gaps_of(table.correlations, checkpoint)
        self._spread = _spread(table.correlations, self.gaps)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, float]:
        """The knockoffs' products with the outcome, and the noise that is left beside both."""
        normal, rest = rng.standard_normal(len(self.gaps)), rng.chisquare(self._spare)
        scale = self._residual_squares / (normal @ normal + rest)
        middle = self._table.products - self.gaps * self.coefficients
        noise = float(np.sqrt(scale * rest / self._spare))
        return middle + self._spread @ normal * np.sqrt(scale), noise

    def statistics(self, rng: np.random.Generator, draws: int) -> Floats:
        """W with a column for each draw, in units of the noise, which is the lasso's penalty."""
        gaps, shared = self.gaps[:, np.newaxis], self._table.correlations - np.diag(self.gaps)
        drawn = (self.draw(rng) for _ in range(draws))
        products = np.column_stack(
            [np.r_[self._table.products, own] / noise for own, noise in drawn]
        )

        def gram_times(both: Floats) -> Floats:
            halves = both.reshape(2, len(gaps), -1)
            return np.asarray(shared @ halves.sum(axis=0) + gaps * halves).reshape(both.shape)

        largest = max(np.linalg.eigvalsh(2 * shared + np.diag(self.gaps))[-1], self.gaps.max())
        return coefficient_differences(gram_times, largest, products, self._checkpoint)


def shrunken_correlations(standard: Floats) -> Floats:
    """Ledoit and Wolf's estimate, from centred columns of variance 1."""
    rows, count = standard.shape
    sample, identity = standard.T @ standard / rows, np.eye(count)
    error = (np.square(np.square(standard).sum(axis=1)).mean() - np.square(sample).sum()) / rows
    distance = np.square(sample - identity).sum()
    shrinkage = np.clip(error / distance, 1e-3, 1) if distance > 0 else 1
    return np.asarray((1 - shrinkage) * sample + shrinkage * identity)


def gaussian_statistics(
    features: Floats, outcome: Floats, basis: Floats, rng: np.random.Generator
) -> Floats:
    """W from second-order Gaussian knockoffs. The basis is projected out of both already.

    No rows are left to estimate the noise, so the outcome's own spread stands in for it.
    """
    standard = features / features.std(axis=0)
    correlations = shrunken_correlations(standard)
    gaps = gaps_of(correlations)
    knockoffs = standard - standard @ np.linalg.inv(correlations) * gaps
    knockoffs += rng.standard_normal(standard.shape) @ _spread(correlations, gaps)
    both = np.hstack([standard, residuals_of(knockoffs, basis)])
    both /= np.linalg.norm(both, axis=0)
    noise = np.sqrt(outcome @ outcome / (len(outcome) - basis.shape[1]))
    products, largest = (both.T @ outcome / noise)[:, np.newaxis], np.linalg.norm(both, 2) ** 2
    return coefficient_differences(lambda b: both.T @ (both @ b), float(largest), products)[:, 0]
