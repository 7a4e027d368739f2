"""A table's cross-products [X y]'[X y], which are sufficient statistics for a linear model."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints

# Disclosure limits for a running site: the fewest rows in which a column may differ from its most
# common value, and the fewest rows in all.
LEAST_CELL, LEAST_ROWS = 3, 10
# The degrees of freedom that a site's own fit must leave, for its noise to be estimated.
ENOUGH_FREEDOM = 30
# A column is collinear if the others explain all but this share of its variance.
_COLLINEAR = 1e-8
_COLLINEAR_IF_ROUNDED = 1e-5  # Products in fixed point may have just six digits.


@dataclass(frozen=True, eq=False)
class Products:
    """One table's cross-products, after centring and projecting out any covariates.

    `matrix` is [X y]'[X y], with shape (p + 1, p + 1). `rows` counts the rows used, and `freedom`
    their remaining degrees of freedom. `missing` and `rare` count the rows dropped for a missing
    value and for a rare feature. `labels` holds the two values of a binary outcome, and
    `covariates` counts the columns that were projected out.
    """

    features: tuple[str, ...]
    matrix: Floats
    rows: int
    freedom: int
    missing: int = 0
    rare: int = 0
    outcome: str = ""
    labels: tuple[str, ...] = ()
    covariates: int = 0


def basis_of(covariates: Floats) -> Floats:
    """Return an orthonormal basis of the intercept and the covariates, with shape (rows, rank)."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    vectors, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    constant = np.full(len(covariates), len(covariates) ** -0.5)
    is_kept = singular_values > 1e-9 * singular_values.max(initial=0)
    return np.column_stack([constant, vectors[:, is_kept]])


def residuals_of(columns: Floats, basis: Floats) -> Floats:
    """Return the columns with a basis from `basis_of` projected out.

    A column of which only rounding error would remain becomes exactly 0.
    """
    residuals: Floats = columns - columns[0]  # A constant becomes exactly 0, however large.
    residuals -= residuals.mean(axis=0)
    if basis.shape[1] > 1:
        before = np.einsum("ij,ij->j", residuals, residuals)
        residuals -= basis @ (basis.T @ residuals)
        residuals[:, np.einsum("ij,ij->j", residuals, residuals) <= _COLLINEAR * before] = 0
    return residuals


def rarely_differing(columns: Floats) -> Bools:
    """Mark the cells that differ from their column's mode, in columns where fewer than three do."""
    # If at most two rows differ from a column's mode, the median of any five rows is that mode.
    mode = np.median(columns[: 2 * LEAST_CELL - 1], axis=0)
    differs: Bools = columns != mode
    return np.asarray(differs & (differs.sum(axis=0) < LEAST_CELL))


def without_rare(columns: Floats) -> Ints:
    """Return the rows to keep, so that each column is constant or differs in at least three rows.

    The cross-products of a feature that only one subject has would reveal that subject's row.
    Dropping rows stops once fewer than `LEAST_ROWS` remain.
    """
    rows = np.arange(len(columns))
    while (
        len(rows) >= LEAST_ROWS and (is_rare := rarely_differing(columns[rows]).any(axis=1)).any()
    ):
        rows = rows[~is_rare]
    return rows


def cholesky_factor(correlations: Floats, tolerance: float = _COLLINEAR) -> Floats:
    """Return the lower Cholesky factor of a correlation matrix that may be singular.

    A variable whose residual variance is at most `tolerance` gets a column of zeros.
    """
    factor = np.zeros(correlations.shape)
    for j in range(len(factor)):
        column = correlations[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > tolerance:
            factor[j:, j] = column / np.sqrt(column[0])
    return factor


class Standardized(NamedTuple):
    """Cross-products of some features scaled to unit length, with the outcome left unscaled.

    `places` holds the features' indices in the table, and `lengths` their norms before scaling.
    `correlations` is X'X, `products` is X'y, and `outcome_squares` is y'y.
    """

    places: Ints
    lengths: Floats
    correlations: Floats
    products: Floats
    outcome_squares: float

    @classmethod
    def of(cls, matrix: Floats, places: Ints | None = None) -> "Standardized":
        """Standardize [X y]'[X y] for the features at `places`: by default, all that vary."""
        places = np.flatnonzero(matrix.diagonal()[:-1] > 0) if places is None else places
        lengths = np.sqrt(matrix.diagonal()[places])
        correlations = matrix[np.ix_(places, places)] / np.outer(lengths, lengths)
        return cls(places, lengths, correlations, matrix[places, -1] / lengths, matrix[-1, -1])

    def independent(self, tolerance: float = _COLLINEAR) -> Ints:
        """Return the indices of the features that are not linear combinations of earlier ones."""
        return self.places[cholesky_factor(self.correlations, tolerance).diagonal() > 0]

    def nearly_determined(self) -> Ints:
        """Return the indices of the features of which the others explain over 99.9%.

        Such features make every knockoff more like its original, which costs power.
        """
        return self.places[np.linalg.inv(self.correlations).diagonal() > 1000]

    def least_squares(self) -> tuple[Floats, float]:
        """Return the least-squares coefficients and the residual sum of squares.

        The sum is exactly 0 if only rounding error remains.
        """
        coefficients = np.linalg.solve(self.correlations, self.products).astype(np.float64)
        residual = float(self.outcome_squares - self.products @ coefficients)
        return coefficients, residual if residual > _COLLINEAR * self.outcome_squares else 0.0

    def generator(self, seed: int) -> np.random.Generator:
        """Return a random generator that is seeded by both `seed` and the data.

        Sites and studies thus draw independently under one seed. The data enter as seven digits of
        |X'y|^2 / y'y, which no order, name or unit of the columns changes.
        """
        invariant = self.products @ self.products / self.outcome_squares
        digest = hashlib.sha256(f"{seed} {len(self.places)} {invariant:.6e}".encode()).digest()
        return np.random.default_rng(list(digest))


def full_rank(matrix: Floats, *, is_rounded: bool = False) -> Standardized:
    """Standardize [X y]'[X y], and drop the features that are constant or collinear.

    Set `is_rounded` for a sum in fixed point, which needs a wider tolerance.
    """
    tolerance = _COLLINEAR_IF_ROUNDED if is_rounded else _COLLINEAR
    return Standardized.of(matrix, Standardized.of(matrix).independent(tolerance))


def noise_variance(matrix: Floats, freedom: int) -> float | None:
    """Return the residual variance of one site's own fit, or None if it cannot be estimated."""
    table = full_rank(matrix)
    if (spare := freedom - len(table.places)) < ENOUGH_FREEDOM:
        return None
    return table.least_squares()[1] / spare or None
