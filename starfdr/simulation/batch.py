"""Each method applied to a whole batch of trials at once, using the product's own statistics.

`values` has shape (trials, nodes, n), and is continuous: it has no zeros and no tied magnitudes. A
method of Setting I returns its selection in the same shape, and one of Setting III in
shape (trials, n). A global test, of Setting II, returns whether each trial rejects.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from starfdr.simulation.study import ALPHA, Point
from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed.stats import adaptive, guided, meta, replication, sequential
from starfdr_common.kinds.signed.stats.guided_model import LogOdds
from starfdr_common.kinds.signed.stats.meta_model import likelihood_ratio
from starfdr_common.kinds.signed.stats.mixture import MixtureRule
from starfdr_common.methods.options import DEFAULT_AT_LEAST
from starfdr_common.stats import pvalues, units
from starfdr_common.stats.bc import Side, at_most, could_pass_within, passes, tail_sums, tails_of
from starfdr_common.stats.levels import level_counts, median_levels, uniform_levels
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.search import Search, keys_of

_CUTOFF = Fraction(1, 2)


def _levels(values: Floats, q: int) -> Ints:
    return uniform_levels(values, np.abs(values).max(axis=-1, keepdims=True), q)


def _pooled_counts(levels: Ints, q: int) -> Ints:
    """Count the negatives and positives at each level over all nodes, in shape (2, trials, q)."""
    return np.stack([level_counts(trial.ravel(), q) for trial in levels], axis=1)


def _pooled(values: Floats, point: Point) -> Bools:
    return np.stack([trial >= tails_of(trial.ravel()).threshold(ALPHA) for trial in values])


def _exact(values: Floats, point: Point) -> Bools:
    def select(trial: Floats) -> Bools:
        ranked, search = Ranked(trial.ravel()), Search(partial(could_pass_within, [Side(1, ALPHA)]))
        while ranges := search.next_probes():
            keys = keys_of(ranges)
            search.learn(keys, ranked.counts_from(ranked.cuts(keys.view(np.float64))))
        return trial >= search.tails().threshold(ALPHA)

    return np.stack([select(trial) for trial in values])


def _bc_on_levels(values: Floats, q: int) -> Bools:
    """Return BC's selection on the pooled levels, after quantizing each node to q levels."""
    levels = _levels(values, q)
    negatives, positives = tail_sums(_pooled_counts(levels, q))
    passing = passes(negatives, positives, ALPHA)
    lowest_selected = np.where(passing.any(axis=1), passing.argmax(axis=1) + 1, q + 1)
    return levels >= lowest_selected[:, None, None]


def _quantized(values: Floats, point: Point) -> Bools:
    return _bc_on_levels(values, point.levels)


def _sampled(values: Floats, point: Point) -> Bools:
    return _bc_on_levels(values, point.samples - 1)


def _sort_by_magnitude(values: Floats) -> Floats:
    return np.take_along_axis(values, np.abs(values).argsort(axis=-1), axis=-1)


def _adaptive(values: Floats, point: Point) -> Bools:
    ordered = _sort_by_magnitude(values)
    edges = np.append(adaptive.bin_starts(point.n, point.samples), point.n)
    last = ((0, 0), (0, 0), (0, 1))
    negatives = -np.diff(np.pad(tail_sums((ordered < 0).view(np.uint8)), last)[..., edges])
    peeled = adaptive.peel(negatives, np.diff(edges) - negatives, ALPHA, MixtureRule)
    magnitudes = np.pad(np.abs(ordered), last, constant_values=np.inf)
    return values >= np.take_along_axis(magnitudes, edges[peeled.first_bins][..., None], axis=-1)


def _guided(values: Floats, point: Point) -> Bools:
    def select(trial: Floats) -> Bools:
        nodes, n_bins = [Ranked(node_values) for node_values in trial], units.bins_of(0)
        answers = [units.binned([node], n_bins) for node in nodes]
        bins = guided.Bins.of(answers, [()] * len(nodes))
        remains = guided.peel(bins, guided.negatives_of(answers, 1), ALPHA, LogOdds)
        firsts = zip(nodes, guided.first_bins(bins, remains.kept, answers), strict=True)
        thresholds = [[units.least_from(node, n_bins, first[0])] for node, first in firsts]
        return trial >= np.array(thresholds)

    return np.stack([select(trial) for trial in values])


def _selects_any(select: Callable[[Floats, Point], Bools], values: Floats, point: Point) -> Bools:
    return np.asarray(select(values, point).any(axis=(1, 2)))


