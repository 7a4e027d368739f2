"""Grouping discoveries into loci, by their distance alone."""

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.kinds.effects.stats.variants import place_keys


def loci_of(chromosomes: Ints, positions: Ints, reach: int) -> tuple[Ints, Ints]:
    """Return each discovery's locus from 1, and 1 for those that lead theirs, or else 0.

    The discoveries go from the strongest. Each that is in no locus yet leads a new one, which takes
    all others within `reach` bases that are in none. A discovery without a place has the locus 0.
    """
    keys = place_keys(chromosomes, positions)
    order = keys.argsort()
    along = keys[order]
    starts = along.searchsorted(keys - np.minimum(positions, reach))
    stops = along.searchsorted(np.minimum(keys + reach, keys | 0xFFFFFFFF), side="right")
    loci, leads = np.zeros((2, len(keys)), dtype=np.int32)
    count = 0
    for at in np.flatnonzero(chromosomes).tolist():
        if not loci[at]:
            count += 1
            near = order[starts[at] : stops[at]]
            loci[near[loci[near] == 0]], leads[at] = count, 1
    return loci, leads
