"""What follows for a run from nodes that hold scores, or several knockoffs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from starfdr_center.methods.plan import Participant, Plan
from starfdr_center.results.notices import Notice
from starfdr_center.results.summary import Curve, Scores
from starfdr_center.run.roster import names
from starfdr_common.base.errors import InputError
from starfdr_common.protocol.kinds import COMPETITION
from starfdr_common.stats.scores import worst_scores


def check_direction(plan: Plan) -> None:
    one_sided = [node for node in plan.nodes if node.labelled or node.kind is COMPETITION]
    if one_sided and plan.alternative != "greater":
        raise InputError(
            f"At {names(one_sided)} a negative statistic means that a decoy or knockoff won, so "
            f"only greater can be tested. Drop --alternative {plan.alternative}. If small "
            "scores are the good ones, read the file with --lower-is-better."
        )


def scores_of(nodes: Sequence[Participant]) -> Scores | None:
    """What the run's thresholds are to be shown as."""
    if all(node.better == "lower" for node in nodes):
        return "lower" if all(node.labelled for node in nodes) else "-log10"
    return "higher" if any(node.better for node in nodes) else None


def notices(nodes: Sequence[Participant]) -> Iterator[Notice]:
    counts = {node.knockoffs for node in nodes}
    if len(counts) > 1:
        yield Notice("unequal-knockoffs", facts={"fewest": min(counts), "most": max(counts)})
    lower = [node.name for node in nodes if node.better == "lower"]
    if 0 < len(lower) < len(nodes):
        yield Notice("mixed-scores", lower)


def in_scores(curve: Curve, scores: Scores) -> Curve:
    """A curve over magnitudes, in the user's own scores."""
    cuts = np.array([*curve.points, curve.chosen or 1.0])
    *points, chosen = worst_scores(cuts, scores == "lower").tolist()
    return replace(curve, points=points, chosen=None if curve.chosen is None else chosen)
