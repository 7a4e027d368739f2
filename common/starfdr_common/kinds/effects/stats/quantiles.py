"""The pooled inflation λ, and the points of a QQ plot."""

import math
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.kinds.effects.stats.pooling import log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.site import inflation_of

_MOST = 1 << 20  # So many coarse values give λ to within 0.003.
_OFFSETS, _CLEAR_SIGNAL = 1 << 16, 4


class Bulk(NamedTuple):
    """Pooled z that are distributed as the exact ones are, with their λ.

    They stand in for all but the `top` smallest p-values, which are known better.
    """

    z: Floats
    inflation: float
    top: int


def bulk_of(middles: Floats, step: float, sites: int, top: int) -> Bulk:
    """Return the bulk for the pooled middles of the sites' cells, which have the width `step`.

    Those lie on a lattice, and have step² / 12 more variance than the exact values (Sheppard's
    correction). Each site's are spread evenly over their cells, which adds as much again, and all
    are then shrunk. That would be wrong for clear signals, so those count among the `top`.
    """
    sample = middles[:: len(middles) // _MOST + 1]
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (min(sites, 4), _OFFSETS))
    z = sample + np.resize(offsets.sum(axis=0) * (step / math.sqrt(len(offsets))), len(sample))
    top = max(top, int(np.count_nonzero(np.abs(middles) > _CLEAR_SIGNAL)))
    raw = inflation_of(z)
    inflation = max(raw - step**2 / 6, 0.0)
    return Bulk(z * math.sqrt(inflation / (raw or 1)), inflation, top)


def qq_points(log_p: Floats, side: int, bulk: Bulk | None) -> dict[str, Floats]:
    """Return the expected and the observed -log10 p of a few hundred ranks."""
    count = len(log_p)
    ranks = np.unique(np.r_[np.geomspace(1, count, 300), np.linspace(1, count, 50)].round())
    shares, ranks = (ranks - 0.5) / count, ranks.astype(np.int64)
    top = count if bulk is None else min(bulk.top, count)
    smallest = log_p if top == count else np.partition(log_p, top)[:top]
    observed = np.sort(smallest)[ranks[ranks <= top] - 1]
    if bulk is not None:
        strengths = np.sort(strengths_of(bulk.z, side).astype(np.float32))[::-1]
        rest = strengths[(shares[ranks > top] * len(strengths)).astype(np.int64)]
        observed = np.maximum.accumulate(np.r_[observed, log_p_of(rest.astype(np.float64), side)])
    return {"qq_expected": -np.log10(shares), "qq_observed": -observed / math.log(10)}
