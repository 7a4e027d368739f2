"""A link to a node over gRPC."""

from collections.abc import Callable
from typing import Any, NamedTuple

import grpc

from starfdr_center.transport.link import Link, NotListeningError
from starfdr_center.transport.meter import Meter
from starfdr_common import rpc as rpcs
from starfdr_common.address import Address
from starfdr_common.errors import InputError, NetworkError, ProtocolError
from starfdr_common.forking import before_using
from starfdr_common.messages import NODE_SERVICE, STREAMED
from starfdr_common.tls import Identity


class Endpoint(NamedTuple):
    """Where a node is, and the name that it must have, if one was given."""

    address: Address
    name: str | None = None


class GrpcLink(Link):
    def __init__(self, endpoint: Endpoint, identity: Identity | None = None) -> None:
        before_using("gRPC")
        super().__init__(str(endpoint.address), endpoint.name)
        self._identity = identity
        self._meter = Meter(endpoint.address)
        self._channel: grpc.aio.Channel | None = None
        self._calls: dict[str, Any] = {}

    @property
    def wire_bytes(self) -> tuple[int, int]:
        return self._meter.up, self._meter.down

    async def connect(self) -> None:
        if self._channel and self._channel.get_state() is grpc.ChannelConnectivity.READY:
            return
        # A new channel for each attempt keeps gRPC's own backoff out of our retries.
        await self._hang_up()
        self._meter.drop_connections()
        try:
            entrance, peer = await self._meter.entrance(), None
            if self._identity:
                peer = await self._identity.meet(entrance, "node", self.name)
                self.name = peer.name
            self._channel = rpcs.open_channel(entrance, self._identity, peer)
            if await rpcs.is_ready(self._channel):
                return
            error = self._meter.error
        except OSError as failure:
            error = self._meter.error or failure
        raise NotListeningError(rpcs.why_unreachable(error, tls=self._identity is not None))

    def _method(self, rpc: str) -> Any:
        if rpc not in self._calls:
            sends = "stream" if NODE_SERVICE.methods_by_name[rpc].client_streaming else "unary"
            gets = "stream" if rpc in STREAMED else "unary"
            make = getattr(self._channel, f"{sends}_{gets}")
            self._calls[rpc] = make(f"/{NODE_SERVICE.full_name}/{rpc}")
        return self._calls[rpc]

    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        sent = iter(requests) if rpc == "DecideInChunks" else requests[0]
        call = self._method(rpc)(sent, timeout=timeout)
        try:
            if rpc in STREAMED:
                while (reply := await call.read()) is not grpc.aio.EOF:
                    receive(reply)
            else:
                receive(await call)
        except grpc.aio.AioRpcError as failure:
            error = rpcs.error_of(failure, "node")
            if failure.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
                raise TimeoutError from None
            if isinstance(error, NetworkError):
                raise NetworkError(
                    "the connection broke. Check the node and the network."
                ) from None
            # The center builds every request, so one that is refused as invalid is no user's slip.
            raise (ProtocolError(str(error)) if isinstance(error, InputError) else error) from None
        finally:
            call.cancel()

    async def _hang_up(self) -> None:
        channel, self._channel = self._channel, None
        self._calls.clear()
        if channel:
            await channel.close()

    async def close(self) -> None:
        await self._hang_up()
        await self._meter.close()