def _wilcoxon(values: Floats, point: Point) -> Bools:
    negatives, positives = _pooled_counts(_levels(values, point.levels), point.levels)
    return np.exp(pvalues.wilcoxon_log_p(*pvalues.rank_sums(positives, negatives))) <= float(ALPHA)


def _sign_levels(positives: Ints, n: int, k: int) -> Ints:
    """Return ceil(k * p) for the sign test of each count of positives among n values."""
    distinct, inverse = np.unique(positives, return_inverse=True)
    levels = [pvalues.sign_test(count, n - count).level(k) for count in distinct.tolist()]
    return np.array(levels)[inverse.reshape(positives.shape)]


def _sign(values: Floats, point: Point) -> Bools:
    levels = _sign_levels((values > 0).sum(axis=(1, 2)), point.nodes * point.n, ALPHA.denominator)
    return levels <= ALPHA.numerator


def _simes(levels: Ints, k: int) -> Bools:
    """Return whether Simes' test rejects in each trial, from the nodes' ceil(k * p)."""
    nodes = levels.shape[1]
    passing = at_most(np.sort(levels) * nodes, k * np.arange(1, nodes + 1), ALPHA)
    return np.asarray(passing.any(axis=1))


def _wilcoxon_simes(values: Floats, point: Point) -> Bools:
    positives = (_sort_by_magnitude(values) > 0).astype(np.int64)
    p = np.exp(pvalues.wilcoxon_log_p(*pvalues.rank_sums(positives, 1 - positives)))
    k = point.nodes * ALPHA.denominator
    return _simes(np.maximum(np.ceil(k * p), 1).astype(np.int64), k)


def _sign_simes(values: Floats, point: Point) -> Bools:
    k = point.nodes * ALPHA.denominator
    return _simes(_sign_levels((values > 0).sum(axis=2), point.n, k), k)


def _averaged(values: Floats, point: Point) -> Bools:
    return _pooled(_levels(values, point.levels).sum(axis=1).astype(float), point)


def _median_levels(values: Floats) -> Ints:
    return median_levels(values, np.median(np.abs(values), axis=-1, keepdims=True))


def _meta(values: Floats, point: Point) -> Bools:
    trials = _median_levels(values)
    statistics = [meta.combined(list(levels), likelihood_ratio) for levels in trials]
    return _pooled(np.stack(statistics), point)


def _replicated(values: Floats, point: Point) -> Bools:
    def signed(levels: list[Ints]) -> Floats:
        votes = replication.votes(replication.margins(levels), DEFAULT_AT_LEAST)
        return votes * replication.strengths(levels, DEFAULT_AT_LEAST)

    return _pooled(np.stack([signed(list(trial)) for trial in _median_levels(values)]), point)


def _p_values(values: Floats) -> tuple[list[Fraction], Ints]:
    """Return `sign_p_values` for the sign test of each hypothesis across the nodes."""
    positives = (values > 0).sum(axis=1)
    distinct, places = sequential.sign_p_values(
        positives.ravel(), values.shape[1] - positives.ravel()
    )
    return distinct, places.reshape(positives.shape)


def _sign_bh(values: Floats, point: Point) -> Bools:
    distinct, places = _p_values(values)
    return np.stack(
        [sequential.benjamini_hochberg(distinct, trial, ALPHA).selected for trial in places]
    )


def _seqstep(values: Floats, point: Point, *, selective: bool) -> Bools:
    orders = np.abs(_levels(values, point.levels)).sum(axis=1)
    distinct, places = _p_values(values)
    rule = partial(sequential.seqstep, alpha=ALPHA, cutoff=_CUTOFF, selective=selective)
    return np.stack(
        [rule(order, distinct, trial).selected for order, trial in zip(orders, places, strict=True)]
    )


BATCHED: dict[str, Callable[[Floats, Point], Bools]] = {
    "pooled-bc": _pooled,
    "exact-bc": _exact,
    "quantized-bc": _quantized,
    "sampled-bc": _sampled,
    "adaptive-bc": _adaptive,
    "global-quantized-bc": partial(_selects_any, _quantized),
    "wilcoxon": _wilcoxon,
    "sign": _sign,
    "global-sampled-bc": partial(_selects_any, _sampled),
    "wilcoxon-simes": _wilcoxon_simes,
    "sign-simes": _sign_simes,
    "averaged-bc": _averaged,
    "sign-bh": _sign_bh,
    "sign-seqstep": partial(_seqstep, selective=False),
    "sign-selective-seqstep": partial(_seqstep, selective=True),
    "guided-bc": _guided,
    "meta-bc": _meta,
    "replicated-bc": _replicated,
}
