"""What the center saw on its way to a decision: the estimates, each level's stop, or why none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.text import counted
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.details import Scores
from starfdr_common.kinds.signed.messages_pb2 import Facts
from starfdr_common.kinds.signed.methods.plan import SignedPlan
from starfdr_common.kinds.signed.stats.scores import worst_scores
from starfdr_common.methods.plan import Plan
from starfdr_common.protocol.messages import SIDES
from starfdr_common.results.curves import thinned_curve
from starfdr_common.results.summary import AtLevel, Curve
from starfdr_common.stats.bc import Tails


def _bc_curve(
    sign: int,
    plan: Plan,
    knockoffs: int,
    axis: Axis,
    points: Floats,
    v: Ints,
    r: Ints,
    stop: int | None,
) -> Curve:
    """Return BC's estimate, against the user's own level whatever the number of knockoffs."""
    estimates = (1 + v) / (knockoffs * np.maximum(r, 1))
    alpha = plan.sides[0].alpha / knockoffs
    return thinned_curve(SIDES[sign], alpha, axis, points, estimates, stop, r)


def of_tails(
    faced: Mapping[int, Tails], stops: Mapping[int, int], plan: Plan, axis: Axis, knockoffs: int = 1
) -> list[Curve]:
    return [
        _bc_curve(
            sign, plan, knockoffs, axis, t.thresholds, t.negatives, t.positives, stops.get(sign)
        )
        for sign, t in faced.items()
    ]


def of_peeling(sign: int, path: Ints, plan: SignedPlan, *, passed: bool) -> Curve:
    """Return the curve of a peeling.

    `path` holds V (row 0) and R (row 1) at the start and after each step.
    """
    nonzero, (v, r) = int(path[:, 0].sum()), path[:, path.any(axis=0)]
    removed, stop = 1 - (v + r) / max(nonzero, 1), len(v) - 1 if passed else None
    return _bc_curve(sign, plan, plan.knockoffs, Axis.SHARE_REMOVED, removed, v, r, stop)


def in_scores(curve: Curve, scores: Scores) -> Curve:
    """Convert a curve over magnitudes to the user's own scores."""
    cuts = np.array([*curve.points, curve.chosen or 1.0])
    *points, chosen = worst_scores(cuts, scores == "lower").tolist()
    return replace(curve, points=points, chosen=None if curve.chosen is None else chosen)


def smallest_estimate(curves: Sequence[Curve]) -> str:
    lowest = min((e for one in curves for e in one.estimates), default=None)
    if lowest is None:
        return "Every statistic is zero, so there is nothing to test."
    return f"The smallest FDP estimate seen was {lowest:.3g}, above {curves[0].alpha:g}."


def why_none_passed(curves: Sequence[Curve], plan: Plan) -> str:
    return (
        f"{smallest_estimate(curves)} At this level BC must make at least "
        f"{counted(plan.fewest_discoveries, 'discovery', 'discoveries')} to make any."
    )


def why_bc_found_nothing(
    curves: Sequence[Curve], negatives: Ints, positives: Ints, plan: Plan
) -> str:
    """Explain an empty selection.

    `negatives` and `positives` are the pooled counts at ascending thresholds.
    """
    return why_none_passed(curves, plan) + about_both_signs(negatives, positives, plan)


def about_both_signs(negatives: Ints, positives: Ints, plan: Plan) -> str:
    """Return what to add to an explanation, if effects of both signs may be why nothing passed."""
    if any(node.facts(Facts).better or node.kind is not SIGNED for node in plan.nodes):
        return ""  # There a negative value is a decoy's win, and no effect.
    # The highest threshold at which one sign would have been enough, but for the other.
    tested = [positives if side.sign > 0 else negatives for side in plan.sides]
    enough = np.flatnonzero(np.max(tested, axis=0) >= plan.fewest_discoveries)
    if not (len(enough) and positives[enough[-1]] and negatives[enough[-1]]):
        return ""
    said = (
        f" The largest values have both signs: {positives[enough[-1]]:,} positive and "
        f"{negatives[enough[-1]]:,} negative. That may be noise, but this test also counts strong "
        "effects in opposite directions against each other"
    )
    if len(plan.nodes) < 2 or (plan.is_sealed and not plan.method.by_id):  # meta-bc is no way out.
        return f"{said}, even in a two-sided run."
    where = "" if plan.method.by_id else ", if the sites test the same hypotheses"
    return (
        f"{said}. `--method meta-bc --alternative two-sided` finds effects of both signs{where}. "
        "It needs independent sites."
    )


@dataclass(frozen=True)
class StopsByLevel:
    """Where BC stops at each alpha: each direction's `thresholds`, or infinity if none passes.

    `places` holds where those that pass at alpha lie among their counts.
    """

    levels: Floats
    discoveries: list[int]
    thresholds: dict[int, Floats]
    places: dict[int, int]

    @classmethod
    def of(cls, faced: Mapping[int, Tails], plan: Plan) -> Self:
        """Find the stops from each side's counts, whose positives are the values in its favour."""
        count = len(plan.fdr_levels)
        discoveries, thresholds = [0] * count, {sign: np.full(count, np.inf) for sign in faced}
        stops = {}  # The levels ascend, so alpha's stop comes last.
        for at, level in enumerate(plan.fdr_levels):
            for sign, alpha in plan.sides_at(level):
                if (place := faced[sign].first_passing(alpha)) is not None:
                    discoveries[at] += int(faced[sign].positives[place])
                    thresholds[sign][at] = faced[sign].thresholds[place]
                    stops[sign] = place
        return cls(np.array(plan.fdr_levels, dtype=float), discoveries, thresholds, stops)

    def by_level(self, plan: Plan, scores: Scores | None = None) -> list[AtLevel]:
        """Return the discoveries at each level. With `scores`, the thresholds are shown as such."""
        shown = {}
        for sign, cuts in self.thresholds.items():
            values = worst_scores(cuts, scores == "lower") if scores else cuts
            pairs = zip(values.tolist(), cuts, strict=True)
            shown[SIDES[sign]] = [value if cut < np.inf else None for value, cut in pairs]
        rows = []
        for at, level in enumerate(self.levels.tolist()):
            each = {direction: values[at] for direction, values in shown.items()}
            rows.append(AtLevel(level, self.discoveries[at], each.get(plan.alternative), each))
        return rows
