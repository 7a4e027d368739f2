"""What a method returns: each node's rule, and what the result says."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from starfdr_common.protocol.rules import Rule
from starfdr_common.results.details import Details
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import AtLevel, Curve


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A decision. Its lists by node are in the order of the plan's nodes.

    A field that the `Summary` has too means the same there.
    """

    rules: Sequence[Rule]
    discoveries: int | None = None
    shared: SharedRows | None = None  # The center's table, if all nodes hold the same hypotheses.
    details: Details | None = None  # By default the kind's, with nothing set.
    explanation: str | None = None  # Why nothing was found.
    guarantee: str = "finite-sample"
    parameters: dict[str, Any] | None = None  # By default the plan's.
    hypotheses: int | None = None  # How many were tested, if the nodes' sizes do not say it.
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)  # Those that no node sees alone.

    curves: list[Curve] = field(default_factory=list)
    thresholds: dict[str, float | None] | None = None  # By direction, if all nodes have the same.
    by_level: list[AtLevel] | None = None

    # The answer of a global test.
    reject: bool | None = None
    p_value: float | None = None
    log10_p: float | None = None

    # Cuts that select what the rules select, if the nodes have given their counts only there.
    counted_at: dict[int, float] | None = None
    node_thresholds: list[float] | None = None
    node_p_values: list[float] | None = None


def thresholds_of(curves: Sequence[Curve]) -> dict[str, float | None]:
    """Return `Outcome.thresholds` for a method whose curves show where all nodes stop."""
    return {curve.direction: curve.chosen for curve in curves}
