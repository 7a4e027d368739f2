"""The outcome where all nodes hold the same hypotheses."""

from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.signed.methods.curves import StopsByLevel
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.stats.sequential import SequentialStop
from starfdr_common.methods.outcome import Outcome, thresholds_of
from starfdr_common.protocol import rules
from starfdr_common.protocol.messages import SIDES
from starfdr_common.protocol.rules import HypothesesWithQValues
from starfdr_common.results.curves import thinned_curve
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import Curve
from starfdr_common.stats.bc import q_value_places, tails_of


def from_combined(
    statistics: Floats, axis: Axis, plan: SignedPlan, votes: dict[int, Ints] | None = None
) -> Outcome:
    """Have every node select what BC selects from one statistic for each shared hypothesis.

    A statistic has the sign of its effect, and `axis` names what it measures. For each side,
    `votes` hold the sign that BC is to see. Without them, that is the statistic's own.
    """
    tested = {
        sign: sign * statistics if votes is None else np.abs(statistics) * votes[sign].astype(float)
        for sign, _ in plan.sides
    }
    faced = {sign: tails_of(values) for sign, values in tested.items()}
    stops = StopsByLevel.of(faced, plan)
    seen = curves.of_tails(faced, stops.places, plan, axis, plan.knockoffs)
    # A side that joins both directions serves each with one threshold.
    sides = {way: sign for sign in tested for way in ([sign] if sign else [1, -1])}
    cuts = {way: stops.thresholds[sign] for way, sign in sides.items()}
    selected = {
        way: (tested[sign] >= cuts[way][-1]) & (way * statistics > 0)
        for way, sign in sides.items()
        if sign in stops.places
    }
    why = None if selected else _why_none_combined(statistics, seen, plan, bool(votes))
    outcome = Outcome(rules=[], curves=seen, thresholds=thresholds_of(seen), explanation=why)
    outcome = _shared(outcome, selected, statistics, plan)
    if not (plan.q_values and outcome.shared):
        return outcome
    level_places = q_value_places(outcome.shared.statistics, cuts)
    rule = HypothesesWithQValues(outcome.rules[0].cuts, len(statistics), stops.levels, level_places)
    return replace(
        outcome,
        rules=[rule] * len(plan.nodes),
        by_level=stops.by_level(plan),
        shared=replace(outcome.shared, q_values=stops.levels[level_places]),
    )


def _why_none_combined(
    statistics: Floats, seen: list[Curve], plan: SignedPlan, has_votes: bool
) -> str:
    if has_votes and not any(curve.points for curve in seen):
        return "Every hypothesis is zero at too many nodes, or its signs leave it undecided."
    return curves.why_none_passed(seen, plan) + _about_both_signs(statistics, plan)


def _about_both_signs(statistics: Floats, plan: SignedPlan) -> str:
    if plan.sides[0].sign == 0:  # It has tested both in one.
        return ""
    tails = tails_of(statistics)
    return curves.about_both_signs(tails.negatives, tails.positives, plan)


def from_sign_tests(
    by_sign: dict[int, SequentialStop], means: Floats, axis: Axis, plan: SignedPlan
) -> Outcome:
    """Have every node select these shared hypotheses. `axis` names what the rule stopped on."""
    alpha = plan.sides[0].alpha
    seen = [
        thinned_curve(SIDES[sign], alpha, axis, found.stops, found.estimates, found.stop)
        for sign, found in by_sign.items()
    ]
    selected = {sign: found.selected for sign, found in by_sign.items()}
    why = None
    if not any(map(np.any, selected.values())):
        why = curves.smallest_estimate(seen) + _about_both_signs(means, plan)
    outcome = Outcome(rules=[], curves=seen, thresholds=thresholds_of(seen), explanation=why)
    return _shared(outcome, selected, means, plan)


def _shared(
    outcome: Outcome, selected: dict[int, Bools], means: Floats, plan: SignedPlan
) -> Outcome:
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
        shared=SharedRows(places, signs[places], means[places]),
    )
