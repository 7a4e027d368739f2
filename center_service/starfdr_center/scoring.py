"""What follows for a run from nodes that hold scores, or several knockoffs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starfdr_center.methods import METHODS, Method
from starfdr_center.methods.outcome import Outcome
from starfdr_center.methods.pooled import AXES
from starfdr_center.options import Options
from starfdr_center.peer import Peer
from starfdr_center.roster import names
from starfdr_center.summary import Curve, Scores
from starfdr_common.errors import InputError
from starfdr_common.stats.scores import worst_scores
from starfdr_common.v1 import node_pb2 as pb


def knockoffs(nodes: Sequence[Peer]) -> int:
    """The smallest M. Their mean would not keep the guarantee."""
    return min(max(node.info.knockoffs, 1) for node in nodes)


def check(nodes: Sequence[Peer], method: Method, options: Options) -> None:
    several = [node for node in nodes if node.info.knockoffs > 1]
    if several and not method.takes_knockoffs:
        valid = ", ".join(name for name, other in METHODS.items() if other.takes_knockoffs)
        raise InputError(
            f"There are several knockoffs or decoys at {names(several)}, so a null's sign is no "
            f"fair coin, as {method.name} needs. Use one of {valid}."
        )
    one_sided = several or [node for node in nodes if node.info.labelled]
    if one_sided and options.alternative != "greater":
        raise InputError(
            f"At {names(one_sided)} a negative statistic means that a decoy or knockoff won, so "
            f"only greater can be tested. Drop --alternative {options.alternative}. If small "
            "scores are the good ones, read the file with --lower-is-better."
        )


def scores_of(nodes: Sequence[Peer]) -> Scores | None:
    """What the run's thresholds are to be shown as."""
    lower = [node for node in nodes if node.info.better == pb.BETTER_LOWER]
    if len(lower) == len(nodes):
        return "lower" if all(node.info.labelled for node in nodes) else "-log10"
    return "higher" if any(node.info.better for node in nodes) else None


def finished(outcome: Outcome, nodes: Sequence[Peer]) -> Outcome:
    """The outcome in the user's own scores, with what only the kind of data can explain."""
    scores, counts = scores_of(nodes), {max(node.info.knockoffs, 1) for node in nodes}
    warnings = list(outcome.warnings)
    if len(counts) > 1:
        warnings.append(
            f"The nodes have from {min(counts)} to {max(counts)} knockoffs or decoys. The run "
            "counts the smallest number for all, which keeps the guarantee and costs power."
        )
    lower = [node for node in nodes if node.info.better == pb.BETTER_LOWER]
    if 0 < len(lower) < len(nodes):
        warnings.append(
            f"Lower scores are better at {names(lower)} only, so they are ranked by their -log10 "
            "against the other nodes' scores. Use one score everywhere, or --method adaptive-bc."
        )
    outcome = replace(outcome, warnings=warnings)
    if outcome.explanation and outcome.rivals and not scores and max(counts) == 1:
        positives, negatives = outcome.rivals
        outcome.explanation += (
            f" The largest values have both signs: {positives:,} positive and {negatives:,} "
            "negative. That may be noise, but BC also counts strong effects in opposite "
            "directions against each other, even in a two-sided run."
        )
    if scores and outcome.curves and outcome.curves[0].axis == AXES["none"]:
        outcome.curves = [_in_scores(curve, scores) for curve in outcome.curves]
        if outcome.thresholds is not None:
            outcome.thresholds = {curve.direction: curve.chosen for curve in outcome.curves}
    return outcome


def _in_scores(curve: Curve, scores: Scores) -> Curve:
    cuts = np.array([*curve.points, curve.chosen or 1.0])
    *points, chosen = worst_scores(cuts, scores == "lower").tolist()
    return replace(curve, points=points, chosen=None if curve.chosen is None else chosen)
