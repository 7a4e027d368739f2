"""What follows from a decision: each node's rule, and what the result says."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from starfdr_common.base.arrays import Floats
from starfdr_common.protocol import rules
from starfdr_common.results.notices import Notice
from starfdr_common.results.pooled_table import PooledTable
from starfdr_common.results.summary import AtLevel, Curve, FittedFeature, Shared, SiteRows
from starfdr_common.stats.pvalues import PValue


class PooledOutcome(NamedTuple):
    """What a run has whose center matched the hypotheses. `parameters` are those that applied.

    After a masked sum, there are no `sites`.
    """

    parameters: dict[str, Any]
    guarantee: str
    threshold: float | None
    hypotheses: int
    sites: list[SiteRows]
    table: PooledTable | None = None
    features: list[FittedFeature] | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What follows from a decision, with lists by node. With `one_threshold`, the curves hold it.

    `doubts` are those that no node sees alone. `counted_at` holds cuts that select what the rules
    select, if the nodes have given their counts only there.
    """

    rules: list[rules.Rule]
    counted_at: dict[int, float] | None = None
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
    slope: float | None = None
    histogram: list[int] | None = None
    tests: int | None = None  # Where only the sum tells how many rows have a p-value.
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    pooled: PooledOutcome | None = None
