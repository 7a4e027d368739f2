"""A running center's nodes: at fixed addresses, behind a name in DNS, or dialling out."""

import ipaddress
import socket
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from starfdr_center.transport.grpc_link import ConnectionPool, Endpoint, GrpcLink
from starfdr_center.transport.line_link import LineLink
from starfdr_center.transport.link import Link
from starfdr_center.transport.status import learn_names
from starfdr_center.transport.switchboard import Switchboard
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.base.errors import NetworkError, RunError
from starfdr_common.base.text import counted, listing
from starfdr_common.identity.parties import Credential
from starfdr_common.identity.tls import Identity

LOOKUP_SECONDS = 5.0
_SPARING_SECONDS = 5.0  # The wait for a node that has never dialled, and can be spared.
_POLL_SECONDS = 0.02


class Enrolment(Protocol):
    """What the transport needs of a hub's table of members."""

    def check(self, caller: Credential) -> None:
        """Raise IdentityError unless the caller is a member, or holds a valid invitation."""

    def sites(self) -> list[str]: ...

    def revoked_names(self) -> list[str]: ...

    def warnings(self) -> list[str]: ...


@dataclass(frozen=True)
class NodeSources:
    """Where a center's nodes are.

    `expect` is the number of replicas behind `discover`, or without that, of nodes that dial.
    """

    fixed: Sequence[Endpoint] = ()
    discover: Address | None = None
    expect: int = 0
    members: Enrolment | None = None

    @property
    def may_dial(self) -> bool:
        """Whether the center takes calls from nodes that dial out."""
        return self.members is not None or (self.expect > 0 and self.discover is None)


class NodeLinks(NamedTuple):
    """Links to all nodes, and the number of them that count towards `expect`."""

    links: list[Link]
    counted: int


