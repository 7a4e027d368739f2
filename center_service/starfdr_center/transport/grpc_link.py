"""A link to a node that listens, and the connections that a running center keeps to such nodes."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import grpc

from starfdr_center.transport.link import PULSE, Link, NotListeningError, node_error
from starfdr_common.base.address import Address
from starfdr_common.base.errors import NetworkError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.identity import parties
from starfdr_common.identity.parties import Credential
from starfdr_common.identity.tls import Identity
from starfdr_common.net.connection import Target, connect, open_socket, why_unreachable
from starfdr_common.net.proxies import Proxy
from starfdr_common.net.relay import LINGER_SECONDS, ByteCount, RelayEnd, listen
from starfdr_common.net.rpc import error_of
from starfdr_common.protocol.messages import HEALTH_CHECK, IN_PIECES, NODE_SERVICE, STREAMED

KEPT_A_NODE = 4  # The most idle connections that the pool keeps to one node.
# A router may have dropped an idle connection. If its first call takes this long, dial again.
TRIAL_SECONDS = 5.0


class Endpoint(NamedTuple):
    """Where a node is, and the name that it must have, if one was given."""

    address: Address
    name: str | None = None
    proxy: Proxy | None = None


class Meter:
    """A relay that counts the bytes to and from a node that listens, since gRPC reports none.

    Connect to `entrance`. `error` says why the last dial failed, which gRPC does not tell either.
    """

    def __init__(self, target: Target) -> None:
        self.tally = ByteCount()
        self.error: OSError | None = None
        self._target = target
        self._server: asyncio.Server | None = None
        self._dials: dict[RelayEnd, asyncio.Task[None]] = {}

    async def entrance(self) -> Address:
        """Start the relay if need be, and return its loopback address."""
        if self._server is None:
            self._server, _ = await listen(self._accepted)
        return Address(*self._server.sockets[0].getsockname())

    def _accepted(self, near: RelayEnd) -> None:
        self._dials[near] = asyncio.create_task(self._dial(near))

    async def _dial(self, near: RelayEnd) -> None:
        try:
            await near.relay_to(open_socket(self._target.address, self._target.proxy), self.tally)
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


class MeteredConnection:
    """A channel behind a meter. It serves one run at a time, so the meter's count is that run's."""

    def __init__(self, endpoint: Endpoint, identity: Identity | None) -> None:
        self._target = Target(endpoint.address, "node", endpoint.name, endpoint.proxy)
        self._identity, self._our_cert = identity, b""
        self.meter = Meter(self._target)
        self.peer: Credential | None = None
        self.since = 0.0
        self._channel: grpc.aio.Channel | None = None
        self._calls: dict[str, Any] = {}

    @property
    def is_ready(self) -> bool:
        """Whether it is connected, with our current certificate and the node's unexpired one."""
        if self._channel is None or self._channel.get_state() is not grpc.ChannelConnectivity.READY:
            return False
        if self._identity is None or self.peer is None:
            return True
        return self._our_cert == self._identity.cert and parties.now() < self.peer.expires

    async def dial(self, name: str | None) -> None:
        """Connect to the node, which must have this `name`, or raise NotListeningError.

        Each attempt takes a new channel, which keeps gRPC's backoff out of our retries.
        """
        await self.hang_up()
        self.meter.drop_connections()
        self._our_cert, self.since = (
            self._identity.cert if self._identity else b"",
            time.monotonic(),
        )
        try:
            self._channel, self.peer = await connect(
                self._target._replace(name=name), self._identity, relay=await self.meter.entrance()
            )
        except OSError as failure:
            cause = why_unreachable(self.meter.error or failure, tls=bool(self._identity))
            raise NotListeningError(cause) from None

    def method(self, rpc: str) -> Any:
        """Return the gRPC callable for an RPC. It sends and receives serialized messages."""
        if rpc == PULSE and self._channel:
            return self._channel.unary_unary(HEALTH_CHECK)
        if rpc not in self._calls:
            sends = "stream" if NODE_SERVICE.methods_by_name[rpc].client_streaming else "unary"
            gets = "stream" if rpc in STREAMED else "unary"
            make = getattr(self._channel, f"{sends}_{gets}")
            self._calls[rpc] = make(f"/{NODE_SERVICE.full_name}/{rpc}")
        return self._calls[rpc]

    async def hang_up(self) -> None:
        """Close the channel, but keep the meter for the next dial."""
        channel, self._channel = self._channel, None
        self._calls.clear()
        if channel:
            await channel.close()

    async def close(self) -> None:
        await self.hang_up()
        await self.meter.close()


