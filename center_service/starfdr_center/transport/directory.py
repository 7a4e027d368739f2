"""The nodes that a center's operator configured: fixed addresses, and names to look up in DNS."""

import ipaddress
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass

from starfdr_center.transport.grpc_link import Endpoint, GrpcLink
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Patience, Peer, each
from starfdr_common import loop
from starfdr_common.address import Address
from starfdr_common.errors import NetworkError, RunError, StarfdrError
from starfdr_common.questions import KINDS
from starfdr_common.text import counted, printable
from starfdr_common.tls import Identity

LOOKUP_SECONDS = 5.0
HEALTH_SECONDS = 5.0


@dataclass(frozen=True)
class NodeStatus:
    """`problem` gives the cause and the fix for a node that is not healthy."""

    address: str
    healthy: bool
    name: str | None = None
    size: int | None = None
    allowed: tuple[str, ...] = ()
    max_bits: int | None = None
    problem: str | None = None


@dataclass(frozen=True)
class Directory:
    """`discover` resolves to every replica. `expect` is how many it must find."""

    fixed: Sequence[Endpoint]
    identity: Identity | None
    discover: Address | None = None
    expect: int = 0

    def links(self, timeout: float = LOOKUP_SECONDS) -> tuple[list[Link], int]:
        """New links to all nodes, and how many of those were discovered."""
        found = [Endpoint(address) for address in self._look_up(timeout)]
        return [GrpcLink(node, self.identity) for node in (*self.fixed, *found)], len(found)

    def _look_up(self, timeout: float) -> list[Address]:
        """Resolved anew each time, since a replica may come back at another address."""
        if self.discover is None:
            return []
        host, port = self.discover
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

    def miscount(self, found: int) -> str | None:
        if found == self.expect:
            return None
        return (
            f"{self.discover} resolves to {counted(found, 'node')}, but the center was started "
            f"with --expect {self.expect}. Start or stop nodes to match, or change --expect "
            "(with Compose, set NODES in place of --scale)."
        )

    def for_run(self, min_nodes: int | None, timeout: float) -> tuple[list[Link], list[str]]:
        """The links of a run, and stand-in names for replicas that a quorum may go without."""
        links, found = self.links(timeout)
        problem = self.miscount(found)
        if problem and found > self.expect:
            raise RunError(problem)
        if problem and (min_nodes is None or len(links) < min_nodes):
            raise NetworkError(problem)
        absent = range(found + 1, self.expect + 1)
        return links, [f"replica {number} of {self.discover} (not in DNS)" for number in absent]


def check_health(links: Sequence[Link], timeout: float) -> list[NodeStatus]:
    """Ask each node who it is, once."""
    patience = Patience(time.monotonic() + timeout, 0)

    async def check(peer: Peer) -> NodeStatus:
        try:
            reply = await peer.describe(patience)
        finally:
            await peer.link.close()
        allowed = tuple(kind for kind, value in KINDS.items() if value in reply.allowed)
        max_bits = reply.max_bits if reply.HasField("max_bits") else None
        return NodeStatus(peer.link.address, True, reply.name, reply.size, allowed, max_bits)

    outcomes = loop.wait(each([Peer(link) for link in links], check))
    return [
        NodeStatus(link.address, False, link.name, problem=printable(str(outcome)))
        if isinstance(outcome, StarfdrError)
        else outcome
        for link, outcome in zip(links, outcomes, strict=True)
    ]
