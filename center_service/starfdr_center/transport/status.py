"""Asking nodes to describe themselves outside a run."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Deadline, Peer, each
from starfdr_common.base import loop
from starfdr_common.base.address import Route
from starfdr_common.base.errors import InputError, NetworkError, RunError, StarfdrError
from starfdr_common.base.text import listing, printable
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.identity.parties import expiry_warning
from starfdr_common.kinds.registry import QUESTIONS
from starfdr_common.protocol.messages import fields_of
from starfdr_common.v1.node_pb2 import DescribeResponse

HEALTH_SECONDS = 5.0


@dataclass(frozen=True)
class DatasetStatus:
    """A site's named dataset and its rules. `problem` says why it would refuse your runs."""

    name: str
    size: int | None
    allowed: tuple[str, ...]
    levels: int
    max_bits: int | None
    lifetime_bits: int | None
    bits_left: int | None
    share_discoveries: bool
    problem: str | None
    data_kind: str | None = None
    sealed: bool = False

    @classmethod
    def of(cls, message: Any) -> Self:
        """Convert the matching message of either the node's proto or the center's."""
        problem = printable(message.problem) or None
        return replace(cls(**fields_of(message)), allowed=tuple(message.allowed), problem=problem)


@dataclass(frozen=True)
class NodeStatus:
    """A node's description of itself. `problem` says why it is unhealthy, or would refuse runs.

    A node with named `datasets` has its sizes, rules and refusals there. `data_kind` is None for
    signed statistics and scores.
    """

    address: str
    healthy: bool
    name: str | None = None
    size: int | None = None
    allowed: tuple[str, ...] = ()
    max_bits: int | None = None
    problem: str | None = None
    max_levels: int | None = None
    datasets: tuple[DatasetStatus, ...] = ()
    data_kind: str | None = None


class Health(NamedTuple):
    """Each node's status, with warnings of expiring certificates and sites yet to join."""

    nodes: list[NodeStatus]
    warnings: list[str]


async def ask_status(peer: Peer, deadline: Deadline) -> NodeStatus:
    """Ask a node for its status. This adds a line to its audit log."""
    return _status_of(peer, await peer.describe(deadline))


def _status_of(peer: Peer, reply: DescribeResponse) -> NodeStatus:
    fields = fields_of(reply)
    return NodeStatus(
        peer.link.address,
        True,
        allowed=tuple(name for name in QUESTIONS if name in reply.allowed),
        problem=printable(reply.problem) or None,
        datasets=tuple(map(DatasetStatus.of, reply.datasets)),
        **{key: fields[key] for key in ("name", "size", "max_bits", "max_levels", "data_kind")},
    )


def unhealthy(link: Link, error: StarfdrError) -> NodeStatus:
    """Return the status of a node whose check failed with this error."""
    return NodeStatus(link.address, False, link.name, problem=printable(str(error)))


def check_health(
    links: Sequence[Link],
    timeout: float,
    analyst: Analyst = UNNAMED,
    ask: Callable[[Peer, Deadline], Awaitable[NodeStatus]] = ask_status,
) -> list[NodeStatus]:
    """Ask each node once, and return their statuses in the order of the links."""
    deadline = Deadline(time.monotonic() + timeout, 0)

    async def check(peer: Peer) -> NodeStatus:
        try:
            return await ask(peer, deadline)
        finally:
            await peer.link.close()

    outcomes = loop.wait(each([Peer(link, analyst=analyst) for link in links], check))
    return [
        unhealthy(link, outcome) if isinstance(outcome, StarfdrError) else outcome
        for link, outcome in zip(links, outcomes, strict=True)
    ]


