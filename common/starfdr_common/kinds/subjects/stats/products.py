"""A table's cross-products, which are all that a linear model needs of its rows."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints

LEAST_CELL, LEAST_ROWS = 3, 10  # For a running site's cross-products.
_NOTHING_LEFT = 1e-8  # Of a column's variance, once other columns have explained the rest.
_ONLY_ROUNDING_LEFT = 1e-5  # The same for products in fixed point, which may have just six digits.


@dataclass(frozen=True, eq=False)
class Products:
    """[X y]'[X y] as `matrix`, with the outcome last. node.proto explains the other fields."""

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
    """Orthonormal columns that span a constant and these."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    constant = np.full(len(covariates), len(covariates) ** -0.5)
    return np.column_stack([constant, vectors[:, sizes > 1e-9 * sizes.max(initial=0)]])


def residuals_of(columns: Floats, basis: Floats) -> Floats:
    """With the basis projected out. A column of which only rounding would be left becomes 0."""
    left: Floats = columns - columns[0]  # So a constant is exactly 0, whatever its size.
    left -= left.mean(axis=0)
    if basis.shape[1] > 1:
        before = np.einsum("ij,ij->j", left, left)
        left -= basis @ (basis.T @ left)
        left[:, np.einsum("ij,ij->j", left, left) <= _NOTHING_LEFT * before] = 0
    return left


def rarely_differing(columns: Floats) -> Bools:
    """The cells that differ from their column's commonest value, where under three do."""
    commonest = np.median(columns[: 2 * LEAST_CELL - 1], axis=0)  # True of just such columns.
    differs: Bools = columns != commonest
    return np.asarray(differs & (differs.sum(axis=0) < LEAST_CELL))


def without_rare(columns: Floats) -> Ints:
    """The rows to keep, so that each column is constant or differs in three rows or more.

    The products of a feature that one subject alone has would be that subject's row.
    """
    rows = np.arange(len(columns))
    while (
        len(rows) >= LEAST_ROWS and (is_rare := rarely_differing(columns[rows]).any(axis=1)).any()
    ):
        rows = rows[~is_rare]
    return rows


class Standardized(NamedTuple):
    """The products of some features at unit length, and of the outcome as it is.

    `places` say which features those are, and `lengths` what they were divided by.
    """

    places: Ints
    lengths: Floats
    correlations: Floats
    products: Floats
    outcome_squares: float

    @classmethod
    def of(cls, matrix: Floats, places: Ints | None = None) -> "Standardized":
        """By default, of the features that are not constant."""
        places = np.flatnonzero(matrix.diagonal()[:-1] > 0) if places is None else places
        lengths = np.sqrt(matrix.diagonal()[places])
        correlations = matrix[np.ix_(places, places)] / np.outer(lengths, lengths)
        return cls(places, lengths, correlations, matrix[places, -1] / lengths, matrix[-1, -1])

    def independent(self, nothing: float = _NOTHING_LEFT) -> Ints:
        """The places of the features that those before them do not determine."""
        count = len(self.places)
        factor, kept = np.zeros((count, count)), np.zeros(count, dtype=bool)
        for at in range(count):
            column = self.correlations[at:, at] - factor[at:, :at] @ factor[at, :at]
            if column[0] > nothing:
                factor[at:, at], kept[at] = column / np.sqrt(column[0]), True
        return self.places[kept]

    def nearly_determined(self) -> Ints:
        """The places of the features that the others explain to 99.9%. They narrow every gap."""
        return self.places[np.linalg.inv(self.correlations).diagonal() > 1000]

    def least_squares(self) -> tuple[Floats, float]:
        """The coefficients and the residual sum of squares, which is 0 if only rounding is left."""
        coefficients = np.linalg.solve(self.correlations, self.products).astype(np.float64)
        left = float(self.outcome_squares - self.products @ coefficients)
        return coefficients, left if left > _NOTHING_LEFT * self.outcome_squares else 0.0

    def generator(self, seed: int) -> np.random.Generator:
        """It depends on the data too, so sites and studies draw independently under one seed.

        It takes a few digits of a figure that no order, name or unit changes.
        """
        figure = self.products @ self.products / self.outcome_squares
        digest = hashlib.sha256(f"{seed} {len(self.places)} {figure:.6e}".encode()).digest()
        return np.random.default_rng(list(digest))


def full_rank(matrix: Floats, *, is_rounded: bool = False) -> Standardized:
    """Without the features that are constant, or that others determine."""
    nothing = _ONLY_ROUNDING_LEFT if is_rounded else _NOTHING_LEFT
    return Standardized.of(matrix, Standardized.of(matrix).independent(nothing))
