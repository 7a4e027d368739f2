"""The center's sites as the page shows them, fetched so that watching fills no audit log."""

import re
import threading
import time
from dataclasses import dataclass, replace

from starfdr.centers.remote import RemoteCenter
from starfdr.web.advice import Advice, advice_by_dataset
from starfdr_center.transport.checking import Health, NodeStatus
from starfdr_common.base.address import Route

_WAIT_SECONDS = 4.0


@dataclass(frozen=True)
class Sites:
    """The nodes, the urgent ones first. `checked` is set where they are not being watched."""

    nodes: list[NodeStatus]
    warnings: list[str]
    checked: str | None

    @property
    def up(self) -> int:
        return sum(node.healthy for node in self.nodes)


def label(node: NodeStatus) -> str:
    return node.name or node.address


def by_name(node: NodeStatus) -> str:
    """A key by which site-2 stands before site-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label(node))


def _urgency(node: NodeStatus) -> tuple[bool, bool, float, str]:
    capped = [own for own in node.datasets if own.lifetime_bits is not None]
    left = min(((d.bits_left or 0) / max(d.lifetime_bits or 0, 1) for d in capped), default=1)
    admits = not any(own.problem for own in node.datasets)
    return node.healthy, admits, min(left, 0.1), by_name(node)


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
        """With `anew` every node is asked. A center that cannot be quiet is asked only then."""
        called = time.monotonic()
        with self._lock:
            if self._latest and not anew and (self._latest.checked or called < self._fetched):
                return self._latest
            # An old center asks every node anyway, and only a quiet request shows that it is old.
            aloud = anew and not (self._latest and self._latest.checked)
            health, was_quiet = self._center.watch(_WAIT_SECONDS, quiet=not aloud)
            checked = None if aloud or was_quiet else time.strftime("%H:%M UTC", time.gmtime())
            self._latest, self._fetched = Sites(*self._shown(health), checked), time.monotonic()
            return self._latest

    def _shown(self, health: Health) -> tuple[list[NodeStatus], list[str]]:
        """A node that is down cannot say its name or its datasets, so those are remembered.

        So is a replica, which leaves the list when it stops.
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
        offered = {name for node in up for name in [own.name for own in node.datasets] or [""]}
        self._datasets = offered | (self._datasets if problems or len(up) < len(nodes) else set())
        return sorted(nodes, key=_urgency), problems + health.warnings
