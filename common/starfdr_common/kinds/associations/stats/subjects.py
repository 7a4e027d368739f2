"""One site's subjects as arrays, from which all its sums are made."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.subjects.stats.products import basis_of

Family = Literal["linear", "logistic", "cox", "limma"]
FITTED_BY_LIKELIHOOD: tuple[Family, ...] = ("logistic", "cox")


@dataclass(frozen=True, eq=False)
class Subjects:
    """The n subjects who have the outcome and all covariates.

    `features` has shape (m, n), with NaN for a missing value, and `covariates` has shape (n, q).
    An outcome with two values is 0 or 1. `columns` numbers the table's column of each feature, so
    it is the same for all values of one text.
    """

    family: Family
    features: Floats
    columns: Ints
    outcome: Floats
    covariates: Floats
    times: Floats | None = None

    @cached_property
    def basis(self) -> Floats:
        """The intercept and the covariates as orthonormal columns, with shape (n, rank)."""
        return basis_of(self.covariates)

    def at(self, rows: Ints) -> Subjects:
        """Return these subjects alone."""
        return replace(
            self,
            features=np.ascontiguousarray(self.features[:, rows]),
            outcome=self.outcome[rows],
            covariates=self.covariates[rows],
            times=None if self.times is None else self.times[rows],
        )

    def complete(self) -> Subjects:
        """Return the subjects who have every feature."""
        return self.at(np.flatnonzero(~np.isnan(self.features).any(axis=0)))

    def given_the_others(self, column: int) -> Subjects:
        """Return one column's features, with all other columns added to the covariates."""
        is_own = self.columns == column
        return replace(
            self,
            features=self.features[is_own],
            columns=self.columns[is_own],
            covariates=np.hstack([self.covariates, self.features[~is_own].T]),
        )
