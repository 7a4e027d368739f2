"""The fixed grid of a sealed histogram. It needs no look at the data."""

from dataclasses import dataclass
from decimal import Context
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.lazy import cached_property
from starfdr_common.kinds.signed.stats.scores import magnitudes
from starfdr_common.stats.ranked import SMALLEST

# "low-scores" are those of which the lower are better.
GridOf: TypeAlias = Literal["signed", "scores", "low-scores", "p-values"]


@dataclass(frozen=True)
class Grid:
    """So many `steps` to each doubling, from 2^lowest to 2^highest."""

    of: GridOf
    steps: int
    lowest: int
    highest: int

    @cached_property
    def sizes(self) -> Floats:
        """In decimal arithmetic, so that every machine has the very same floats."""
        exact = Context(prec=40)
        within = [float(exact.power(2, exact.divide(at, self.steps))) for at in range(self.steps)]
        doublings = np.arange(self.lowest, self.highest)[:, np.newaxis]
        return np.append(np.ldexp(within, doublings), 2.0**self.highest)

    @cached_property
    def points(self) -> Floats:
        """Ascending. A magnitude rounds down to one of them, and a p-value up.

        Scores may be negative, so their grid also holds the magnitudes of the negative sizes.
        """
        if self.of == "p-values":
            return np.union1d(self.sizes, np.arange(11) / 10)  # A report counts them in tenths.
        parts = [np.array([SMALLEST]), self.sizes]
        if self.of != "signed":
            parts.append(magnitudes(np.append(-self.sizes, 0)))
        if self.of == "low-scores":
            parts.append(magnitudes(-self.sizes, lower_is_better=True))
        return np.unique(np.concatenate(parts))
