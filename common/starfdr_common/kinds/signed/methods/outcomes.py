"""From a method's decision to each node's rule, and to what the result says."""

from dataclasses import replace
from typing import assert_never

import numpy as np

from starfdr_common.kinds.effects.methods import outcome as effects
from starfdr_common.kinds.p_values.methods import outcome as p_values
from starfdr_common.kinds.signed.methods import curves, decisions, peeled
from starfdr_common.kinds.signed.methods import shared_outcomes as shared
from starfdr_common.kinds.signed.methods.curves import StopsByLevel
from starfdr_common.kinds.signed.methods.decisions import Axis
from starfdr_common.kinds.subjects.methods import outcome as tables
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Plan
from starfdr_common.protocol import rules
from starfdr_common.protocol.rules import ThresholdWithQValues
from starfdr_common.stats.bc import Cuts
from starfdr_common.stats.levels import uniform_levels
from starfdr_common.stats.pvalues import bonferroni

__all__ = ["Outcome", "outcome_of"]

_AXES = {"none": Axis.THRESHOLD, "max": Axis.SHARE_OF_LARGEST, "rank": Axis.RANK}


def outcome_of(decision: decisions.Decision, plan: Plan) -> Outcome:
    match decision:
        case decisions.FromThreshold(cuts):
            return _from_threshold(cuts, plan)
        case decisions.FromLevel(cuts):
            return _from_level(cuts, plan)
        case decisions.AboveSample(cuts):
            return _above_sample(cuts, plan)
        case decisions.FromBins():
            return peeled.from_bins(decision, plan)
        case decisions.FromUnits():
            return peeled.from_units(decision, plan)
        case decisions.UpToLine():
            return p_values.up_to_line(decision, plan)
        case decisions.IfAnySelected(selection):
            bc = outcome_of(selection, plan)
            verdict = _verdict(bool(bc.discoveries), plan)
            return replace(verdict, curves=bc.curves, explanation=bc.explanation)
        case decisions.FromPValues():
            return _from_p_values(decision, plan)
        case decisions.FromCombined():
            return shared.from_combined(decision, plan)
        case decisions.FromSignTests():
            return shared.from_sign_tests(decision, plan)
        case decisions.PooledRows():
            return effects.from_pooled_rows(decision, plan)
        case decisions.JointModel():
            return tables.from_joint_model(decision, plan)
    assert_never(decision)


def _bc(cuts: Cuts, plan: Plan, axis: Axis, each: list[rules.Rule]) -> Outcome:
    seen = curves.of_tails(cuts.faced(plan.sides), cuts.places, plan, axis)
    counts = cuts.tails.negatives, cuts.tails.positives
    return Outcome(
        rules=each,
        discoveries=cuts.discoveries,
        curves=seen,
        one_threshold=True,
        explanation=None if cuts.places else curves.why_bc_found_nothing(seen, *counts, plan),
    )


def _from_threshold(cuts: Cuts, plan: Plan) -> Outcome:
    scores = curves.scores_of(plan.nodes) if plan.scale == "none" else None
    rule, by_level = rules.Threshold(cuts.thresholds, plan.scale), None
    if plan.q_values:
        stops = StopsByLevel.of(cuts.faced(plan.sides), plan)
        rule = ThresholdWithQValues(rule.cuts, rule.scale, stops.levels, stops.thresholds)
        by_level = stops.by_level(plan, scores)
    outcome = _bc(cuts, plan, _AXES[plan.scale], [rule] * len(plan.nodes))
    shown = [curves.in_scores(curve, scores) if scores else curve for curve in outcome.curves]
    return replace(outcome, curves=shown, by_level=by_level)


def _from_level(cuts: Cuts, plan: Plan) -> Outcome:
    def rule(q: int) -> rules.Rule:
        least = {s: int(uniform_levels(np.array(t), 1.0, q)) for s, t in cuts.thresholds.items()}
        return rules.Level(least, q, plan.quantizer)

    return _bc(cuts, plan, Axis.LEVEL, [rule(q) for q in plan.qs])


def _above_sample(cuts: Cuts, plan: Plan) -> Outcome:
    # A value lies strictly above l / (L - 1) when its level among L - 1 is at least l + 1.
    least = {sign: place + 1 for sign, place in cuts.places.items()}
    rule = rules.Level(least, plan.samples - 1, plan.quantizer)
    return _bc(cuts, plan, Axis.SAMPLE, [rule] * len(plan.nodes))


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
