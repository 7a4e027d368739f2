"""What a method returns: each node's rule, and what the result says."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from starfdr_common.protocol.rules import Rule
from starfdr_common.results.details import Details
from starfdr_common.results.notices import Notice
from starfdr_common.results.summary import Curve, Findings


@dataclass(frozen=True, kw_only=True)
class Outcome(Findings):
    """A method's findings, with the rule by which each node selects.

    Its lists by node are in the order of the plan's nodes.
    """

    rules: Sequence[Rule]
    details: Details | None = None  # By default the kind's, with nothing set.
    parameters: dict[str, Any] | None = None  # By default the plan's.
    doubts: list[Notice] = field(default_factory=list)  # Those that no node sees alone.

    # Cuts that select what the rules select, if the nodes have given their counts only there.
    counted_at: dict[int, float] | None = None
    node_thresholds: list[float] | None = None
    node_p_values: list[float] | None = None


def thresholds_of(curves: Sequence[Curve]) -> dict[str, float | None]:
    """Return `Outcome.thresholds` for a method whose curves show where all nodes stop."""
    return {curve.direction: curve.chosen for curve in curves}