class ConnectionPool:
    """The idle connections to nodes that listen. Use it on the event loop."""

    def __init__(self) -> None:
        self._idle: dict[Endpoint, list[MeteredConnection]] = defaultdict(list)
        self._is_closed = False

    def take(self, endpoint: Endpoint) -> MeteredConnection | None:
        """Remove and return an idle connection to the endpoint, if there is one."""
        return self._idle[endpoint].pop() if self._idle.get(endpoint) else None

    def offer(self, endpoint: Endpoint, connection: MeteredConnection) -> bool:
        """Keep a connection if it is usable and there is room, and return whether it was kept."""
        if self._is_closed or not connection.is_ready or len(self._idle[endpoint]) >= KEPT_A_NODE:
            return False
        self._idle[endpoint].append(connection)
        return True

    async def drop(self, unwanted: Callable[[Endpoint, MeteredConnection], bool]) -> None:
        """Close the idle connections for which `unwanted` is true."""
        dropped = [
            (e, kept) for e, idle in self._idle.items() for kept in idle if unwanted(e, kept)
        ]
        for endpoint, connection in dropped:
            self._idle[endpoint].remove(connection)
            if not self._idle[endpoint]:
                del self._idle[endpoint]
        await asyncio.gather(*(connection.close() for _, connection in dropped))

    async def keep_only(self, endpoints: Collection[Endpoint]) -> None:
        await self.drop(lambda endpoint, _: endpoint not in endpoints)

    async def close(self) -> None:
        self._is_closed = True
        await self.keep_only(())


class GrpcLink(Link):
    """A link to a node that listens. `admit` raises for a certificate that must be refused."""

    def __init__(
        self,
        endpoint: Endpoint,
        identity: Identity | None = None,
        pool: ConnectionPool | None = None,
        admit: Callable[[Credential], None] = Credential.check_dates,
    ) -> None:
        check_not_forked("gRPC")
        super().__init__(endpoint.address, endpoint.name)
        self._endpoint, self._identity, self._pool, self._admit = endpoint, identity, pool, admit
        self._connection: MeteredConnection | None = None
        self._tally = ByteCount()
        self._is_on_trial = self._is_in_a_call = False

    @property
    def wire_bytes(self) -> tuple[int, int]:
        current = self._connection.meter.tally if self._connection else ByteCount()
        return self._tally.up + current.up, self._tally.down + current.down

    async def connect(self) -> None:
        if self._connection is None:
            taken = self._pool.take(self._endpoint) if self._pool else None
            self._connection = taken or MeteredConnection(self._endpoint, self._identity)
            self._connection.meter.tally.up = self._connection.meter.tally.down = 0
            self._is_on_trial = taken is not None
        if not self._connection.is_ready:
            self._is_on_trial = False
            await self._connection.dial(self.name)
        self.since = self._connection.since
        if peer := self._connection.peer:
            self.name, self.credential = self.name or peer.party.name, peer
            self._admit(peer)

    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        assert self._connection
        # The first call of a run or a check is quick, so it can test a pooled connection.
        trial = min(TRIAL_SECONDS, timeout / 3) if self._is_on_trial else None
        self._is_on_trial, self._is_in_a_call = False, True
        sent = iter(requests) if rpc in IN_PIECES else requests[0]
        call = self._connection.method(rpc)(sent, timeout=trial or timeout)
        try:
            if rpc in STREAMED:
                while (reply := await call.read()) is not grpc.aio.EOF:
                    receive(reply)
            else:
                receive(await call)
            self._is_in_a_call = False
        except grpc.aio.AioRpcError as failure:
            if failure.code() is not grpc.StatusCode.DEADLINE_EXCEEDED:
                self._is_in_a_call = False
                raise node_error(error_of(failure, "node")) from None
            if trial is None:
                raise TimeoutError from None
            await self._connection.hang_up()
            raise NetworkError("it did not answer. Check the node and the network.") from None
        finally:
            call.cancel()

    async def close(self) -> None:
        if (connection := self._connection) is None:
            return
        if self._is_in_a_call or not (self._pool and self._pool.offer(self._endpoint, connection)):
            await connection.close()
        self._tally, self._connection = ByteCount(*self.wire_bytes), None
