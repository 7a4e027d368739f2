"""Meta-analysis from three sums over the sites, for a sealed study: those of a², a z and z².

a is a row's weight. For fixed effects it is 1 / se, so with w = 1 / se² these are the sums of w, w
β and w β².
"""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.effects.stats.site import SiteEffects, z_and_weights
from starfdr_common.stats.fixed_point import SCALE

SummedModel: TypeAlias = Literal["fixed", "stouffer"]

FEWEST_UNITS = 1 << 14  # A smaller weight in fixed point has under four significant digits.


def _scale_factors(scale: int) -> Floats:
    """Return the fixed-point factor of each sum, with shape (3, 1).

    z² does not depend on the effects' unit, so its factor does not depend on `scale`.
    """
    return np.array([[2.0**scale], [2.0 ** ((scale + SCALE) // 2)], [2.0**SCALE]])


def terms_of(effects: SiteEffects, model: SummedModel) -> Floats:
    """Return one site's terms a², a z and z², with shape (3, rows)."""
    has_sample_sizes = "n" in effects.numbers
    z, weights = z_and_weights(effects.numbers, "se" if model == "fixed" else "")
    if weights is not None:
        return np.stack([weights * weights, weights * z, z * z])
    sizes = effects.numbers["n"] if has_sample_sizes else np.full(len(z), effects.survey.n or 1.0)
    return np.stack([sizes, np.sqrt(sizes) * z, z * z])


def in_units(terms: Floats, scale: int) -> Floats:
    """Convert the terms to fixed point, as floats that hold whole numbers.

    a² is rounded up, so it is never 0, and its rounding can only make the pooled |z| smaller.
    """
    scaled = terms * _scale_factors(scale)
    return np.stack([np.ceil(scaled[0]), *np.rint(scaled[1:])])


def pooled(sums: Ints, model: SummedModel, scale: int) -> dict[str, Floats]:
    """Return the columns of `pooling.pooled` from fixed-point sums of shape (3, hypotheses).

    For Stouffer's method, "n" holds the summed a², which is the total sample size. Without the
    third row of sums, there is no "cochran_q".
    """
    weights, weighted, *squares = sums / _scale_factors(scale)[: len(sums)]
    z = weighted / np.sqrt(weights)
    columns = {"z": z} | ({"cochran_q": np.maximum(squares[0] - z * z, 0)} if squares else {})
    if model == "stouffer":
        return columns | {"n": weights}
    return columns | {"effect": weighted / weights, "se": 1 / np.sqrt(weights)}
