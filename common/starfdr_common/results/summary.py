"""A decided run, as it is printed, stored and sent to clients."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

from starfdr_common.base.errors import later_format
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.data.wording import ABANDONED, UNCONFIRMED
from starfdr_common.kinds import registry
from starfdr_common.results.details import Details, default_details, details_type, record_of
from starfdr_common.results.ledger import Cost, Round
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows

# A result that states a `data_kind` has the second format, with the details of every kind.
FIRST_FORMAT, FORMAT = 1, 2
_NOT_IN_THE_FIRST_FORMAT = ("data_kind", "hypotheses")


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
        """Return its JSON. One that was stored without counts reads back just as it was."""
        return {k: v for k, v in vars(self).items() if v is not None or k != "discoveries"}


@dataclass(frozen=True)
class AtLevel:
    """What a run with q-values selects at one FDR level."""

    alpha: float
    discoveries: int
    threshold: float | None
    thresholds: dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a method has found. A method's `Outcome` and a run's `Summary` both extend it."""

    guarantee: str = "finite-sample"
    discoveries: int | None = None
    hypotheses: int | None = None  # How many were tested, if the nodes' sizes do not say it.
    explanation: str | None = None  # Why nothing was found.
    notices: list[Notice] = field(default_factory=list)
    # The center's table, if all nodes hold the same hypotheses.
    shared: SharedRows | None = field(default=None, repr=False, compare=False)

    curves: list[Curve] = field(default_factory=list)
    thresholds: dict[str, float | None] | None = None  # By direction, if all nodes have the same.
    by_level: list[AtLevel] | None = None

    # The answer of a global test.
    reject: bool | None = None
    p_value: float | None = None
    log10_p: float | None = None


@dataclass(frozen=True, kw_only=True)
class Summary(Findings):
    """A decided run: a header, the center's table if it has one, and the kind's `details`.

    docs/reference.md describes the header. `warnings` are the `notices` in words. `found` holds a
    serialized Discoveries for each node in `shared_by`.
    """

    run_id: str
    method: str
    alpha: float
    alternative: str
    setting: str
    parameters: dict[str, Any]
    threshold: float | None
    rounds: int
    seconds: float
    started: str
    missing_nodes: list[str]
    warnings: list[str] = field(init=False)
    nodes: Sequence[NodeSummary]
    round_costs: list[Round]
    ids_digest: str | None
    command: list[str]
    version: str
    doubts: list[str] = field(default_factory=list)
    dataset: str | None = None
    analyst: str | None = None
    readers: list[str] | None = None
    without_dataset: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    shared_by: list[str] = field(default_factory=list)
    rounded_to: int | None = None
    column: str | None = None
    secure_sum: bool = False
    cohort: str | None = None
    weak_masks_at: list[str] | None = None
    seal: dict[str, Any] | None = None
    data_kind: str | None = None
    details: Details
    found: Mapping[str, bytes] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", [notice.words() for notice in self.notices])

    def noting(self, notice: Notice) -> Self:
        """Return it with one more warning."""
        return replace(self, notices=[*self.notices, notice])

    def reached_by(self, flags: list[str]) -> Self:
        """Return it with advice that leads, by these flags, to the history which holds this run."""
        return replace(self, notices=[notice.reached_by(flags) for notice in self.notices])

    @property
    def kind(self) -> DataKind:
        return registry.of_stated_name(self.data_kind)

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
        return any(code not in registry.NOTES for code in self.doubts)

    @property
    def answer(self) -> str:
        """The answer in a few words."""
        if self.discoveries is not None:
            return counted(self.discoveries, "discovery", "discoveries")
        return "signal found" if self.reject else "no signal shown"

    def to_dict(self) -> dict[str, Any]:
        """Return strict JSON, with null in each field that does not apply."""
        header = {one.name: getattr(self, one.name) for one in fields(Summary) if one.compare}
        details = asdict(header.pop("details"))
        if self.data_kind:
            details = default_details() | details
        else:
            header = {k: v for k, v in header.items() if k not in _NOT_IN_THE_FIRST_FORMAT}
        node_names = sorted((entry.name for entry in fields(NodeSummary)), key="name".__ne__)
        return {
            "format": FORMAT if self.data_kind else FIRST_FORMAT,
            "run_id": self.run_id,
            "method": self.method,
            **header,
            "nodes": [{name: getattr(node, name) for name in node_names} for node in self.nodes],
            "round_costs": [dict(vars(entry)) for entry in self.round_costs],
            "curves": [curve.to_dict() for curve in self.curves],
            "notices": [asdict(notice) for notice in self.notices],
            "by_level": self.by_level and [asdict(entry) for entry in self.by_level],
            **details,
        }

    @classmethod
    def from_dict(
        cls,
        stored: dict[str, Any],
        shared: SharedRows | None = None,
        found: Mapping[str, bytes] | None = None,
    ) -> Self:
        """Invert `to_dict`, and add the two parts that are no JSON."""
        if stored.get("format") not in (FIRST_FORMAT, FORMAT):
            raise later_format("This result", stored.get("format"), FORMAT)
        kind = registry.of_stated_name(stored.get("data_kind"))
        levels = stored.get("by_level")
        parts = {
            "nodes": [record_of(NodeSummary, entry) for entry in stored["nodes"]],
            "round_costs": [record_of(Round, entry) for entry in stored["round_costs"]],
            "curves": [record_of(Curve, entry) for entry in stored["curves"]],
            "by_level": levels and [record_of(AtLevel, entry) for entry in levels],
            "notices": list(map(Notice.from_dict, stored["notices"], stored["warnings"])),
            "details": details_type(kind).from_dict(stored),
            "shared": shared,
            "found": found or {},
        }
        return record_of(cls, stored | parts)


def arguments_of(record: Any, base: type, **changes: Any) -> dict[str, Any]:
    """Return a record's fields of the dataclass `base`, as keywords for another subclass of it."""
    return {one.name: getattr(record, one.name) for one in fields(base) if one.init} | changes


def unconfirmed(nodes: Sequence[NodeSummary], stored_as: str | None) -> Notice:
    """Warn of the nodes that have not confirmed. `stored_as` is the run's id in any history."""
    waiting = [node for node in nodes if not node.delivered]
    facts = {"resume": stored_as, "problem": waiting[0].problem}
    return Notice(UNCONFIRMED, [node.name for node in waiting], facts)
