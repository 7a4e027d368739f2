"""Relays that count TCP payload.

gRPC reports no wire bytes. A relay sees every one, on any operating system and across
reconnections, and it also sees why a connection failed. TLS passes through it unread.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from starfdr_common.address import Address
from starfdr_common.dialling import Target, open_socket

_LINGER_SECONDS = 0.25


@dataclass
class Tally:
    """Up is from node to center."""

    up: int = 0
    down: int = 0


class End(asyncio.Protocol):
    """One of the two sockets of a relayed connection. The one that faces the node has the tally."""

    def __init__(self, tally: Tally | None, on_made: "Callable[[End], None] | None" = None) -> None:
        self._tally, self._on_made = tally, on_made
        self.transport: asyncio.Transport
        self.other: End | None = None
        self.closed = asyncio.get_running_loop().create_future()
        self._early = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]
        own = self.transport.get_extra_info("socket")
        with suppress(OSError):  # asyncio sets it only for some sockets.
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._on_made:
            self._on_made(self)

    async def lead_to(self, opening: Awaitable[socket.socket], tally: Tally | None) -> None:
        """Relay between this end and a new socket. If that fails, this end is closed."""
        self.transport.pause_reading()
        try:
            _, far = await asyncio.get_running_loop().create_connection(
                lambda: End(tally), sock=await opening
            )
        except BaseException:
            self.transport.abort()
            raise
        self.other, far.other = far, self
        if self.transport.is_closing() or far.transport.is_closing():
            self.abort()
            return
        self._send(far._early)
        far._send(self._early)
        self.transport.resume_reading()

    def abort(self) -> None:
        self.transport.abort()
        if self.other:
            self.other.transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._tally:
            self._tally.up += len(data)
        if self.other is None:
            self._early += data
        else:
            self.other._send(data)

    def _send(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)
            if self._tally:
                self._tally.down += len(data)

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
        if self._tally:
            self.other.transport.close()
        else:
            # Half-close, so that the node's last bytes are still counted.
            self.other.transport.resume_reading()
            with suppress(OSError):
                self.other.transport.write_eof()
            asyncio.get_running_loop().call_later(_LINGER_SECONDS, self.other.abort)


class Meter:
    """Connect to `entrance` to reach a node that listens. `error` says why the last dial failed."""

    def __init__(self, target: Target) -> None:
        self.tally = Tally()
        self.error: OSError | None = None
        self._target = target
        self._server: asyncio.Server | None = None
        self._dials: dict[End, asyncio.Task[None]] = {}

    async def entrance(self) -> Address:
        if self._server is None:
            listener = socket.create_server(("127.0.0.1", 0))
            self._server = await asyncio.get_running_loop().create_server(
                lambda: End(None, self._accepted), sock=listener
            )
        return Address(*self._server.sockets[0].getsockname())

    def _accepted(self, near: End) -> None:
        self._dials[near] = asyncio.create_task(self._dial(near))

    async def _dial(self, near: End) -> None:
        try:
            await near.lead_to(open_socket(self._target.address, self._target.proxy), self.tally)
            self.error = None
        except OSError as error:
            self.error = error

    def drop_connections(self) -> None:
        for near, dial in self._dials.items():
            dial.cancel()
            near.abort()
        self._dials.clear()

    async def close(self) -> None:
        if self._server:
            self._server.close()
        if ends := [end.closed for near in self._dials for end in (near, near.other) if end]:
            await asyncio.wait(ends, timeout=_LINGER_SECONDS)
        self.drop_connections()