def own_health(links: Sequence[Link], site: str, timeout: float) -> list[NodeStatus]:
    """Return one site's status as the center sees it, for that site. It tells nothing of others."""
    learn_names(links, timeout)
    if not (site_links := [link for link in links if link.name == site]):
        problem = "the center reaches no node of this name. Check that it runs, and read its log."
        return [NodeStatus(Route.DIALS_OUT.value, False, site, problem=problem)]

    def without_refusal(dataset: DatasetStatus) -> DatasetStatus:
        """Drop a served dataset's problem: it can only concern the analyst, and there is none."""
        return replace(dataset, problem=None) if dataset.size else dataset

    statuses = check_health(site_links, timeout / 2)
    return [
        replace(status, datasets=tuple(map(without_refusal, status.datasets)))
        for status in statuses
    ]


def expiring(links: Sequence[Link]) -> list[str]:
    """Return a warning for each node's certificate that the links saw and that expires soon."""
    fix = "Have it issued again, and restart that node."
    seen = [link.credential for link in links if link.credential]
    return [
        text
        for credential in seen
        for text in expiry_warning(str(credential.party), credential.expires, fix)
    ]


def learn_names(links: Sequence[Link], timeout: float, analyst: Analyst = UNNAMED) -> None:
    """Set the name of each link that has only an address. A link that fails stays unnamed."""
    seconds = min(timeout / 3, HEALTH_SECONDS)

    async def learn(peer: Peer) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await peer.link.connect()  # With TLS, the certificate gives the name.
                    if peer.link.name is None:
                        await peer.describe(Deadline(time.monotonic() + seconds, 0))
        finally:
            await peer.link.close()

    if unnamed := [Peer(link, analyst=analyst) for link in links if link.name is None]:
        loop.wait(each(unnamed, learn))


def chosen(
    links: Sequence[Link], sites: Sequence[str], timeout: float, analyst: Analyst
) -> list[Link]:
    """Return the links to the named sites in the order of `sites`, or raise if one is unknown."""
    if not {link.name for link in links}.issuperset(sites):
        learn_names(links, timeout, analyst)
    names = [link.name for link in links if link.name]
    if unknown := [site for site in sites if site not in names]:
        known = f"the nodes are {listing(names)}" if names else "no node is known"
        cause = f"--sites names {unknown[0]!r}, but {known}."
        if silent := [link.address for link in links if link.name is None]:
            raise NetworkError(f"{cause} {listing(silent)} did not answer: see `starfdr status`.")
        raise InputError(
            f"{cause} Check the spelling. A site that was revoked, or has yet to join or to dial, "
            "cannot be named."
        )
    places = {site: place for place, site in enumerate(sites)}
    return sorted(
        (link for link in links if link.name in places), key=lambda link: places[link.name or ""]
    )


KEPT_SECONDS = 3600.0


class StatusCache:
    """The status that each node last gave each analyst, which spares the nodes' audit logs.

    Use it on the event loop. Only `forget` may be called from any thread.
    """

    def __init__(self) -> None:
        self._statuses: dict[tuple[Analyst, str | None, bool], tuple[float, NodeStatus]] = {}

    def forget(self) -> None:
        """Drop every status, and any on its way, since the nodes' state may have changed."""
        self._statuses = {}

    async def ask(self, peer: Peer, deadline: Deadline) -> NodeStatus:
        """Return the cached status if the node is still on the same connection, or ask it anew.

        A new connection may lead to a node that has restarted under other rules.
        """
        cached, link = self._statuses, peer.link
        dials_out = link.route is Route.DIALS_OUT
        key = peer.analyst, link.name if dials_out else link.address, dials_out
        if key in cached and time.monotonic() < cached[key][0] + KEPT_SECONDS:
            cached_at, status = cached[key]
            if status.healthy:
                await peer.pulse(deadline)
            else:  # It might refuse a pulse too, and would log that.
                with suppress(TimeoutError):
                    await asyncio.wait_for(link.connect(), deadline.until - time.monotonic())
            if 0 < link.since < cached_at:
                return status
        try:
            status = await ask_status(peer, deadline)
        except NetworkError:
            raise
        except RunError as refusal:
            status = unhealthy(link, refusal)
        cached[key] = time.monotonic(), status
        return status
