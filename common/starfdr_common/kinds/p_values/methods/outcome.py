"""What follows from a decision on p-values."""

from typing import NamedTuple

import numpy as np

from starfdr_common.kinds.p_values.details import PValueDetails
from starfdr_common.kinds.p_values.rules import AtMost
from starfdr_common.kinds.p_values.stats.bh import is_cut_off
from starfdr_common.methods.outcome import Outcome, thresholds_of
from starfdr_common.methods.plan import Plan
from starfdr_common.protocol.messages import NO_DIRECTION, NO_SIGN
from starfdr_common.results.curves import thinned_curve
from starfdr_common.results.notices import Notice
from starfdr_common.results.summary import AtLevel, Curve

_AXIS = "own p-value"  # Results store this.


class Cutoff(NamedTuple):
    """BH's result at one alpha. `counted_at` is a probed threshold that selects the same rows."""

    threshold: float
    discoveries: int
    counted_at: float


def from_cutoffs(
    cutoffs: list[Cutoff], slope: float, seen: dict[float, int], histogram: list[int], plan: Plan
) -> Outcome:
    """Return the outcome in which each node selects its p-values up to BH's threshold.

    `cutoffs` has an entry for each FDR level, with alpha's last, and `slope` is that of the BH line
    at alpha. `seen` holds the pooled count at each threshold that was asked and could be a cutoff.
    `histogram` counts the p-values in each tenth.
    """
    cutoff = cutoffs[-1]
    rule, by_level = AtMost({NO_SIGN: cutoff.threshold}), None
    if plan.q_values:
        levels = [float(level) for level in plan.fdr_levels]
        rule = AtMost(rule.cuts, levels, [cutoff.threshold for cutoff in cutoffs])
        cuts = [cutoff.threshold if cutoff.discoveries else None for cutoff in cutoffs]
        by_level = [
            AtLevel(level, cutoff.discoveries, cut, {NO_DIRECTION: cut})
            for level, cutoff, cut in zip(levels, cutoffs, cuts, strict=True)
        ]
    curves = [_curve(cutoff, slope, seen, plan)]
    return Outcome(
        rules=[rule] * len(plan.nodes),
        counted_at={NO_SIGN: cutoff.counted_at} if cutoff.discoveries else {},
        discoveries=cutoff.discoveries,
        curves=curves,
        thresholds=thresholds_of(curves),
        explanation=None if cutoff.discoveries else _why_none_passed(slope, sum(histogram)),
        by_level=by_level,
        details=PValueDetails(slope=slope, histogram=histogram),
        notices=[Notice("same-ids-of-p-values")] if plan.hold_the_same_names else [],
        doubts=_doubts(histogram, plan),
    )


def _doubts(histogram: list[int], plan: Plan) -> list[Notice]:
    """Doubt lists of top hits that are each too short to tell, but show together."""
    filled = len(np.trim_zeros(histogram, "b"))
    upper = sum(histogram[(filled + 1) // 2 :])
    if not is_cut_off(sum(histogram), filled / len(histogram), upper):
        return []
    return [Notice("filtered", [node.name for node in plan.nodes])]


def _curve(cutoff: Cutoff, slope: float, seen: dict[float, int], plan: Plan) -> Curve:
    """Return the estimate at each threshold: the alpha whose line would pass through it."""
    seen = seen | ({cutoff.threshold: cutoff.discoveries} if cutoff.discoveries else {})
    points = sorted(seen, reverse=True)
    thresholds, counts = np.array(points), np.array([seen[at] for at in points], dtype=np.int64)
    estimates = thresholds / np.maximum(counts, 1) * (float(plan.alpha) / slope)
    chosen = points.index(cutoff.threshold) if cutoff.discoveries else None
    if chosen is not None:  # Rounding must not lift it above alpha.
        estimates[chosen] = min(estimates[chosen], float(plan.alpha))
    return thinned_curve(NO_DIRECTION, plan.alpha, _AXIS, thresholds, estimates, chosen, counts)


def _why_none_passed(slope: float, tests: int) -> str:
    if not tests:
        return "There are no p-values, so there is nothing to test."
    return (
        "No p-value is on or below the BH line: the kth smallest would have to be at most "
        f"k × {slope:.3g}. That does not show that all are null."
    )
