"""From a method's decision to each node's rule, and to what the result says."""

from dataclasses import dataclass, field, replace
from typing import assert_never

import numpy as np

from starfdr_center.methods import decisions
from starfdr_center.methods.plan import Plan
from starfdr_center.results.summary import AtLevel, Curve, Shared
from starfdr_center.run import curves, scoring
from starfdr_center.run.grading import Ladder
from starfdr_common import rules
from starfdr_common.arrays import Bools, Floats
from starfdr_common.graded import GradedHypotheses, GradedThreshold
from starfdr_common.stats.bc import Cuts, facing, tail_sums
from starfdr_common.stats.levels import uniform_levels
from starfdr_common.stats.pvalues import PValue, bonferroni
from starfdr_common.stats.q_values import grades_of

_AXES = {"none": "threshold", "max": "threshold / largest magnitude", "rank": "threshold as a rank"}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Lists follow the order of the nodes. With `one_threshold`, the curves hold it."""

    rules: list[rules.Rule]
    discoveries: int | None = None
    reject: bool | None = None
    p: PValue | None = None
    curves: list[Curve] = field(default_factory=list)
    one_threshold: bool = False
    explanation: str | None = None
    node_thresholds: list[float] | None = None
    node_p_values: list[float] | None = None
    shared: Shared | None = None
    by_level: list[AtLevel] | None = None
    q_values: Floats | None = None


def outcome_of(decision: decisions.Decision, plan: Plan) -> Outcome:
    match decision:
        case decisions.FromThreshold(cuts):
            return _from_threshold(cuts, plan)
        case decisions.FromLevel(cuts):
            return _from_level(cuts, plan)
        case decisions.AboveSample(cuts):
            return _above_sample(cuts, plan)
        case decisions.FromBins():
            return _from_bins(decision, plan)
        case decisions.IfAnySelected(selection):
            bc = outcome_of(selection, plan)
            verdict = _verdict(bool(bc.discoveries), plan)
            return replace(verdict, curves=bc.curves, explanation=bc.explanation)
        case decisions.FromPValues():
            return _from_p_values(decision, plan)
        case decisions.FromMeanLevel(cuts, means):
            return _from_mean_level(cuts, means, plan)
        case decisions.FromSignTests():
            return _from_sign_tests(decision, plan)
    assert_never(decision)


def _bc(cuts: Cuts, plan: Plan, axis: str, each: list[rules.Rule]) -> Outcome:
    seen, counts = curves.of_cuts(cuts, plan, axis), (cuts.tails.negatives, cuts.tails.positives)
    return Outcome(
        rules=each,
        discoveries=cuts.discoveries,
        curves=seen,
        one_threshold=True,
        explanation=None if cuts.places else curves.why_bc_found_nothing(seen, *counts, plan),
    )


def _from_threshold(cuts: Cuts, plan: Plan) -> Outcome:
    scores = scoring.scores_of(plan.nodes) if plan.scale == "none" else None
    rule, by_level = rules.Threshold(cuts.thresholds, plan.scale), None
    if plan.q_values:
        ladder = Ladder.of(cuts, plan)
        rule = GradedThreshold(rule.cuts, rule.scale, ladder.levels, ladder.thresholds)
        by_level = ladder.by_level(plan, scores)
    outcome = _bc(cuts, plan, _AXES[plan.scale], [rule] * len(plan.nodes))
    shown = [scoring.in_scores(curve, scores) if scores else curve for curve in outcome.curves]
    return replace(outcome, curves=shown, by_level=by_level)


def _from_mean_level(cuts: Cuts, means: Floats, plan: Plan) -> Outcome:
    selected = {sign: sign * means >= least for sign, least in cuts.thresholds.items()}
    outcome = _shared(_bc(cuts, plan, "mean level / q", []), selected, means, plan)
    if not (plan.q_values and outcome.shared):
        return outcome
    ladder = Ladder.of(cuts, plan)
    grades = grades_of(outcome.shared.mean_levels, ladder.thresholds)
    rule = GradedHypotheses(outcome.rules[0].cuts, len(means), ladder.levels, grades)
    return replace(
        outcome,
        rules=[rule] * len(plan.nodes),
        by_level=ladder.by_level(plan),
        q_values=ladder.levels[grades],
    )


def _from_level(cuts: Cuts, plan: Plan) -> Outcome:
    def rule(q: int) -> rules.Rule:
        least = {s: int(uniform_levels(np.array(t), 1.0, q)) for s, t in cuts.thresholds.items()}
        return rules.Level(least, q, plan.quantizer)

    return _bc(cuts, plan, "level / q", [rule(q) for q in plan.qs])


def _above_sample(cuts: Cuts, plan: Plan) -> Outcome:
    # A value lies strictly above l / (L - 1) when its level among L - 1 is at least l + 1.
    least = {sign: place + 1 for sign, place in cuts.places.items()}
    rule = rules.Level(least, plan.samples - 1, plan.quantizer)
    return _bc(cuts, plan, "normalized threshold", [rule] * len(plan.nodes))


def _from_bins(decision: decisions.FromBins, plan: Plan) -> Outcome:
    counts, bins = decision.counts, plan.samples
    firsts = {sign: peeled.first_bins[0] for sign, peeled in decision.by_sign.items()}
    kept = {sign: np.arange(bins) >= first[:, np.newaxis] for sign, first in firsts.items()}
    found = sum(int(facing(counts, sign)[1][left].sum()) for sign, left in kept.items())
    sizes = counts.sum(axis=1)
    seen = [curves.of_peeling(*side, plan, int(sizes.sum())) for side in decision.by_sign.items()]
    removed = (sizes * ~kept[plan.sides[0].sign]).sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)
    negatives, positives = tail_sums(counts.sum(axis=0))
    return Outcome(
        rules=[
            rules.FirstBin({s: int(f[at]) for s, f in firsts.items() if f[at] < bins}, bins)
            for at in range(len(counts))
        ],
        discoveries=found,
        node_thresholds=removed.tolist() if found and len(plan.sides) == 1 else None,
        curves=seen,
        explanation=None
        if found
        else curves.why_bc_found_nothing(seen, negatives, positives, plan),
    )


def _verdict(reject: bool, plan: Plan) -> Outcome:
    return Outcome(rules=[rules.Verdict(reject=reject)] * len(plan.nodes), reject=reject)


def _from_p_values(decision: decisions.FromPValues, plan: Plan) -> Outcome:
    p = bonferroni(decision.by_side)
    reject = p.value <= plan.alpha
    why = f"The p-value is above {float(plan.alpha):g}. That does not show that all are null."
    return replace(
        _verdict(reject, plan),
        p=p,
        explanation=None if reject else why,
        node_p_values=[float(bonferroni(own).value) for own in decision.by_node] or None,
    )


def _from_sign_tests(decision: decisions.FromSignTests, plan: Plan) -> Outcome:
    alpha, axis = plan.sides[0].alpha, decision.ordered_by
    seen = [
        curves.curve(sign, alpha, axis, found.stops, found.estimates, found.stop)
        for sign, found in decision.by_sign.items()
    ]
    selected = {sign: found.selected for sign, found in decision.by_sign.items()}
    why = None if any(map(np.any, selected.values())) else curves.smallest_estimate(seen)
    outcome = Outcome(rules=[], curves=seen, one_threshold=True, explanation=why)
    return _shared(outcome, selected, decision.means, plan)


def _shared(outcome: Outcome, selected: dict[int, Bools], means: Floats, plan: Plan) -> Outcome:
    """Add the selected hypotheses. One selected both ways keeps the direction of its mean."""
    signs = np.zeros(len(means), dtype=np.int8)
    for sign, chosen in selected.items():
        signs[chosen & ((signs == 0) | (sign * means > 0))] = sign
    rule = rules.Hypotheses({sign: np.flatnonzero(signs == sign) for sign in selected}, len(means))
    places = np.flatnonzero(signs)
    return replace(
        outcome,
        rules=[rule] * len(plan.nodes),
        discoveries=len(places),
        shared=Shared(places, signs[places], means[places]),
    )
