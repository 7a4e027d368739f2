"""Selection from pooled p-values. All work is on their logs, so that 1e-400 does not underflow."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.p_values.stats.bh import Adjust, harmonic

LOG_HALF = math.log(0.5)
_ROUNDING = 1e-12  # Lets a p-value on the BH line pass, although it went through z and back.


@dataclass(frozen=True)
class Criterion:
    """A selection rule: a step-up procedure at `alpha`, or the fixed cutoff `p_below` if given.

    `hypotheses` is the number of tests m. Each rule is monotone, so lowering a p-value never
    selects less. In the methods, `ascending` holds sorted log p-values, and `large` counts the
    p-values above 1/2, which only Storey's procedure uses.
    """

    hypotheses: int
    alpha: Fraction
    adjust: Adjust
    p_below: float | None

    @property
    def counts_large(self) -> bool:
        """Whether the rule needs the number of p-values above 1/2."""
        return self.adjust == "storey" and self.p_below is None

    def _effective_tests(self, large: int) -> float:
        """Return what alpha is divided by in the slope: m, m * harmonic(m), or Storey's m * pi0."""
        if self.adjust == "storey":
            return 2.0 * (1 + large)
        return self.hypotheses * (float(harmonic(self.hypotheses)) if self.adjust == "by" else 1.0)

    def log_q(self, ascending: Floats, large: int) -> Floats:
        """Return the logs of the adjusted p-values.

        `ascending` may hold only the smallest p-values. The results up to alpha are still exact.
        """
        ratios = ascending + np.log(self._effective_tests(large) / np.arange(1, len(ascending) + 1))
        if self.adjust == "storey":
            ratios[ascending > LOG_HALF] = 0
        return np.minimum(np.minimum.accumulate(ratios[::-1])[::-1], 0)

    def count(self, ascending: Floats, large: int) -> int:
        """Return the number of discoveries. `ascending` must hold every candidate."""
        if self.p_below is not None:
            return int(ascending.searchsorted(math.log(self.p_below) - _ROUNDING))
        log_q = self.log_q(ascending, large)
        return int(log_q.searchsorted(math.log(self.alpha) + _ROUNDING, side="right"))

    def threshold(self, discoveries: int, large: int) -> float:
        """Return the cutoff on p-values that belongs to this number of discoveries."""
        if self.p_below is not None:
            return self.p_below
        on_the_line = float(self.alpha * discoveries / Fraction(self._effective_tests(large)))
        return min(on_the_line, 0.5 if self.counts_large else 1.0)
