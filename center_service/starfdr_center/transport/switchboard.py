"""The nodes that dial the center, and their lines: open streams on which it sends them calls."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import grpc

from starfdr_center.transport.link import NotListeningError, broken
from starfdr_center.transport.listener import CountingListener, InboundConnection
from starfdr_common.base import errors, limits
from starfdr_common.base.text import is_name, listing, log
from starfdr_common.identity.parties import Credential
from starfdr_common.net.gate import certified_caller
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.protocol.messages import check_protocol, parse
from starfdr_common.v1 import hub_pb2 as pb

# After its start, and after each node's first call, a center waits this long for further nodes.
# They may be between two attempts to dial, or in a queue behind the others.
REDIAL_SECONDS = 10.0
# How long a node has to show that it is alive, once another has come under its name.
ROLL_CALL_SECONDS = 5.0
_HELLO_SECONDS = 60.0
_MOST_NAMES = 100_000

_ABSENT = "it is not connected. Check that its node is running, and read its log."


@dataclass(eq=False)
class LineFromNode:
    """One open stream from a node, which carries serialized messages for one call at a time."""

    context: Context
    connection: InboundConnection
    node: "DiallingNode"
    ended: asyncio.Event = field(default_factory=asyncio.Event)

    async def send(self, data: bytes) -> None:
        try:
            await self.context.write(data)
        except (grpc.aio.BaseError, RuntimeError):
            raise broken() from None

    async def receive(self) -> bytes:
        try:
            data = await self.context.read()
        except (grpc.aio.BaseError, RuntimeError):
            raise broken() from None
        if not isinstance(data, bytes):
            raise broken()
        return data

    def end(self) -> None:
        """Take the line out of use, which ends its stream."""
        self.ended.set()
        if self in self.node.idle:
            self.node.idle.remove(self)


@dataclass(eq=False)
class DiallingNode:
    """One instance of a node, from its start to its stop, with its lines.

    `idle` is a stack: the line used last is taken first, so the spare stays unused.
    """

    name: str
    instance: int
    origin: str
    credential: Credential | None
    since: float
    lines: set[LineFromNode] = field(default_factory=set)
    idle: list[LineFromNode] = field(default_factory=list)
    roll_call: asyncio.Task[None] | None = None


class Switchboard:
    """The registry of the nodes that dial the center, which lends their lines to runs.

    It `remembers` so many nodes that have left. Use it on the event loop, except for `connected`,
    `departed` and `settles_at`.
    """

    def __init__(
        self, admit: Callable[[Credential], None], remembers: int, on_arrival: Callable[[], None]
    ) -> None:
        self.listener, self.admit = CountingListener(), admit
        self._remembers, self._on_arrival = remembers, on_arrival
        self._nodes: dict[str, list[DiallingNode]] = {}
        self._departed: dict[str, None] = {}
        self._changes: dict[str, asyncio.Event] = {}
        self._arrived: set[str] = set()  # Since the start. A node that returns delays nothing.
        self._last_arrival = time.monotonic()

    @property
    def settles_at(self) -> float:
        """The monotonic time from which nodes no longer count as still arriving."""
        return self._last_arrival + REDIAL_SECONDS

    def connected(self) -> list[str]:
        """Return the names of the nodes that hold a line open."""
        return list(self._nodes)

    def departed(self) -> list[str]:
        """Return the names of the nodes that have disconnected, the latest first."""
        return list(self._departed)[::-1]

    async def attend(self, requests: object, context: Context) -> None:
        """Handle DialService.Attend: register the stream as a line, and wait until it ends."""
        async with reporting_errors(context):
            line = await self._greet(context)
            try:
                await line.send(b"")  # It is offered only once its headers are out.
                line.node.idle.insert(0, line)
                self._notify_change(line.node.name)
                await line.ended.wait()
            finally:
                self._forget(line)

    async def _greet(self, context: Context) -> LineFromNode:
        """Read and check a node's hello, and return its new line."""
        first = None
        with suppress(TimeoutError):
            async with asyncio.timeout(_HELLO_SECONDS):
                first = await context.read()
        if not isinstance(first, bytes) or not (connection := self.listener.connection_of(context)):
            raise errors.NetworkError("the line closed before it was taken.")
        hello, credential = parse(pb.AttendRequest, first).hello, certified_caller(context)
        check_protocol(hello.protocol)
        if not is_name(hello.name):
            raise errors.ProtocolError("the node's name is out of range.")
        if credential and credential.party.name != hello.name:
            raise errors.IdentityError(f"this certificate is for {credential.party}, and no other.")
        known = self._nodes.get(hello.name, [])
        if sum(len(node.lines) for node in known) >= limits.LINES_PER_NODE:
            raise errors.PolicyError(f"a node may hold at most {limits.LINES_PER_NODE} lines open.")
        node = next((node for node in known if node.instance == hello.instance), None)
        node = node or self._arrive(
            DiallingNode(
                hello.name, hello.instance, connection.origin, credential, time.monotonic()
            )
        )
        # A node dials again only once it has given up on its connection, perhaps unnoticed here.
        for earlier in [line for line in node.lines if line.connection is not connection]:
            earlier.end()
        node.origin, node.credential = connection.origin, credential
        line = LineFromNode(context, connection, node)
        node.lines.add(line)
        return line

    def _arrive(self, node: DiallingNode) -> DiallingNode:
        """Register a new instance of a node, and ping any earlier one of the same name."""
        log.info("Node %r connected from %s.", node.name, node.origin)
        for earlier in self._nodes.setdefault(node.name, []):
            earlier.roll_call = earlier.roll_call or asyncio.create_task(
                self._ping_or_drop(earlier)
            )
        self._nodes[node.name].append(node)
        self._departed.pop(node.name, None)
        if node.name not in self._arrived and len(self._arrived) < _MOST_NAMES:
            self._arrived.add(node.name)
            self._last_arrival = time.monotonic()
        self._on_arrival()
        return node

    async def _ping_or_drop(self, node: DiallingNode) -> None:
        """Ping a node whose name another has taken, and drop it if it is silent.

        A machine that lost power leaves a dead connection behind, but a true namesake answers.
        """
        try:
            async with asyncio.timeout(ROLL_CALL_SECONDS):
                while not node.idle:
                    await self._wait_for_change(node.name)
                line = node.idle.pop()
                await line.send(b"")
                await line.receive()
            self.put_back(line)
            log.warning("Two nodes are called %r. Runs fail until one is stopped.", node.name)
        except (TimeoutError, errors.NetworkError):
            for line in list(node.lines):
                line.connection.end.abort()
                self._forget(line)
        finally:
            node.roll_call = None
            self._notify_change(node.name)

    def _forget(self, line: LineFromNode) -> None:
        """Remove a line, and with its last line the node."""
        node = line.node
        line.end()
        node.lines.discard(line)
        if not node.lines and node in self._nodes.get(node.name, []):
            log.info("Node %r at %s is no longer connected.", node.name, node.origin)
            self._nodes[node.name].remove(node)
            if not self._nodes[node.name]:
                del self._nodes[node.name]
                self._departed[node.name] = None
                if len(self._departed) > self._remembers:
                    del self._departed[next(iter(self._departed))]
        self._notify_change(node.name)

    def _notify_change(self, name: str) -> None:
        if event := self._changes.pop(name, None):
            event.set()

    async def _wait_for_change(self, name: str) -> None:
        await self._changes.setdefault(name, asyncio.Event()).wait()

    async def take(self, name: str) -> LineFromNode:
        """Borrow an idle line to the named node, waiting for one while the node is connected."""
        while nodes := self._nodes.get(name):
            if len(nodes) == 1 and nodes[0].idle:
                return nodes[0].idle.pop()
            if len(nodes) > 1 and not any(node.roll_call for node in nodes):
                raise errors.InputError(
                    f"the nodes at {listing([node.origin for node in nodes])} have the same name. "
                    "Stop one, or give each its own name."
                )
            await self._wait_for_change(name)
        is_early = time.monotonic() < self.settles_at
        raise (errors.NetworkError if is_early else NotListeningError)(_ABSENT)

    def put_back(self, line: LineFromNode) -> None:
        """Return a borrowed line to the idle ones, unless it has ended."""
        if not line.ended.is_set():
            line.node.idle.append(line)
            self._notify_change(line.node.name)

    def end_lines(self) -> None:
        for nodes in self._nodes.values():
            for line in [line for node in nodes for line in node.lines]:
                line.end()
