"""Which p-values are discoveries. All work is on their logarithms, so that 1e-400 survives."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.p_values.stats.bh import Adjust, harmonic

LOG_HALF = math.log(0.5)
_ROUNDING = 1e-12  # A p-value that lies on the line passes, though it went through z and back.


@dataclass(frozen=True)
class Criterion:
    """A step-up procedure at `alpha` among so many `hypotheses`, or else the cut `p_below`.

    Each is monotone: lower p-values never select less. `large` counts the p-values above a half,
    which only Storey's procedure needs.
    """

    hypotheses: int
    alpha: Fraction
    adjust: Adjust
    p_below: float | None

    @property
    def counts_large(self) -> bool:
        return self.adjust == "storey" and self.p_below is None

    def _tests(self, large: int) -> float:
        if self.adjust == "storey":
            return 2.0 * (1 + large)
        return self.hypotheses * (float(harmonic(self.hypotheses)) if self.adjust == "by" else 1.0)

    def log_q(self, ascending: Floats, large: int) -> Floats:
        """The adjusted p-values. Given just the smallest p-values, those up to alpha are exact."""
        ratios = ascending + np.log(self._tests(large) / np.arange(1, len(ascending) + 1))
        if self.adjust == "storey":
            ratios[ascending > LOG_HALF] = 0
        return np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 0)

    def count(self, ascending: Floats, large: int) -> int:
        """How many of these are selected. They must hold every p-value that could be."""
        if self.p_below is not None:
            return int(ascending.searchsorted(math.log(self.p_below) - _ROUNDING))
        log_q = self.log_q(ascending, large)
        return int(log_q.searchsorted(math.log(self.alpha) + _ROUNDING, side="right"))

    def threshold(self, discoveries: int, large: int) -> float:
        if self.p_below is not None:
            return self.p_below
        on_the_line = float(self.alpha * discoveries / Fraction(self._tests(large)))
        return min(on_the_line, 0.5 if self.counts_large else 1.0)
