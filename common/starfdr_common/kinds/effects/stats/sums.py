"""A meta-analysis from three sums for each hypothesis: those of a², of a z, and of z².

a is a row's weight. For fixed effects it is 1 / se, so they are the sums of w, w β and w β².
"""

from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.effects.stats.site import SiteEffects, z_and_weights
from starfdr_common.stats.fixed_point import SCALE

SummedModel: TypeAlias = Literal["fixed", "stouffer"]

FEWEST_UNITS = 1 << 14  # A weight of fewer has under four digits.


def _units(scale: int) -> Floats:
    """What 1 is sent as, in each sum. A change in the effects' unit leaves z² as it is."""
    return np.array([[2.0**scale], [2.0 ** ((scale + SCALE) // 2)], [2.0**SCALE]])


def terms_of(effects: SiteEffects, model: SummedModel) -> Floats:
    """One site's part in the three sums."""
    has_sizes = "n" in effects.numbers
    z, weights = z_and_weights(effects.numbers, "se" if model == "fixed" else "")
    if weights is not None:
        return np.stack([weights * weights, weights * z, z * z])
    sizes = effects.numbers["n"] if has_sizes else np.full(len(z), effects.survey.n or 1.0)
    return np.stack([sizes, np.sqrt(sizes) * z, z * z])


def in_units(terms: Floats, scale: int) -> Floats:
    """A weight rounds up, so a coarse one makes its pooled z smaller, and is never 0."""
    scaled = terms * _units(scale)
    return np.stack([np.ceil(scaled[0]), *np.rint(scaled[1:])])


def pooled(sums: Ints, model: SummedModel, scale: int) -> dict[str, Floats]:
    """As `pooling.pooled`. For Stouffer's method, "n" holds the summed weights."""
    weights, weighted, squares = sums / _units(scale)
    z = weighted / np.sqrt(weights)
    found = {"z": z, "cochran_q": np.maximum(squares - z * z, 0)}
    if model == "stouffer":
        return found | {"n": weights}
    return found | {"effect": weighted / weights, "se": 1 / np.sqrt(weights)}
