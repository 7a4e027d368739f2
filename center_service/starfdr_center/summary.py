"""A decided run, as it is printed, stored and sent to clients."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, Self

from starfdr_center.ledger import Cost, Round
from starfdr_common.arrays import Floats, Ints
from starfdr_common.doubts import MILD
from starfdr_common.errors import InputError
from starfdr_common.text import counted

FORMAT = 1

Scores = Literal["higher", "lower", "-log10"]

# Results without the field `doubts` hold these only as the words of a warning.
_WORDED_DOUBTS = {
    "none is negative": "no-negatives",
    "none is positive": "no-positives",
    "kappa and tau": "multiple-knockoffs",
    "hold identical data": "identical-nodes",
}


@dataclass(kw_only=True)
class NodeSummary(Cost):
    """`threshold` and `p_value` are set by the methods that give each node its own."""

    name: str
    address: str
    size: int
    budget_bits: int
    discoveries: int | None
    delivered: bool = False
    problem: str | None = None
    threshold: float | None = None
    p_value: float | None = None


@dataclass(kw_only=True)
class Curve:
    """The FDP estimate wherever the center saw it, in the order in which it could stop."""

    direction: str
    axis: str
    alpha: float
    points: list[float]
    estimates: list[float]
    chosen: float | None


class Shared(NamedTuple):
    """Setting III's discoveries: places in the order by id, directions, and mean signed levels."""

    places: Ints
    signs: Ints
    mean_levels: Floats


@dataclass(kw_only=True)
class Summary:
    """docs/results.md describes each field."""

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
    warnings: list[str]
    nodes: list[NodeSummary]
    round_costs: list[Round]
    curves: list[Curve]
    ids_digest: str | None
    command: list[str]
    knockoffs: int = 1
    scores: Scores | None = None
    doubts: list[str] = field(default_factory=list)
    shared: Shared | None = field(default=None, repr=False, compare=False)

    @property
    def complete(self) -> bool:
        """Whether every node has confirmed. Until then the guarantee does not hold."""
        return all(node.delivered for node in self.nodes)

    @property
    def in_doubt(self) -> bool:
        """Whether the data gave such cause for doubt that no guarantee is stated."""
        return any(code not in MILD for code in self.doubts)

    @property
    def answer(self) -> str:
        """The answer in a few words."""
        if self.discoveries is not None:
            return counted(self.discoveries, "discovery", "discoveries")
        return "signal found" if self.reject else "no signal shown"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with null in each field that does not apply."""
        names = [entry.name for entry in fields(Summary) if entry.name != "shared"]
        node_names = sorted((entry.name for entry in fields(NodeSummary)), key="name".__ne__)
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in names},
            "nodes": [{name: getattr(node, name) for name in node_names} for node in self.nodes],
            "round_costs": [dict(vars(entry)) for entry in self.round_costs],
            "curves": [dict(vars(curve)) for curve in self.curves],
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any], shared: Shared | None = None) -> Self:
        """The inverse of `to_dict`. Fields that a later release added are passed over."""
        if stored.get("format") != FORMAT:
            raise InputError(
                f"This result has format {stored.get('format')}, and this release reads "
                f"{FORMAT}. Upgrade starfdr."
            )

        def known(kind: type[Any], entry: dict[str, Any]) -> dict[str, Any]:
            return {part.name: entry[part.name] for part in fields(kind) if part.name in entry}

        kinds = {"nodes": NodeSummary, "round_costs": Round, "curves": Curve}
        values = known(Summary, stored)
        warned = " ".join(stored["warnings"])
        values.setdefault("doubts", [code for w, code in _WORDED_DOUBTS.items() if w in warned])
        for name, kind in kinds.items():
            values[name] = [kind(**known(kind, entry)) for entry in stored[name]]
        return cls(**values, shared=shared)
