"""Stops for an open site whose own effects show another unit or coding than the others have."""

from collections.abc import Mapping

import numpy as np

from starfdr_common.kinds.associations.methods.checks import OTHER_UNIT, SUSPECT, Units, other_scale
from starfdr_common.kinds.associations.outline import Model
from starfdr_common.kinds.associations.stats.pooling import own_z, pooled, total_of
from starfdr_common.kinds.associations.stats.sums import Sums, at
from starfdr_common.results.notices import Notice
from starfdr_common.stats.disagreement import CLEAR_Z, of_the_others, opposed_sites, sign_counts

_CLEAR, _LIKELY = 4.5, 3.5  # In standard errors.
_LEAST_RATIO = 1.8
# The mix of cases can make a skewed feature's spread several times as wide. Below this ratio, it
# takes the sites' effects to show another unit.
_PLAIN_RATIO = 7


def stops(each: Mapping[str, Sums], model: Model, units: Units) -> list[Notice]:
    """Return at most one stop. `each` site's sums are aligned, and in the order of `units`."""
    sites, z = [*each], np.array([own_z(sums) for sums in each.values()])
    if len(sites) < 2:
        return []
    if plain := units.plain_stops(0 if model.is_of_genes else _PLAIN_RATIO):
        return plain
    if opposed := opposed_sites(sign_counts(z, CLEAR_Z), z.shape[1]):
        return [Notice("opposite-signs", [sites[place] for place in opposed])]
    if model.is_of_genes:
        return []
    others = of_the_others(z)
    if len(flipped := np.argwhere((np.minimum(abs(z), abs(others)) > _CLEAR) & (z * others < 0))):
        site, column = flipped[0].tolist()
        how = f"At {sites[site]!r} its effect has the opposite sign."
        return [
            other_scale(sites if len(sites) == 2 else [sites[site]], how, units.columns[column])
        ]
    for column in np.flatnonzero(units.gaps[:-1] >= SUSPECT).tolist():
        wide, narrow = (at(each[sites[of[column]]], [column]) for of in (units.wide, units.narrow))
        least = _LIKELY if units.gaps[column] >= OTHER_UNIT else _CLEAR
        if _follows_spread(wide, narrow, model, units.ratio(column), least):
            return [units.stop(column)]
    return [units.stop(-1)] if units.gaps[-1] >= OTHER_UNIT else []


def _follows_spread(wide: Sums, narrow: Sums, model: Model, ratio: float, least: float) -> bool:
    """Test whether two sites' effects differ by `least` errors, but not once one is rescaled."""
    fits = [pooled(total_of([s], s["information"]), model.family, 1) for s in (wide, narrow)]
    (small, small_se), (large, large_se) = (
        (f.estimates.effect[0], f.estimates.se[0]) for f in fits
    )
    if not np.isfinite([small, large]).all():
        return False
    before, after = (abs(large - k * small) / np.hypot(large_se, k * small_se) for k in (1, ratio))
    return bool(before > max(least, 2 * after) and abs(large) > _LEAST_RATIO * abs(small))