class Directory:
    """The source of links for a center's runs and checks. It owns the standing connections."""

    def __init__(
        self, sources: NodeSources, identity: Identity | None, on_arrival: Callable[[], None]
    ) -> None:
        self.sources, self.identity, self.pool = sources, identity, ConnectionPool()
        self.admit = sources.members.check if sources.members else Credential.check_dates
        self.switchboard = Switchboard(self.admit, sources.expect, on_arrival)

    def links(self, timeout: float = LOOKUP_SECONDS) -> NodeLinks:
        """Return new links to all nodes: those that listen, then those that dial out, by name."""
        replicas = [Endpoint(address) for address in self._look_up(timeout)]
        endpoints = [*self.sources.fixed, *replicas]
        if self.sources.discover:
            loop.wait(self.pool.keep_only(set(endpoints)))
        links: list[Link] = [GrpcLink(e, self.identity, self.pool, self.admit) for e in endpoints]
        if members := self.sources.members:
            learn_names(links, timeout)
            sites, revoked = set(members.sites()), set(members.revoked_names())
            links = [link for link in links if link.name in sites or link.name not in revoked]
            # A site that both listens and dials gets two links, which a run takes for namesakes.
            only_listening = {link.name for link in links}.difference(self.switchboard.connected())
            dialling = sorted(sites - only_listening)
        else:
            dialling = self._expected_names()
        count = len(replicas) if self.sources.discover else len(dialling)
        return NodeLinks([*links, *self.lines_to(dialling)], count)

    def lines_to(self, names: Iterable[str]) -> list[Link]:
        """Return links to the named nodes that dial out, or none if this center takes no calls."""
        return [LineLink(self.switchboard, name) for name in names if self.sources.may_dial]

    def _expected_names(self) -> list[str]:
        """Return the connected nodes' names, filled up to `expect` with those that left last."""
        connected = self.switchboard.connected()
        lacking = max(self.sources.expect - len(connected), 0)
        return sorted({*connected, *self.switchboard.departed()[:lacking]})

    def _look_up(self, timeout: float) -> list[Address]:
        """Resolve `discover` to addresses. Nothing is cached, since a replica may move."""
        if self.sources.discover is None:
            return []
        host, port = self.sources.discover
        lookup = loop.in_background(lambda: socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        try:
            records = lookup.result(min(timeout, LOOKUP_SECONDS))
        except OSError:
            return []
        found = {ipaddress.ip_address(record[4][0]) for record in records}
        # A replica with both kinds of address must count once.
        version = min((ip.version for ip in found), default=4)
        return [
            Address(str(ip), port) for ip in sorted(ip for ip in found if ip.version == version)
        ]

    def miscount(self, found: NodeLinks) -> str | None:
        """Return a message if the number of nodes is not the expected one, or else None."""
        expect, discover = self.sources.expect, self.sources.discover
        if self.sources.members and not (found.links or expect):
            return "No site has joined yet. Give each a token from `starfdr invite NAME`."
        if not expect or found.counted == expect:
            return None
        if discover:
            return (
                f"{discover} resolves to {counted(found.counted, 'node')}, but the center was "
                f"started with --expect {expect}. Start or stop nodes to match, or change --expect "
                "(with Compose, set NODES in place of --scale)."
            )
        names = [str(link.name) for link in found.links if isinstance(link, LineLink)]
        return (
            f"The center was started with --expect {expect}, but knows of "
            f"{counted(len(names), 'node that dials', 'nodes that dial')} it"
            f"{f' ({listing(names)})' if names else ''}. Start or stop nodes to match, each with a "
            "name of its own, or change --expect."
        )

    def for_run(
        self, min_nodes: int | None, sites: Collection[str], timeout: float
    ) -> tuple[list[Link], list[str]]:
        """Wait for nodes that are arriving, and return a run's links and its absent nodes.

        The absent ones, which only a quorum can go without, get placeholder names.
        """
        deadline = time.monotonic() + timeout
        if self.sources.may_dial and self.sources.members is None:
            self._await_first_calls(min_nodes, sites, timeout)
        found = self.links(timeout)
        if min_nodes is not None:
            wanted = [link for link in found.links if not sites or link.name in (*sites, None)]
            self._await_quorum(wanted, min_nodes, deadline)
        if (sites and found.links) or not (problem := self.miscount(found)):
            return found.links, []
        expect, discover = self.sources.expect, self.sources.discover
        if found.counted >= expect:
            raise RunError(problem)
        if min_nodes is None or len(found.links) < min_nodes:
            raise NetworkError(problem)
        absent = "replica {} of {} (not in DNS)" if discover else "node {} of {} (never connected)"
        numbers = range(found.counted + 1, expect + 1)
        return found.links, [absent.format(number, discover or expect) for number in numbers]

    def _await_quorum(self, links: Sequence[Link], min_nodes: int, deadline: float) -> None:
        """Wait for a quorum while nodes are still arriving, as a round would give up too soon."""
        dialling = {link.name for link in links if isinstance(link, LineLink)}
        to_spare = len(links) - min_nodes
        while 0 < to_spare < len(dialling.difference(self.switchboard.connected())):
            if time.monotonic() >= min(deadline, self.switchboard.settles_at):
                return
            time.sleep(_POLL_SECONDS)

    def _await_first_calls(
        self, min_nodes: int | None, sites: Collection[str], timeout: float
    ) -> None:
        """Wait until every expected node, or each of `sites`, has dialled once.

        As in a round, a node that the quorum can spare gets at most a third of the timeout.
        """
        started, sources = time.monotonic(), self.sources
        while len(names := self._expected_names()) < sources.expect:
            arriving = self.switchboard.settles_at - started
            short_wait = min(timeout / 3, max(_SPARING_SECONDS, arriving))
            may_go_on = min_nodes is not None and len(names) + len(sources.fixed) >= min_nodes
            patience = short_wait if may_go_on else timeout
            if (sites and set(names).issuperset(sites)) or time.monotonic() > started + patience:
                return
            time.sleep(_POLL_SECONDS)
