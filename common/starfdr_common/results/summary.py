"""A decided run, as it is printed, stored and sent to clients."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import later_format
from starfdr_common.base.text import counted
from starfdr_common.data.wording import ABANDONED, UNCONFIRMED
from starfdr_common.kinds.registry import NOTES
from starfdr_common.results.ledger import Cost, Round
from starfdr_common.results.notices import Notice
from starfdr_common.results.pooled_table import PooledTable

# A result has the second format, with these further fields, if it states a kind of data.
SIGNED_FORMAT, FORMAT = 1, 2
_OF_STATED_KINDS = ("data_kind", "slope", "histogram", "hypotheses", "site_rows", "features")
Scores = Literal["higher", "lower", "-log10"]


@dataclass(frozen=True, kw_only=True)
class NodeSummary(Cost):
    """One node's part in a run. Only some methods give it its own `threshold` or `p_value`."""

    name: str
    address: str
    size: int
    budget_bits: int
    discoveries: int | None
    delivered: bool = False
    problem: str | None = None
    threshold: float | None = None
    p_value: float | None = None


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The FDP estimate wherever the center saw it, in the order in which it could stop.

    For a BC method, `discoveries` counts what a stop at each point would select.
    """

    direction: str
    axis: str
    alpha: float
    points: list[float]
    estimates: list[float]
    chosen: float | None
    discoveries: list[int] | None = None

    def to_dict(self) -> dict[str, Any]:
        """One that was stored without counts reads back just as it was."""
        return {k: v for k, v in vars(self).items() if v is not None or k != "discoveries"}


@dataclass(frozen=True)
class AtLevel:
    """What a run with q-values selects at one FDR level."""

    alpha: float
    discoveries: int
    threshold: float | None
    thresholds: dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class SiteRows:
    """What became of one site's rows of effects or of subjects. `left_out` counts them by cause.

    With `shown`, the table has the site's own values.
    """

    name: str
    rows: int
    used: int
    flipped: int = 0
    other_strand: int = 0
    left_out: dict[str, int]
    inflation: float | None = None
    n: float | None = None
    shown: bool = False


@dataclass(frozen=True, kw_only=True)
class FittedFeature:
    """One feature of a joint model. `stability` is the share of further draws that select it."""

    id: str
    coefficient: float
    stability: float
    statistic: float
    selected: bool


_RECORDS: dict[str, Any] = {"site_rows": SiteRows, "features": FittedFeature}


class Shared(NamedTuple):
    """Setting III's discoveries: places in the order by id, directions, and statistics.

    Those are mean signed levels, but for meta-bc and replicated-bc, which have their own.
    """

    places: Ints
    signs: Ints
    mean_levels: Floats


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A decided run. docs/reference.md describes each field. `warnings` are the `notices` in words.

    `found` holds a serialized Discoveries for each node in `shared_by`. `q_values` are those of
    `shared`. `table` holds the rows of a meta-analysis.
    """

    run_id: str
    method: str
    alpha: float
    alternative: str
    setting: str
    parameters: dict[str, Any]
    guarantee: str
    discoveries: int | None
    threshold: float | None
    thresholds: dict[str, float | None] | None
    reject: bool | None
    p_value: float | None
    log10_p: float | None
    explanation: str | None
    rounds: int
    seconds: float
    started: str
    missing_nodes: list[str]
    warnings: list[str] = field(init=False)
    nodes: Sequence[NodeSummary]
    round_costs: list[Round]
    curves: list[Curve]
    ids_digest: str | None
    command: list[str]
    version: str
    knockoffs: int = 1
    scores: Scores | None = None
    doubts: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    dataset: str | None = None
    analyst: str | None = None
    readers: list[str] | None = None
    without_dataset: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    shared_by: list[str] = field(default_factory=list)
    rounded_to: int | None = None
    by_level: list[AtLevel] | None = None
    column: str | None = None
    secure_sum: bool = False
    cohort: str | None = None
    weak_masks_at: list[str] | None = None
    seal: dict[str, Any] | None = None
    data_kind: str | None = None
    slope: float | None = None
    histogram: list[int] | None = None
    hypotheses: int | None = None
    site_rows: list[SiteRows] | None = None
    features: list[FittedFeature] | None = None
    table: PooledTable | None = field(default=None, repr=False, compare=False)
    shared: Shared | None = field(default=None, repr=False, compare=False)
    q_values: Floats | None = field(default=None, repr=False, compare=False)
    found: Mapping[str, bytes] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", [notice.words() for notice in self.notices])

    def noting(self, notice: Notice) -> Self:
        return replace(self, notices=[*self.notices, notice])

    def reached_by(self, flags: list[str]) -> Self:
        """With advice that leads, by these flags, to the history which holds this run."""
        return replace(self, notices=[notice.reached_by(flags) for notice in self.notices])

    @property
    def complete(self) -> bool:
        """Whether every node has confirmed. Until then the guarantee does not hold."""
        return all(node.delivered for node in self.nodes)

    @property
    def is_abandoned(self) -> bool:
        return any(notice.code == ABANDONED for notice in self.notices)

    @property
    def in_doubt(self) -> bool:
        """Whether the run went past a stop, so that no guarantee is stated."""
        return any(code not in NOTES for code in self.doubts)

    @property
    def answer(self) -> str:
        """The answer in a few words."""
        if self.discoveries is not None:
            return counted(self.discoveries, "discovery", "discoveries")
        return "signal found" if self.reject else "no signal shown"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with null in each field that does not apply."""
        names = [entry.name for entry in fields(Summary) if entry.compare]
        if self.data_kind is None:
            names = [name for name in names if name not in _OF_STATED_KINDS]
        node_names = sorted((entry.name for entry in fields(NodeSummary)), key="name".__ne__)
        records = {
            name: list(map(asdict, own)) for name in _RECORDS if (own := getattr(self, name))
        }
        return {
            "format": FORMAT if self.data_kind else SIGNED_FORMAT,
            **{name: getattr(self, name) for name in names},
            "nodes": [{name: getattr(node, name) for name in node_names} for node in self.nodes],
            "round_costs": [dict(vars(entry)) for entry in self.round_costs],
            "curves": [curve.to_dict() for curve in self.curves],
            "notices": [asdict(notice) for notice in self.notices],
            "by_level": self.by_level and [asdict(entry) for entry in self.by_level],
            **records,
        }

    @classmethod
    def from_dict(
        cls,
        stored: dict[str, Any],
        shared: Shared | None = None,
        found: Mapping[str, bytes] | None = None,
        q_values: Floats | None = None,
        table: PooledTable | None = None,
    ) -> Self:
        """The inverse of `to_dict`."""
        if stored.get("format") not in (SIGNED_FORMAT, FORMAT):
            raise later_format("This result", stored.get("format"), FORMAT)

        values = _known(Summary, stored)
        for name, kind in {"nodes": NodeSummary, "round_costs": Round, "curves": Curve}.items():
            values[name] = [kind(**_known(kind, entry)) for entry in stored[name]]
        if by_level := stored.get("by_level"):
            values["by_level"] = [AtLevel(**_known(AtLevel, entry)) for entry in by_level]
        for name, kind in _RECORDS.items():
            values[name] = stored.get(name) and [kind(**_known(kind, own)) for own in stored[name]]
        values["notices"] = list(map(Notice.from_dict, stored["notices"], stored["warnings"]))
        return cls(**values, shared=shared, found=found or {}, q_values=q_values, table=table)


def unconfirmed(nodes: Sequence[NodeSummary], stored_as: str | None) -> Notice:
    """`stored_as` is the run's id, if a history holds it."""
    waiting = [node for node in nodes if not node.delivered]
    facts = {"resume": stored_as, "problem": waiting[0].problem}
    return Notice(UNCONFIRMED, [node.name for node in waiting], facts)


def _known(kind: type[Any], stored: dict[str, Any]) -> dict[str, Any]:
    return {f.name: stored[f.name] for f in fields(kind) if f.init and f.name in stored}
