"""A histogram of local statistics by sign. Under the assumption, the nulls mirror each other."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.details import Scores, SignedDetails
from starfdr_common.kinds.signed.stats.scores import magnitudes, worst_scores
from starfdr_common.results.selection import Selection
from starfdr_common.results.summary import Summary
from starfdr_common.stats.levels import mean_levels
from starfdr_common.stats.ranked import SMALLEST, Ranked

_BINS, _SAMPLE = 48, 2000


@dataclass(frozen=True)
class Mirror:
    """A histogram: counts between `edges`, of negatives in row 0 and positives in row 1.

    The edges are magnitudes or scores, or with `is_log` the -log10 of scores. `cuts` holds the
    thresholds on that axis by direction, and `beyond` counts the values past the last edge.
    With `is_averaged`, the values are the hypotheses' mean levels.
    """

    edges: Floats
    counts: Ints
    selected: Ints
    beyond: tuple[int, int]
    cuts: dict[str, float]
    is_log: bool
    is_averaged: bool = False


def mirror_of(summary: Summary, selections: Mapping[str, Selection]) -> Mirror | None:
    """Return the mirrored histogram of all nodes, or None if the values span nothing to draw."""
    if summary.shared and summary.curves[0].axis == Axis.MEAN_LEVEL:
        means = _means(summary, selections)
        cuts = summary.thresholds or {}
        mirror = _mirror([Ranked(means)], [summary.shared.statistics], cuts, None)
        return mirror and replace(mirror, is_averaged=True)
    ranked = [selection.view.ranked for selection in selections.values()]
    selected = (selection.view.values[selection.found[0]] for selection in selections.values())
    cuts = {c.direction: c.chosen for c in summary.curves if c.axis == Axis.THRESHOLD}
    return _mirror(ranked, selected, cuts, SignedDetails.of(summary).scores)


def _means(summary: Summary, selections: Mapping[str, Selection]) -> Floats:
    levels, quantizer = summary.parameters["levels"], summary.parameters["quantizer"]
    qs = [levels[name] if isinstance(levels, dict) else levels for name in selections]
    views = zip((selection.view for selection in selections.values()), qs, strict=True)
    small = [view.quantizing(q, quantizer)(view.values).astype(np.int32) for view, q in views]
    return mean_levels(small, qs)


def _mirror(
    ranked: Sequence[Ranked],
    selected: Iterable[Floats],
    cuts: Mapping[str, float | None],
    scores: Scores | None,
) -> Mirror | None:
    if not len(sample := _sample(ranked)):
        return None
    # Low scores that go below zero have no logarithm. They are negated, to put the best right.
    is_negated = scores == "lower" and worst_scores(sample[-1:], True)[0] < 0
    is_log = scores == "lower" and not is_negated
    if scores:
        sample = -worst_scores(sample, True) if is_negated else worst_scores(sample)
    lines = {
        side: -cut if is_negated else -math.log10(max(cut, SMALLEST)) if is_log else cut
        for side, cut in cuts.items()
        if cut is not None
    }
    if (edges := _edges(sample, list(lines.values()), from_zero=not scores)) is None:
        return None
    bounds = edges
    if scores:
        bounds = magnitudes(-edges, True) if is_negated else magnitudes(edges)
    bounds = np.r_[0, bounds[1:]]
    tails, chosen = _tails(ranked, bounds), _tails(map(Ranked, selected), bounds)
    beyond = int(tails[0, -1]), int(tails[1, -1])
    return Mirror(edges, -np.diff(tails), -np.diff(chosen), beyond, lines, is_log)


def _sample(ranked: Sequence[Ranked]) -> Floats:
    """Return ascending magnitudes that are spread like those of all nodes together."""
    step = max(sum(node.size for node in ranked) // _SAMPLE, 1)
    return np.sort(np.concatenate([node.magnitudes[::-step] for node in ranked]))


def _edges(sample: Floats, cuts: Sequence[float], *, from_zero: bool) -> Floats | None:
    """Return even bins, with an edge at the threshold. A long tail is cut, to show the rest."""
    middle, most, top = (float(sample[int(at * (len(sample) - 1))]) for at in (0.5, 0.995, 1))
    low = 0.0 if from_zero else min([float(sample[len(sample) // 500]), *cuts])
    reach = max(cuts, default=low) - low
    span = max(min(1.2 * (most - low), 6 * (middle - low) or math.inf), 1.5 * reach)
    span = min(span or top - low or 1.0, 1.05 * (top - low) or 1.0)
    if not 1e-200 < span < 1e200 or abs(low) > 1e9 * span:
        return None
    width = float(f"{span / _BINS:.2g}")
    if reach > width:
        width = reach / round(reach / width)
    edges = low + width * np.arange(math.ceil(span / width) + 1)
    if reach > width:
        edges[np.abs(edges - max(cuts)).argmin()] = max(cuts)
    return edges


def _tails(ranked: Iterable[Ranked], bounds: Floats) -> Ints:
    return np.asarray(np.sum([node.counts_from(node.cuts(bounds)) for node in ranked], axis=0))
