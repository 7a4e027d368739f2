"""A relay on loopback that counts one link's TCP payload.

gRPC reports no wire bytes. The relay sees every one, on any operating system and across
reconnections, and it also sees why a connection failed. TLS passes through it unread.
"""

import asyncio
import socket
from contextlib import suppress

from starfdr_common.address import Address

_LINGER_SECONDS = 0.25


class _End(asyncio.Protocol):
    """One of the two sockets of a relayed connection."""

    def __init__(self, meter: "Meter", faces_node: bool) -> None:
        self._meter, self._faces_node = meter, faces_node
        self.transport: asyncio.Transport
        self.other: _End | None = None
        self.early = b""
        self.closed = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport  # type: ignore[assignment]
        self._meter.ends.append(self)
        if not self._faces_node:
            self.transport.pause_reading()
            self._meter.dial_for(self)

    def data_received(self, data: bytes) -> None:
        if self._faces_node:
            self._meter.up += len(data)
        if self.other is None:
            self.early += data
        else:
            self.other.send(data)

    def send(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)
            if self._faces_node:
                self._meter.down += len(data)

    def pause_writing(self) -> None:
        if self.other:
            self.other.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.other:
            self.other.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        if self.other is None or self.other.transport.is_closing():
            return
        if self._faces_node:
            self.other.transport.close()
        else:
            # Half-close, so that the node's last bytes are still counted.
            self.other.transport.resume_reading()
            with suppress(OSError):
                self.other.transport.write_eof()


class Meter:
    """Connect to `entrance` to reach `target`. `error` says why the last dial failed."""

    def __init__(self, target: Address) -> None:
        self.up = self.down = 0
        self.error: OSError | None = None
        self.ends: list[_End] = []
        self._target = target
        self._server: asyncio.Server | None = None
        self._dials: set[asyncio.Task[None]] = set()

    async def entrance(self) -> Address:
        if self._server is None:
            listener = socket.socket(proto=socket.IPPROTO_TCP)  # So that asyncio sets NODELAY.
            listener.bind(("127.0.0.1", 0))
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _End(self, faces_node=False), sock=listener
            )
        return Address(*self._server.sockets[0].getsockname())

    def dial_for(self, near: _End) -> None:
        task = asyncio.get_running_loop().create_task(self._dial(near))
        self._dials.add(task)
        task.add_done_callback(self._dials.discard)

    async def _dial(self, near: _End) -> None:
        try:
            _, far = await asyncio.get_running_loop().create_connection(
                lambda: _End(self, faces_node=True), *self._target
            )
        except OSError as error:
            self.error = error
            near.transport.abort()
            return
        self.error = None
        if near.transport.is_closing() or far.transport.is_closing():
            near.transport.abort()
            far.transport.abort()
            return
        near.other, far.other = far, near
        near.send(far.early)
        far.send(near.early)
        near.transport.resume_reading()

    def drop_connections(self) -> None:
        for task in self._dials:
            task.cancel()
        for end in self.ends:
            end.transport.abort()
        self.ends.clear()

    async def close(self) -> None:
        if self._server:
            self._server.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_SECONDS):
                for end in list(self.ends):
                    await end.closed.wait()
        self.drop_connections()
