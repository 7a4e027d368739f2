"""A relay that counts the TCP payload to and from a node that listens.

gRPC reports no wire bytes. A relay sees every one, on any operating system and across
reconnections, and it also sees why a connection failed.
"""

import asyncio

from starfdr_common.base.address import Address
from starfdr_common.net.dialling import Target, open_socket
from starfdr_common.net.relay import LINGER_SECONDS, End, Tally, listen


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
            self._server, _ = await listen(self._accepted)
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
            await asyncio.wait(ends, timeout=LINGER_SECONDS)
        self.drop_connections()
