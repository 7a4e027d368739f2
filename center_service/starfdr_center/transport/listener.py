"""The port of a center that nodes dial: a counting relay in front of its gRPC server."""

import asyncio
import socket
from contextlib import suppress
from dataclasses import dataclass

from starfdr_common.base.address import Address
from starfdr_common.identity.parties import Credential
from starfdr_common.net.dialling import open_socket
from starfdr_common.net.relay import RelayEnd, Tally
from starfdr_common.net.rpc import Context

_PREFIX_BYTES, _FRAME_BYTES, _RECORD_BYTES, _PIECE_SIZE = 5, 9, 22, 1 << 14


def with_framing(size: int, *, is_encrypted: bool) -> int:
    """The least that a message takes on the wire. Any more could be another run's bytes.

    That is gRPC's prefix, HTTP/2 frames of at most 16 kB, and with TLS a record for each full one.
    """
    full = size // _PIECE_SIZE
    records = _RECORD_BYTES * full if is_encrypted else 0
    return size + _PREFIX_BYTES + _FRAME_BYTES * (full + 1) + records


@dataclass(eq=False)
class InboundConnection:
    """One connection from outside. Its tally holds the bytes that no run has yet claimed."""

    end: RelayEnd
    tally: Tally
    origin: str
    caller: Credential | None = None
    runs: int = 0
    calls: int = 0

    def begin_run(self) -> None:
        """Set-up and the pings between runs belong to no run."""
        if not self.runs:
            self.tally.up = self.tally.down = 0
        self.runs += 1

    def claim(self, into: Tally, own: Tally) -> None:
        """Each byte goes to one run. While another's call is under way, at most `own` do."""
        up, down = self.tally.up, self.tally.down
        if self.calls:
            up, down = min(up, own.up), min(down, own.down)
        self.tally.up -= up
        self.tally.down -= down
        into.up += up
        into.down += down


class CountingListener:
    def __init__(self) -> None:
        # By the port that gRPC sees them come from.
        self.connections: dict[int, InboundConnection] = {}
        self._server: asyncio.Server | None = None
        self._leading: dict[RelayEnd, asyncio.Task[None]] = {}

    async def open(self, listener: socket.socket, inner: Address) -> None:
        def accept() -> RelayEnd:
            tally = Tally()

            def lead(outer: RelayEnd) -> None:
                self._leading[outer] = asyncio.create_task(self._lead(outer, tally, inner))

            return RelayEnd(tally, lead)

        self._server = await asyncio.get_running_loop().create_server(
            accept, sock=listener, backlog=socket.SOMAXCONN
        )

    async def _lead(self, outer: RelayEnd, tally: Tally, inner: Address) -> None:
        host, port, *_ = outer.transport.get_extra_info("peername") or ("", 0)
        origin = str(Address(host.removeprefix("::ffff:"), port))
        connection, seen_as = InboundConnection(outer, tally, origin), 0

        async def opening() -> socket.socket:
            nonlocal seen_as
            connected = await open_socket(inner, None)
            seen_as = connected.getsockname()[1]
            self.connections[seen_as] = connection
            return connected

        try:
            with suppress(OSError):
                await outer.lead_to(opening(), None)
            await asyncio.wait([outer.closed])
        finally:
            del self._leading[outer]
            if self.connections.get(seen_as) is connection:
                del self.connections[seen_as]

    def connection_of(self, context: Context) -> InboundConnection | None:
        """None for a call whose connection has closed, or did not come through here."""
        return self.connections.get(int(context.peer().rpartition(":")[2]))

    def note_caller(self, caller: Credential, context: Context) -> None:
        if connection := self.connection_of(context):
            connection.caller = caller

    def stop_accepting(self) -> None:
        if self._server:
            self._server.close()

    async def close(self) -> None:
        self.stop_accepting()
        if self._leading:  # What gRPC has written last is still on its way.
            await asyncio.wait(self._leading.values(), timeout=1)
        for outer in list(self._leading):
            outer.abort()
