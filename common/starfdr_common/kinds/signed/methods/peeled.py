"""The outcome of the methods that remove bins, and leave each node a threshold of its own."""

from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.kinds.signed import COMPETITION
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.rules import FirstBin, UnitBins
from starfdr_common.kinds.signed.stats.adaptive import Peeled
from starfdr_common.kinds.signed.stats.guided import Bins, Remains, first_bins, negatives_of
from starfdr_common.kinds.signed.stats.symmetry import lopsided_bins
from starfdr_common.methods.outcome import Outcome
from starfdr_common.results.notices import Notice
from starfdr_common.stats.bc import facing, tail_sums
from starfdr_common.stats.units import Binned


def from_bins(counts: Ints, by_sign: dict[int, Peeled], plan: SignedPlan) -> Outcome:
    """Have each node select the bins that it has left. `counts` is shaped (nodes, 2, bins)."""
    bins = plan.samples
    firsts = {sign: peeled.first_bins[0] for sign, peeled in by_sign.items()}
    kept = {sign: np.arange(bins) >= first[:, np.newaxis] for sign, first in firsts.items()}
    found = sum(int(facing(counts, sign)[1][left].sum()) for sign, left in kept.items())
    seen = [
        curves.of_peeling(sign, np.array(peeling.path)[..., 0].T, plan, passed=peeling.passed[0])
        for sign, peeling in by_sign.items()
    ]
    removed = _shares(counts.sum(axis=1), ~kept[plan.sides[0].sign])
    negatives, positives = tail_sums(counts.sum(axis=0))
    return Outcome(
        rules=[
            FirstBin({s: int(f[at]) for s, f in firsts.items() if f[at] < bins}, bins)
            for at in range(len(counts))
        ],
        discoveries=found,
        node_thresholds=removed if found and len(plan.sides) == 1 else None,
        curves=seen,
        explanation=None
        if found
        else curves.why_bc_found_nothing(seen, negatives, positives, plan),
    )


def from_units(
    answers: list[Binned], bins: Bins, by_sign: dict[int, Remains], plan: SignedPlan
) -> Outcome:
    """Have each node select the bins that each of its units has left."""
    passing = {sign: peeling for sign, peeling in by_sign.items() if peeling.kept.any()}
    firsts = {sign: first_bins(bins, peeling.kept, answers) for sign, peeling in passing.items()}
    seen = [
        curves.of_peeling(sign, peeling.path, plan, passed=sign in passing)
        for sign, peeling in by_sign.items()
    ]
    outcome = Outcome(
        rules=[
            UnitBins({sign: by_node[at].tolist() for sign, by_node in firsts.items()})
            for at in range(len(answers))
        ],
        discoveries=sum(int(peeling.path[1, -1]) for peeling in passing.values()),
        curves=seen,
        doubts=_doubts_about_strata(answers, bins, plan),
    )
    if not passing:
        order, negatives = bins.codes.argsort(), negatives_of(answers, 1)
        tails = tail_sums(negatives[order]), tail_sums((bins.sizes - negatives)[order])
        return replace(outcome, explanation=curves.why_bc_found_nothing(seen, *tails, plan))
    if len(plan.sides) > 1 or any(node.info.strata for node in plan.nodes):
        return outcome  # A node then has several thresholds.
    sizes = np.array([answer.counts[0].sum(axis=0) for answer in answers])
    gone = np.arange(sizes.shape[1]) < np.array(firsts[plan.sides[0].sign])
    return replace(outcome, node_thresholds=_shares(sizes, gone))


def _doubts_about_strata(answers: list[Binned], bins: Bins, plan: SignedPlan) -> list[Notice]:
    """Doubt strata that depend on the signs.

    A stratum may be too small to judge at each node, and not at all of them together. One that is
    all signal is lopsided too. But one that took its sign from the nulls leaves another stratum
    short of that sign, among the values that are as large as its own.
    """
    if not (stratified := [node.name for node in plan.nodes if node.info.strata]):
        return []
    negatives = negatives_of(answers, 1)
    counts, total = np.stack([negatives, bins.sizes - negatives]), max(int(bins.sizes.sum()), 1)
    surplus = plan.knockoffs * counts[1] - counts[0]
    zeros_each = sum(node.size for node in plan.nodes) / total - 1
    # Nodes may differ in their units, so the bins are pooled by their ranks within each unit.
    sizes = np.bincount(bins.units, bins.sizes)
    below = bins.sizes.cumsum() - bins.sizes / 2 - (sizes.cumsum() - sizes)[bins.units]
    order = (below / sizes[bins.units]).argsort(kind="stable")
    for stratum in np.unique(bins.strata):
        members = order[bins.strata[order] == stratum]
        zeros = round(zeros_each * bins.sizes[members].sum())
        leading = lopsided_bins(counts[:, members], plan.knockoffs, zeros)
        if any(node.kind is COMPETITION for node in plan.nodes):
            leading = max(leading, 0)  # Some nodes may have more knockoffs than the run counts.
        as_large = bins.codes >= bins.codes[members].min()
        if (leading * np.bincount(bins.strata, surplus * as_large) < 0).any():
            return [Notice("strata-follow-signs", stratified)]
    return []


def _shares(sizes: Ints, gone: Bools) -> list[float]:
    """Return the share of each node's values that lay in the removed bins."""
    shares: list[float] = ((sizes * gone).sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)).tolist()
    return shares
