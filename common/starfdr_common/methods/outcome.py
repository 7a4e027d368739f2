"""What a method returns: each node's rule, and what the result says."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from starfdr_common.base.arrays import Floats
from starfdr_common.protocol.rules import Rule
from starfdr_common.results.notices import Notice
from starfdr_common.results.pooled_table import PooledTable
from starfdr_common.results.summary import AtLevel, Curve, FittedFeature, Scores, Shared, SiteRows


class Details(TypedDict, total=False):
    """The fields of a Summary that only some methods give, or give otherwise than most."""

    parameters: dict[str, Any]
    guarantee: str
    threshold: float | None
    thresholds: dict[str, float | None]
    reject: bool
    p_value: float
    log10_p: float
    knockoffs: int
    scores: Scores | None
    by_level: list[AtLevel] | None
    q_values: Floats
    slope: float
    histogram: list[int]
    hypotheses: int
    site_rows: list[SiteRows]
    features: list[FittedFeature]
    table: PooledTable


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A decision. Its lists by node are in the order of the plan's nodes."""

    rules: Sequence[Rule]
    discoveries: int | None = None
    shared: Shared | None = None  # The discoveries, if all nodes hold the same hypotheses.
    explanation: str | None = None  # Why nothing was found.
    curves: list[Curve] = field(default_factory=list)
    one_threshold: bool = False  # It is the same at all nodes, and the curves hold it.
    details: Details = field(default_factory=Details)
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)  # Those that no node sees alone.

    # Cuts that select what the rules select, if the nodes have given their counts only there.
    counted_at: dict[int, float] | None = None
    node_thresholds: list[float] | None = None
    node_p_values: list[float] | None = None
