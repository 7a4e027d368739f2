"""Comparing each site's allele frequencies with the other sites', by their bins."""

from collections.abc import Mapping

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.kinds.effects.stats.variants import FREQUENCY_BINS

_SAMPLE = 100_000
# For so many bins at each end: how many variants must lie at opposite ends, and which share of
# those at either. Between ancestries, some alleles that are below 0.2 here are above 0.8 there.
_CLEAR, _EXTREME = (8, 5, 0.5), (4, 8, 0.15)


def grids_of(bins: Mapping[str, Ints]) -> dict[str, Ints]:
    """Count a sample of each site's variants by the bin of the others' mean, and by its own.

    `bins` go by hypothesis, with 0 for none. Each grid has shape (others' bins, own bins).
    """
    sample = {name: own[:: len(own) // _SAMPLE + 1].astype(np.int32) for name, own in bins.items()}
    total = np.sum(list(sample.values()), axis=0)
    holders = np.count_nonzero(list(sample.values()), axis=0)
    grids: dict[str, Ints] = {}
    for name, own in sample.items():
        shared = (own > 0) & (holders > 1)
        others = np.rint((total - own)[shared] / (holders[shared] - 1)).astype(np.int32)
        cells = (others - 1) * FREQUENCY_BINS + own[shared] - 1
        grids[name] = np.bincount(cells, minlength=FREQUENCY_BINS**2).reshape(FREQUENCY_BINS, -1)
    return grids


def opposed_frequencies(bins: Mapping[str, Ints], *, are_exact_bins: bool = True) -> list[str]:
    """Return the sites whose frequencies are those of the other allele.

    The worst is set aside before the rest are compared again. Of the last two, either may be wrong.
    """
    rules = [_CLEAR, _EXTREME] if are_exact_bins else [_CLEAR]
    rest, opposed = dict(bins), []
    while len(rest) > 1:
        grids = grids_of(rest)
        counts = {
            name: max(_opposing(grid, *rule) for rule in rules) for name, grid in grids.items()
        }
        if not counts[worst := max(counts, key=counts.__getitem__)]:
            break
        for name in list(rest) if len(rest) == 2 else [worst]:
            opposed.append(name)
            del rest[name]
    return sorted(opposed)


def _opposing(grid: Ints, ends: int, fewest: int, share: float) -> int:
    """Count the variants at opposite ends, or return 0 if those are too few."""
    opposing = int(grid[:ends, -ends:].sum() + grid[-ends:, :ends].sum())
    agreeing = int(grid[:ends, :ends].sum() + grid[-ends:, -ends:].sum())
    return opposing if opposing >= max(fewest, share * (opposing + agreeing)) else 0
