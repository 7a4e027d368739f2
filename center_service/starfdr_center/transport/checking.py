"""Asking nodes who they are, outside a run: for their health, or for a seal's list."""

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
from starfdr_common.v1 import center_pb2 as pb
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
        """From its message in either proto."""
        problem = printable(message.problem) or None
        return replace(cls(**fields_of(message)), allowed=tuple(message.allowed), problem=problem)


@dataclass(frozen=True)
class NodeStatus:
    """What a node says of itself. `problem` says why it is not healthy, or would refuse runs.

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
    """The nodes, with warnings of certificates that expire and sites that have not joined."""

    nodes: list[NodeStatus]
    warnings: list[str]


async def ask_status(peer: Peer, deadline: Deadline) -> NodeStatus:
    """This leaves a line in the node's audit log."""
    return _status_of(peer, await peer.describe(deadline))


def _status_of(peer: Peer, reply: DescribeResponse) -> NodeStatus:
    said = fields_of(reply)
    return NodeStatus(
        peer.link.address,
        True,
        allowed=tuple(name for name in QUESTIONS if name in reply.allowed),
        problem=printable(reply.problem) or None,
        datasets=tuple(map(DatasetStatus.of, reply.datasets)),
        **{key: said[key] for key in ("name", "size", "max_bits", "max_levels", "data_kind")},
    )


def unhealthy(link: Link, error: StarfdrError) -> NodeStatus:
    return NodeStatus(link.address, False, link.name, problem=printable(str(error)))


def check_health(
    links: Sequence[Link],
    timeout: float,
    analyst: Analyst = UNNAMED,
    ask: Callable[[Peer, Deadline], Awaitable[NodeStatus]] = ask_status,
) -> list[NodeStatus]:
    """Ask each node who it is, once."""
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
    """What the center sees of one site, for that site itself. It learns nothing of the others."""
    learn_names(links, timeout)
    if not (own := [link for link in links if link.name == site]):
        problem = "the center reaches no node of this name. Check that it runs, and read its log."
        return [NodeStatus(Route.DIALS_OUT.value, False, site, problem=problem)]

    def as_its_own(dataset: DatasetStatus) -> DatasetStatus:
        """One that is served can only object to the analyst, and here there is none."""
        return replace(dataset, problem=None) if dataset.size else dataset

    statuses = check_health(own, timeout / 2)
    return [replace(one, datasets=tuple(map(as_its_own, one.datasets))) for one in statuses]


def expiring(links: Sequence[Link]) -> list[str]:
    """For the certificates that the links have seen."""
    fix = "Have it issued again, and restart that node."
    seen = [link.credential for link in links if link.credential]
    return [text for one in seen for text in expiry_warning(str(one.party), one.expires, fix)]


def learn_names(links: Sequence[Link], timeout: float, analyst: Analyst = UNNAMED) -> None:
    """Of the nodes that were given only by their address. One that fails stays without."""
    seconds = min(timeout / 3, HEALTH_SECONDS)

    async def learn(peer: Peer) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await peer.link.connect()  # A certificate tells it.
                    if peer.link.name is None:
                        await peer.describe(Deadline(time.monotonic() + seconds, 0))
        finally:
            await peer.link.close()

    if unnamed := [Peer(link, analyst=analyst) for link in links if link.name is None]:
        loop.wait(each(unnamed, learn))


def chosen(
    links: Sequence[Link], sites: Sequence[str], timeout: float, analyst: Analyst
) -> list[Link]:
    """The links to just these sites, in this order."""
    if not {link.name for link in links}.issuperset(sites):
        learn_names(links, timeout, analyst)
    names = [link.name for link in links if link.name]
    if unknown := [site for site in sites if site not in names]:
        known = f"the nodes are {listing(names)}" if names else "no node is known"
        said = f"--sites names {unknown[0]!r}, but {known}."
        if silent := [link.address for link in links if link.name is None]:
            raise NetworkError(f"{said} {listing(silent)} did not answer: see `starfdr status`.")
        raise InputError(
            f"{said} Check the spelling. A site that was revoked, or has yet to join or to dial, "
            "cannot be named."
        )
    places = {site: place for place, site in enumerate(sites)}
    return sorted(
        (link for link in links if link.name in places), key=lambda link: places[link.name or ""]
    )


def seats_of(
    links: Sequence[Link],
    dataset: str,
    timeout: float,
    analyst: Analyst = UNNAMED,
) -> list[pb.ListCohortResponse.Seat]:
    """Every site that offers it. A silent one might, so all must answer."""
    seats, silent, offers = [], [], {}

    async def ask(peer: Peer, deadline: Deadline) -> NodeStatus:
        reply = await peer.describe(deadline, dataset)
        offers[peer.link] = reply.seal_offer.SerializeToString()
        return _status_of(peer, reply)

    for link, status in zip(links, check_health(links, timeout, analyst, ask), strict=True):
        if not status.healthy:
            silent.append(f"{link.label[0].upper()}{link.label[1:]}: {status.problem}")
        for own in (own for own in status.datasets if own.name == dataset):
            if link.credential is None:
                raise InputError(
                    "The sites of a seal know each other by their keys, and this network has no "
                    "certificates. Make one with `starfdr init`; docs/tutorial.md shows how."
                )
            if own.size is None:
                raise RunError(f"Node {status.name!r}: {own.problem}")
            seat = pb.ListCohortResponse.Seat(
                name=link.name or "", key=link.credential.key, size=own.size, offer=offers[link]
            )
            seats.append(seat)
    if silent:
        raise NetworkError(
            "\n".join([*silent[:10], "Every site must answer for the list to be whole."])
        )
    return seats


KEPT_SECONDS = 3600.0


class StatusCache:
    """What each node last told each analyst, and when. Use it on the loop, but for `forget`."""

    def __init__(self) -> None:
        self._said: dict[tuple[Analyst, str | None, bool], tuple[float, NodeStatus]] = {}

    def forget(self) -> None:
        """For when the nodes may have something new to say. An answer on its way is dropped too."""
        self._said = {}

    async def ask(self, peer: Peer, deadline: Deadline) -> NodeStatus:
        """A new connection may lead to a node that has restarted under other rules."""
        said, link = self._said, peer.link
        dials = link.route is Route.DIALS_OUT
        key = peer.analyst, link.name if dials else link.address, dials
        if key in said and time.monotonic() < said[key][0] + KEPT_SECONDS:
            at, status = said[key]
            if status.healthy:
                await peer.pulse(deadline)
            else:  # It might refuse a pulse too, and would log that.
                with suppress(TimeoutError):
                    await asyncio.wait_for(link.connect(), deadline.until - time.monotonic())
            if 0 < link.since < at:
                return status
        try:
            status = await ask_status(peer, deadline)
        except NetworkError:
            raise
        except RunError as refusal:
            status = unhealthy(link, refusal)
        said[key] = time.monotonic(), status
        return status
