"""Ruling hypotheses out from coarse values, so that few need exact ones."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.kinds.effects.methods.sites import WeighedSite, ask_each
from starfdr_common.kinds.effects.questions.plain import EffectsCells, RowSet
from starfdr_common.kinds.effects.stats.pooling import log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.quantiles import Bulk, bulk_of
from starfdr_common.kinds.effects.stats.screening import DEEPEST, Bounds, SiteCells, bounds_of
from starfdr_common.kinds.effects.stats.selection import LOG_HALF, Criterion
from starfdr_common.methods.plan import Network, Plan
from starfdr_common.stats.disagreement import CLEAR_Z, sign_counts

SAMPLE = 20_000  # So many hypotheses are enough to compare the sites' weights.
_WIDEST_STEP = 1.0  # Wider cells tell too little of λ, which a GWAS needs.
_WORTH_A_ROUND = 0.15  # The share that a round must rule out, for another to follow.
_CHEAP_BITS = 0.02  # A hypothesis, for the exact values of all survivors.


@dataclass
class Screened:
    """The `survivors` may still be discoveries. `large` counts the others' p-values above a half.

    `z` and `effects` are each hypothesis's, from the middles of its last cells, and any `bulk` has
    the distribution of the exact z. `sampled` holds the first cells, of width `step`, of a sample.
    """

    survivors: Ints
    z: Floats
    effects: Floats
    sign_counts: Ints
    sampled: list[SiteCells]
    step: float
    bulk: Bulk | None = None
    large: int = 0
    log2_weights: dict[str, Floats] = field(default_factory=dict)


def _step(sites: list[WeighedSite], criterion: Criterion) -> float:
    """Return the width of a cell, which changes no discovery.

    Half a cell at every site moves a pooled Z by `blur`.
    """
    is_strict = criterion.p_below is not None and criterion.p_below <= 1e-6
    if any(site.weight for site in sites):
        blur = 1.8 if is_strict else 0.7
    else:
        blur = 3.0 if is_strict else 1.0
    return 2 * blur / math.sqrt(len(sites))


def _cells(step: float, depth: int, site: WeighedSite, rows: RowSet) -> EffectsCells:
    return EffectsCells(rows, site.weight, step, depth)


def screen(
    network: Network,
    plan: Plan,
    sites: list[WeighedSite],
    criterion: Criterion,
    sample: Ints,
    *,
    is_gwas: bool,
) -> Screened:
    """Rule hypotheses out, round by round.

    Each round applies the criterion to the lowest p-values that the cells allow. The criterion is
    monotone, so what it does not select there is no discovery.
    """
    count, step = criterion.hypotheses, _step(sites, criterion)
    step = min(step, _WIDEST_STEP) if is_gwas else step
    cells = [
        SiteCells(wanted.spread(answer, 0), wanted.signs, site.z_scale, site.weight_scale)
        for site, (wanted, answer) in zip(
            sites,
            ask_each(network, plan, sites, slice(None), partial(_cells, step, 0)),
            strict=True,
        )
    ]
    sampled = [replace(one, cells=one.cells[:, sample], signs=one.signs[sample]) for one in cells]
    signs = _signs_of(cells, step)
    found = Screened(np.arange(count), np.empty(count), np.empty(count), signs, sampled, step)
    if all(site.weight == "se" for site in sites):
        some = slice(0, count, count // SAMPLE + 1)
        for site, own in zip(sites, cells, strict=True):
            middles = (own.cells[1, some] + 0.5) / 2
            found.log2_weights[site.name] = np.where(own.signs[some], middles, np.nan)
    for depth in range(DEEPEST):
        bounds = bounds_of(cells, step, depth)
        found.z[found.survivors] = bounds.middle
        found.effects[found.survivors] = bounds.middle / bounds.norm
        kept, large = _in_question(bounds, plan.sides[0].sign, criterion, found.large)
        found.survivors, found.large = found.survivors[kept], found.large + large
        if not depth and step <= _WIDEST_STEP:  # The top third of the survivors gets known better.
            scale = math.sqrt(np.mean([site.z_scale**2 for site in sites]))
            found.bulk = bulk_of(bounds.middle, step * scale, len(sites), len(found.survivors) // 3)
        is_cheap = 128 * len(found.survivors) <= _CHEAP_BITS * count
        if is_cheap or (depth > 1 and kept.mean() > 1 - _WORTH_A_ROUND):
            break
        halves = ask_each(network, plan, sites, found.survivors, partial(_cells, step, depth + 1))
        cells = [
            site.only(kept).halved(wanted.spread(answer, 0))
            for site, (wanted, answer) in zip(cells, halves, strict=True)
        ]
    return found


def _signs_of(sites: list[SiteCells], step: float) -> Ints:
    """Return `sign_counts` for the middles of the first cells, in rows where two are clear."""
    first_clear = max(round(CLEAR_Z[0] / step), 1)

    def counted(block: slice) -> Ints:
        cells = np.array([site.cells[0, block] for site in sites])
        is_clear = (cells >= first_clear) | (cells < -first_clear)
        rows = np.flatnonzero(is_clear.sum(axis=0, dtype=np.int32) > 1)
        signs = np.array([site.signs[block][rows] for site in sites])
        return sign_counts((cells[:, rows] + 0.5) * step * signs, CLEAR_Z)

    return np.asarray(sum(map(counted, blocks(len(sites[0].signs), 1 << 15))))


def _in_question(bounds: Bounds, side: int, criterion: Criterion, large: int) -> tuple[Bools, int]:
    """Return a mask of the hypotheses to keep, and how many others have a p-value above a half."""
    from scipy.special import ndtri

    strengths = strengths_of(bounds.middle, side)
    reach, lowest = strengths + bounds.radius, np.zeros(len(strengths))
    # Unless large p-values are counted, those above the threshold for all rows do not matter.
    weakest = -ndtri(criterion.threshold(len(reach), large) / (1 if side else 2)) - 1e-6
    rows = slice(None) if criterion.counts_large else np.flatnonzero(reach >= weakest)
    lowest[rows] = log_p_of(reach[rows], side)
    kept, newly_large = np.zeros(len(lowest), dtype=bool), 0
    if criterion.counts_large:  # Then it must also be known on which side of a half each one is.
        newly_large = int(np.count_nonzero(lowest > LOG_HALF))
        kept = (lowest <= LOG_HALF) & (log_p_of(strengths - bounds.radius, side) > LOG_HALF)
    highest = math.log(criterion.threshold(len(lowest), large + newly_large)) + 1e-9
    ascending = np.sort(lowest[lowest <= highest])
    if selected := criterion.count(ascending, large + newly_large):
        kept |= lowest <= ascending[selected - 1]
    return kept, newly_large
