"""A loopback relay between gRPC and a socket that we opened. TLS passes through it unread."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from starfdr_common.base.address import Address

LINGER_SECONDS = 0.25


@dataclass
class ByteCount:
    """The bytes that a relay's outer socket has received (`up`) and sent (`down`)."""

    up: int = 0
    down: int = 0


class RelayEnd(asyncio.Protocol):
    """One of the two sockets of a relay. The outer one faces the peer, and counts the bytes."""

    def __init__(
        self, count: ByteCount | None, on_made: "Callable[[RelayEnd], None] | None" = None
    ) -> None:
        self._count, self._on_made = count, on_made
        self.transport: asyncio.Transport
        self.other: RelayEnd | None = None
        self.closed = asyncio.get_running_loop().create_future()
        self._early = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]
        sock = self.transport.get_extra_info("socket")
        with suppress(OSError):  # asyncio sets it only for some sockets.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._on_made:
            self._on_made(self)

    async def relay_to(self, opening: Awaitable[socket.socket], count: ByteCount | None) -> None:
        """Relay between this end and the socket that `opening` returns, or close it on failure."""
        self.transport.pause_reading()
        try:
            _, far = await asyncio.get_running_loop().create_connection(
                lambda: RelayEnd(count), sock=await opening
            )
        except BaseException:
            self.transport.abort()
            raise
        self.join(far)

    def join(self, far: "RelayEnd") -> None:
        """Pair two ends, and forward what either has received so far."""
        self.other, far.other = far, self
        if self.transport.is_closing() or far.transport.is_closing():
            self.abort()
            return
        self._send(far._early)
        far._send(self._early)
        self.transport.resume_reading()

    def abort(self) -> None:
        """Close both ends at once, discarding unsent bytes."""
        self.transport.abort()
        if self.other:
            self.other.transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._count:
            self._count.up += len(data)
        if self.other is None:
            self._early += data
        else:
            self.other._send(data)

    def _send(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)
            if self._count:
                self._count.down += len(data)

    def pause_writing(self) -> None:
        if self.other:
            self.other.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.other:
            self.other.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set_result(None)
        if self.other is None or self.other.transport.is_closing():
            return
        if self._count:
            self.other.transport.close()
        else:
            # Half-close, so that the other party's last bytes are still counted.
            self.other.transport.resume_reading()
            with suppress(OSError):
                self.other.transport.write_eof()
            asyncio.get_running_loop().call_later(LINGER_SECONDS, self.other.abort)


async def listen(on_accepted: Callable[[RelayEnd], None]) -> tuple[asyncio.Server, Address]:
    """Listen on a free loopback port for gRPC, and return the server and its address."""
    listener = socket.create_server(("127.0.0.1", 0))
    server = await asyncio.get_running_loop().create_server(
        lambda: RelayEnd(None, on_accepted), sock=listener
    )
    return server, Address(*listener.getsockname())


@asynccontextmanager
async def local_relay(connected: socket.socket) -> AsyncIterator[Address]:
    """Yield a loopback address whose first connection is relayed to the socket.

    The socket is closed if nothing connects within the block.
    """
    _, far = await asyncio.get_running_loop().create_connection(
        lambda: RelayEnd(ByteCount()), sock=connected
    )
    try:
        server, address = await listen(lambda near: near.abort() if far.other else near.join(far))
        try:
            yield address
        finally:
            server.close()
    finally:
        if far.other is None:
            far.abort()
