"""The port of a center that nodes dial: a counting relay in front of its gRPC server."""

import asyncio
import socket
from contextlib import suppress
from dataclasses import dataclass

from starfdr_common.base.address import Address
from starfdr_common.identity.parties import Credential
from starfdr_common.net.connection import open_socket
from starfdr_common.net.relay import ByteCount, RelayEnd
from starfdr_common.net.rpc import Context

_PREFIX_BYTES, _FRAME_BYTES, _RECORD_BYTES, _PIECE_SIZE = 5, 9, 22, 1 << 14


def with_framing(size: int, *, is_encrypted: bool) -> int:
    """Return a lower bound on the wire bytes of a message of `size` bytes.

    It counts gRPC's prefix, HTTP/2 frames of at most 16 kB, and with TLS a record for each full
    frame. Any more could be the bytes of another run on the same connection.
    """
    full_frames = size // _PIECE_SIZE
    records = _RECORD_BYTES * full_frames if is_encrypted else 0
    return size + _PREFIX_BYTES + _FRAME_BYTES * (full_frames + 1) + records


@dataclass(eq=False)
class InboundConnection:
    """One connection from outside. Its tally holds the bytes that no run has yet claimed.

    `runs` and `calls` count those that are under way on it.
    """

    end: RelayEnd
    tally: ByteCount
    origin: str
    caller: Credential | None = None
    runs: int = 0
    calls: int = 0

    def begin_run(self) -> None:
        """Count a new run. If it is the only one, discard the bytes of set-up and idle pings."""
        if not self.runs:
            self.tally.up = self.tally.down = 0
        self.runs += 1

    def claim(self, into: ByteCount, at_most: ByteCount) -> None:
        """Move the unclaimed bytes to a run's tally, so that each byte counts for one run.

        While another run's call is under way, move no more than `at_most`.
        """
        up, down = self.tally.up, self.tally.down
        if self.calls:
            up, down = min(up, at_most.up), min(down, at_most.down)
        self.tally.up -= up
        self.tally.down -= down
        into.up += up
        into.down += down


class CountingListener:
    """A relay from the public port to the gRPC server, which counts each connection's bytes."""

    def __init__(self) -> None:
        # Keyed by the loopback port from which gRPC sees each arrive.
        self.connections: dict[int, InboundConnection] = {}
        self._server: asyncio.Server | None = None
        self._relays: dict[RelayEnd, asyncio.Task[None]] = {}

    async def open(self, listener: socket.socket, inner: Address) -> None:
        """Accept connections on `listener`, and relay each to the gRPC server at `inner`."""

        def accept() -> RelayEnd:
            tally = ByteCount()

            def on_connect(outer: RelayEnd) -> None:
                self._relays[outer] = asyncio.create_task(self._relay(outer, tally, inner))

            return RelayEnd(tally, on_connect)

        self._server = await asyncio.get_running_loop().create_server(
            accept, sock=listener, backlog=socket.SOMAXCONN
        )

    async def _relay(self, outer: RelayEnd, tally: ByteCount, inner: Address) -> None:
        """Relay one connection, and keep it in `connections` until it closes."""
        host, port, *_ = outer.transport.get_extra_info("peername") or ("", 0)
        origin = str(Address(host.removeprefix("::ffff:"), port))
        connection, inner_port = InboundConnection(outer, tally, origin), 0

        async def connect_inner() -> socket.socket:
            nonlocal inner_port
            connected = await open_socket(inner, None)
            inner_port = connected.getsockname()[1]
            self.connections[inner_port] = connection
            return connected

        try:
            with suppress(OSError):
                await outer.relay_to(connect_inner(), None)
            await asyncio.wait([outer.closed])
        finally:
            del self._relays[outer]
            if self.connections.get(inner_port) is connection:
                del self.connections[inner_port]

    def connection_of(self, context: Context) -> InboundConnection | None:
        """Return a call's connection, or None if it has closed or bypassed the relay."""
        return self.connections.get(int(context.peer().rpartition(":")[2]))

    def note_caller(self, caller: Credential, context: Context) -> None:
        """Record who is on a call's connection, so that it can be cut if they are revoked."""
        if connection := self.connection_of(context):
            connection.caller = caller

    def stop_accepting(self) -> None:
        if self._server:
            self._server.close()

    async def close(self) -> None:
        self.stop_accepting()
        if self._relays:  # What gRPC has written last is still on its way.
            await asyncio.wait(self._relays.values(), timeout=1)
        for outer in list(self._relays):
            outer.abort()
