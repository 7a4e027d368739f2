"""A client's connection to a center, with gRPC's failures translated into starfdr's errors."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import Any

import grpc

from starfdr_common.base import limits
from starfdr_common.base.address import Address
from starfdr_common.base.errors import IdentityError, NetworkError, StarfdrError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.identity.tls import Identity
from starfdr_common.net import rpc
from starfdr_common.net.connection import Target, connect, why_unreachable
from starfdr_common.net.proxies import optional_proxy_for, proxy_for
from starfdr_common.protocol.messages import HEALTH_CHECK

CONNECT_SECONDS = 10.0
CALL_SECONDS = 30.0
_LAST_CALL_SECONDS = 1.0
# How long an idle channel is kept: less than middleboxes allow, and soon freed if a client is lost.
KEPT_SECONDS = 20.0


class NoReplyError(NetworkError):
    """A call was sent, but no complete reply arrived."""


def center_target(address: Address) -> Target:
    """Return the target for a center, through any proxy that the environment names."""
    return Target(address, "center", proxy=proxy_for(address))


class CenterConnection:
    """A small pool of channels to one center. Use it only on the private event loop."""

    def __init__(self, address: Address, identity: Identity | None) -> None:
        self.address, self.identity = address, identity
        self._idle: dict[grpc.aio.Channel, asyncio.Task[None]] = {}

    @property
    def has_connections(self) -> bool:
        return bool(self._idle)

    @asynccontextmanager
    async def channel(self, timeout: float = CONNECT_SECONDS) -> AsyncIterator[grpc.aio.Channel]:
        """Yield a ready channel, and keep it for reuse if the block succeeds."""
        check_not_forked("gRPC")
        channel = await self._take_idle() or await self._connect(timeout)
        try:
            yield channel
            self._idle[channel] = asyncio.create_task(self._close_later(channel))
        except grpc.aio.AioRpcError as failure:
            raise await self._error_of(failure, channel) from None
        finally:
            if channel not in self._idle:
                await channel.close()

    async def aclose(self) -> None:
        while channel := await self._take_idle():
            await channel.close()

    async def _close_later(self, channel: grpc.aio.Channel) -> None:
        await asyncio.sleep(KEPT_SECONDS)
        del self._idle[channel]
        await channel.close()

    async def _take_idle(self) -> grpc.aio.Channel | None:
        """Take a ready channel from the pool, or return None. Close any stale ones on the way."""
        while self._idle:
            channel, closing = self._idle.popitem()
            closing.cancel()
            if channel.get_state() is grpc.ChannelConnectivity.READY:
                return channel
            await channel.close()
        return None

    async def _connect(self, timeout: float) -> grpc.aio.Channel:
        identity = self.identity
        if identity and (identity.renews or identity.party.role == "invite"):
            target = center_target(self.address)
        else:
            target = Target(self.address, "center", proxy=optional_proxy_for(self.address))
        try:
            async with asyncio.timeout(min(timeout, CONNECT_SECONDS)):
                return (await connect(target, identity, max_bytes=limits.RESULT_BYTES))[0]
        except IdentityError as error:
            raise IdentityError(f"The center at {self.address}: {error}") from None
        except OSError as error:
            why = why_unreachable(error, tls=identity is not None)
            raise NetworkError(f"The center at {self.address}: {why}") from None

    async def _error_of(
        self, failure: grpc.aio.AioRpcError, channel: grpc.aio.Channel
    ) -> StarfdrError:
        error, subject = rpc.error_of(failure, "center"), f"The center at {self.address}"
        if rpc.is_reported(failure):
            return error
        if not isinstance(error, NetworkError):
            return type(error)(f"{subject}: {error}")
        if failure.code() is grpc.StatusCode.DEADLINE_EXCEEDED and await _is_responsive(channel):
            return NoReplyError(f"{subject} is up, but too busy to keep the deadline.")
        return NoReplyError(f"{subject} stopped answering. Check that it is up.")


@asynccontextmanager
async def center_channel(address: Address, identity: Identity) -> AsyncIterator[grpc.aio.Channel]:
    """Yield a channel to a center for one call, and close it afterwards."""
    async with aclosing(CenterConnection(address, identity)) as pool, pool.channel() as channel:
        yield channel


async def _is_responsive(channel: grpc.aio.Channel) -> bool:
    """Test whether the peer still answers a health check."""
    check: Any = channel.unary_unary(HEALTH_CHECK)
    try:
        await check(b"", timeout=_LAST_CALL_SECONDS)
    except grpc.aio.AioRpcError:
        return False
    return True
