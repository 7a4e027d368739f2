"""From where BC stops, or from a global test, to each node's rule and to what the result says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.signed.methods.curves import StopsByLevel
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.rules import Level, Threshold, ThresholdWithQValues
from starfdr_common.methods.outcome import Outcome, thresholds_of
from starfdr_common.protocol import rules
from starfdr_common.results.notices import Notice
from starfdr_common.stats.bc import Cuts
from starfdr_common.stats.levels import uniform_levels
from starfdr_common.stats.pvalues import PValue, bonferroni

_AXES = {"none": Axis.THRESHOLD, "max": Axis.SHARE_OF_LARGEST, "rank": Axis.RANK}


def _bc(cuts: Cuts, plan: SignedPlan, axis: Axis, each: list[rules.Rule]) -> Outcome:
    seen = curves.of_tails(cuts.faced(plan.sides), cuts.places, plan, axis, plan.knockoffs)
    counts = cuts.tails.negatives, cuts.tails.positives
    return Outcome(
        rules=each,
        discoveries=cuts.discoveries,
        curves=seen,
        thresholds=thresholds_of(seen),
        explanation=None if cuts.places else curves.why_bc_found_nothing(seen, *counts, plan),
    )


def from_threshold(cuts: Cuts, plan: SignedPlan) -> Outcome:
    scores = plan.scores if plan.scale == "none" else None
    rule, by_level = Threshold(cuts.thresholds, plan.scale), None
    if plan.q_values:
        stops = StopsByLevel.of(cuts.faced(plan.sides), plan)
        rule = ThresholdWithQValues(rule.cuts, rule.scale, stops.levels, stops.thresholds)
        by_level = stops.by_level(plan, scores)
    outcome = _bc(cuts, plan, _AXES[plan.scale], [rule] * len(plan.nodes))
    shown = [curves.in_scores(curve, scores) if scores else curve for curve in outcome.curves]
    return replace(outcome, curves=shown, thresholds=thresholds_of(shown), by_level=by_level)


def from_level(cuts: Cuts, plan: SignedPlan) -> Outcome:
    def rule(q: int) -> rules.Rule:
        least = {s: int(uniform_levels(np.array(t), 1.0, q)) for s, t in cuts.thresholds.items()}
        return Level(least, q, plan.quantizer)

    return _bc(cuts, plan, Axis.LEVEL, [rule(q) for q in plan.qs])


def above_sample(cuts: Cuts, plan: SignedPlan) -> Outcome:
    # A value lies strictly above l / (L - 1) when its level among L - 1 is at least l + 1.
    least = {sign: place + 1 for sign, place in cuts.places.items()}
    rule = Level(least, plan.samples - 1, plan.quantizer)
    return _bc(cuts, plan, Axis.SAMPLE, [rule] * len(plan.nodes))


def if_any_selected(selection: Outcome, plan: SignedPlan) -> Outcome:
    """Reject the global null if BC selects anything: under that null, the chance is the FDR."""
    reject = bool(selection.discoveries)
    return Outcome(
        rules=[rules.Verdict(reject=reject)] * len(plan.nodes),
        curves=selection.curves,
        explanation=selection.explanation,
        reject=reject,
    )


def from_p_values(
    by_side: list[PValue], plan: SignedPlan, by_node: Sequence[list[PValue]] = ()
) -> Outcome:
    """Reject on a p-value for each direction. `by_node` holds the nodes' own, if they sent any."""
    p = bonferroni(by_side)
    reject = p.value <= plan.alpha
    why = f"The p-value is above {float(plan.alpha):g}. That does not show that all are null."
    return Outcome(
        rules=[rules.Verdict(reject=reject)] * len(plan.nodes),
        explanation=None if reject else why,
        reject=reject,
        p_value=float(p.value),
        log10_p=p.log10,
        guarantee="asymptotic" if p.asymptotic else "finite-sample",
        notices=[Notice("asymptotic")] if p.asymptotic else [],
        node_p_values=[float(bonferroni(sides).value) for sides in by_node] or None,
    )
