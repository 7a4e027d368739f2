"""The sums as whole numbers, whose total over the sites of a sealed study is exact."""

from dataclasses import dataclass

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.associations.stats import curves
from starfdr_common.kinds.associations.stats.subjects import FITTED_BY_LIKELIHOOD, Family
from starfdr_common.kinds.associations.stats.sums import Sums
from starfdr_common.stats import fixed_point

_FEWEST_UNITS = 1 << 16
# A total's information lies from 2^16 to 2^63 units, which leaves its standard error 24 doublings.
# A sealed curve spans those, and 24 more for the window around any one of them.
_WIDTH = 52 * curves.STEPS


def fitting_scales(sums: Sums) -> tuple[range, range]:
    """Return the scales at which a site's information fits, and those for any sums of squares."""
    information = np.concatenate([sums["information"], sums.get("variance", [])])
    squares = sums.get("squares", np.ones(1))
    return _scales(information, 0), _scales(squares, 0.1)  # A few genes may be all but constant.


def _scales(values: Floats, neglected: float) -> range:
    positive = values[values > 0] if values.any() else np.ones(1)
    smallest = float(np.quantile(positive, neglected))
    return fixed_point.fitting_scales(smallest, positive.max(), _FEWEST_UNITS)


@dataclass(frozen=True)
class FixedPoint:
    """A study's table, which has a row of `width` numbers for each feature."""

    family: Family
    has_totals: bool
    scale: int
    response_scale: int

    @property
    def _exponents(self) -> dict[str, int]:
        """The binary digits after the point of each sum, in their order. Any slopes are last."""
        scale, response = self.scale, self.response_scale
        if self.family in FITTED_BY_LIKELIHOOD:
            variance = {"variance": scale} if self.family == "cox" else {}
            slope = (scale + fixed_point.SCALE) // 2
            return {"n": 0, "information": scale, **variance, "score": slope, "slopes": slope}
        products = {"information": scale, "squares": response, "score": (scale + response) // 2}
        totals = {"total": 12} if self.has_totals else {}
        return {"n": 0, "freedom": 0, **products, "variance": scale + response - 54, **totals}

    @property
    def width(self) -> int:
        return len(self._exponents) + (2 * _WIDTH - 1) * ("slopes" in self._exponents)

    def _window(self, count: int) -> Ints:
        """Return where every curve starts, which is low enough for the largest information."""
        return curves.pooled_window(np.full(count, 2.0 ** (63 - self.scale)))

    def units(self, sums: Sums) -> Floats:
        """Return one site's table, rounded to whole numbers."""
        count = len(sums["n"])
        if "slopes" in sums:
            sums = sums | {"slopes": curves.in_window(sums, self._window(count), _WIDTH)}
        columns = [sums[name].reshape(count, -1) * 2.0**to for name, to in self._exponents.items()]
        return np.asarray(np.rint(np.hstack(columns)))

    def total(self, table: Ints) -> Sums:
        """Return the total of the sites' sums, with any curves in their pooled windows."""
        total: Sums = {}
        table = table.reshape(-1, self.width)
        for at, (name, exponent) in enumerate(self._exponents.items()):
            units = table[:, at:].reshape(-1, 2, _WIDTH) if name == "slopes" else table[:, at]
            total[name] = units * 2.0**-exponent
        if "slopes" in total:
            first, wide = curves.pooled_window(total["information"]), self._window(len(table))
            slopes = curves.in_window(total | {"first": wide}, first, curves.POOLED_WIDTH)
            total |= {"first": first, "slopes": slopes}
        return total
