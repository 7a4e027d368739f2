"""The fixed grid on which a sealed study counts its statistics. It does not depend on the data."""

from dataclasses import dataclass
from decimal import Context
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import cached_property
from starfdr_common.kinds.signed.stats.scores import magnitudes
from starfdr_common.stats.ranked import SMALLEST

# What the grid is for. With "low-scores", a lower score is a better one.
GridOf: TypeAlias = Literal["signed", "scores", "low-scores", "p-values"]
_CROWDED_SHARE, _CROWDED_VALUES = 0.1, 5


@dataclass(frozen=True)
class Grid:
    """A geometric grid from 2^lowest to 2^highest, with `steps` points for each doubling."""

    of: GridOf
    steps: int
    lowest: int
    highest: int

    @cached_property
    def sizes(self) -> Floats:
        """The powers 2^(k / steps), computed in decimal so that all machines agree on them."""
        exact = Context(prec=40)
        within = [float(exact.power(2, exact.divide(k, self.steps))) for k in range(self.steps)]
        doublings = np.arange(self.lowest, self.highest)[:, np.newaxis]
        return np.append(np.ldexp(within, doublings), 2.0**self.highest)

    @cached_property
    def points(self) -> Floats:
        """All grid points in ascending order. A magnitude rounds down to one, and a p-value up.

        Scores may be zero or negative, so their grid also holds the magnitudes to which 0 and the
        negated `sizes` map.
        """
        if self.of == "p-values":
            return np.union1d(self.sizes, np.arange(11) / 10)  # A report counts them in tenths.
        parts = [np.array([SMALLEST]), self.sizes]
        if self.of != "signed":
            parts.append(magnitudes(np.append(-self.sizes, 0)))
        if self.of == "low-scores":
            parts.append(magnitudes(-self.sizes, lower_is_better=True))
        return np.unique(np.concatenate(parts))

    @property
    def ends(self) -> str:
        return f"from {self.sizes[0]:.3g} to {self.sizes[-1]:.4g}"

    def resolves(self, step: int) -> bool:
        """Test whether the step from the point with this index is one within the grid's range."""
        points = self.points
        return step + 1 < len(points) and bool(points[step + 1] <= 2.001 * points[step])


def crowded_step(magnitudes: Floats, points: Floats, counts: Ints) -> int | None:
    """Return the index of a step whose ties could cost many discoveries, if there is one.

    Such a step holds both signs, and a tenth of the values even if equal ones count once. The
    smaller half of the `magnitudes`, which ascend, lies below any threshold and may be tied.
    """
    ends = np.append(magnitudes.searchsorted(points), len(magnitudes))
    most = max(_CROWDED_SHARE * len(magnitudes), _CROWDED_VALUES)
    suspects = counts.all(axis=0) & (counts.sum(axis=0) > most) & (2 * ends[1:] > len(magnitudes))
    for step in np.flatnonzero(suspects).tolist():
        if len(np.unique(magnitudes[ends[step] : ends[step + 1]])) > most:
            return int(step)
    return None
