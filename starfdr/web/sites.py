"""The center's sites as the page shows them, and which method it recommends for each dataset."""

import re
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from starfdr.centers.remote import RemoteCenter
from starfdr_center.methods import METHODS
from starfdr_center.methods.defaults import StatedRules, by_preference, defaults_for, levels_for
from starfdr_center.transport.status import Health, NodeStatus
from starfdr_common.base.address import Route
from starfdr_common.kinds.registry import of_stated_name
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.options import DEFAULT_LEVELS

_WAIT_SECONDS = 4.0


@dataclass(frozen=True)
class Sites:
    """The nodes, the urgent ones first."""

    nodes: list[NodeStatus]
    warnings: list[str]

    @property
    def up(self) -> int:
        return sum(node.healthy for node in self.nodes)


def label(node: NodeStatus) -> str:
    return node.name or node.address


def by_name(node: NodeStatus) -> str:
    """Return a sort key by which site-2 stands before site-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label(node))


def _urgency(node: NodeStatus) -> tuple[bool, bool, float, str]:
    capped = [dataset for dataset in node.datasets if dataset.lifetime_bits is not None]
    left = min(((d.bits_left or 0) / max(d.lifetime_bits or 0, 1) for d in capped), default=1)
    admits = not (node.problem or any(dataset.problem for dataset in node.datasets))
    return node.healthy, admits, min(left, 0.1), by_name(node)


class Advice(NamedTuple):
    """The `method` to take, or empty if none is answered, and `why` if it is not the usual one."""

    method: str
    why: str = ""
    is_default: bool = False  # It is what a run takes that names no method.
    only: Sequence[str] | None = None  # The methods that a seal serves.
    levels: int = DEFAULT_LEVELS  # The grid to take if the form names none.


USUAL = {key: Advice(aim.recommended) for key, aim in AIMS.items()}


def advice_by_dataset(nodes: Sequence[NodeStatus]) -> dict[str, dict[str, Advice]]:
    """Return the advice for each dataset and aim.

    The empty name is for nodes that serve one file.
    """
    rules = defaultdict(list)
    for node in (node for node in nodes if node.healthy):
        for dataset in node.datasets:
            # A status does not tell apart kinds that share a stated name.
            kind = of_stated_name(dataset.data_kind)
            rules[dataset.name].append(
                StatedRules(kind, dataset.allowed, dataset.levels, dataset.sealed)
            )
        if not node.datasets:
            kind = of_stated_name(node.data_kind)
            rules[""].append(StatedRules(kind, node.allowed, node.max_levels))
    return {name: {aim: _advice(aim, sites) for aim in AIMS} for name, sites in rules.items()}


def _advice(aim: str, sites: Sequence[StatedRules]) -> Advice:
    if sealed := [site for site in sites if site.is_sealed]:  # A run leaves out the other sites.
        return _under_a_seal(aim, sealed[0])
    answering = [site for site in sites if site.allowed]  # The others do not state their kind.
    methods = by_preference(aim)
    if not (valid := [method for method in methods if all(s.fit(method) for s in answering)]):
        kinds = " and ".join(sorted({site.kind.words for site in answering}))
        return Advice("", f"The sites hold {kinds}, which no method for this takes.")
    defaults = {site.kind.default_method for site in answering}
    valid.sort(key=lambda method: method.name not in defaults)
    best = next((method for method in valid if all(site.serve(method) for site in sites)), None)
    if best is None:
        return Advice("", "Some sites allow no method for this.")
    why = "" if best is valid[0] else f"Some sites refuse {valid[0].name}."
    is_default = [best] == defaults_for(sites)[:1]
    return Advice(best.name, why, is_default, levels=levels_for(sites))


def _under_a_seal(aim: str, site: StatedRules) -> Advice:
    served = [method for method in METHODS.values() if site.serve(method)]
    if not (sealed_methods := [method.name for method in served if method.aim == aim]):
        return Advice("", "This study is sealed, and its sum does not answer this.", only=[])
    return Advice(
        sealed_methods[0],
        "This study is sealed.",
        sealed_methods[0] == served[0].name,
        sealed_methods,
    )


class Watcher:
    """The source of `Sites`, for any thread. Those that ask during a check share its answer."""

    def __init__(self, center: RemoteCenter) -> None:
        self._center, self._lock = center, threading.Lock()
        self._latest: Sites | None = None
        self._fetched = 0.0
        self._names: dict[str, str | None] = {}
        self._datasets: set[str] = set()
        self.advice: dict[str, dict[str, Advice]] = {}

    @property
    def datasets(self) -> list[str]:
        """With the empty name for nodes that serve one file."""
        return sorted(self._datasets)

    def sites(self, *, anew: bool = False) -> Sites:
        """Return the sites' health. With `anew`, every node is asked."""
        called = time.monotonic()
        with self._lock:
            if anew or self._latest is None or called >= self._fetched:
                health = self._center.status(_WAIT_SECONDS, quiet=not anew)
                self._latest, self._fetched = Sites(*self._shown(health)), time.monotonic()
            return self._latest

    def _shown(self, health: Health) -> tuple[list[NodeStatus], list[str]]:
        """Return the nodes to show, and any warnings.

        A node that is down cannot say its name or its datasets, so those are remembered. So is a
        replica, which leaves the list when it stops.
        """
        problems = [
            node.problem or ""
            for node in health.nodes
            if Route.of(node.address) is Route.UNDISCOVERED
        ]
        nodes = [
            replace(node, name=node.name or self._names.get(node.address))
            for node in health.nodes
            if Route.of(node.address) is not Route.UNDISCOVERED
        ]
        if problems:
            present = {known for node in nodes for known in (node.address, label(node))}
            nodes += [
                NodeStatus(address, False, name, problem="the center no longer finds it.")
                for address, name in self._names.items()
                if present.isdisjoint([address, name])
            ]
        self._names = {
            node.address: node.name
            for node in nodes
            if Route.of(node.address) is not Route.DIALS_OUT
        }
        self.advice = self.advice | advice_by_dataset(nodes)
        up = [node for node in nodes if node.healthy]
        offered = {
            name for node in up for name in [dataset.name for dataset in node.datasets] or [""]
        }
        self._datasets = offered | (self._datasets if problems or len(up) < len(nodes) else set())
        return sorted(nodes, key=_urgency), problems + health.warnings
