"""A client's connection to a center, and its failures in our own words."""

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
# Too short for a middlebox to forget the connection, or for a client that is dropped to leak one.
KEPT_SECONDS = 20.0


class NoReplyError(NetworkError):
    """A call was made, and did not end."""


def center_target(address: Address) -> Target:
    return Target(address, "center", proxy=proxy_for(address))


class CenterConnection:
    """A client's way to a center, used on the loop. It keeps a good connection for a moment."""

    def __init__(self, address: Address, identity: Identity | None) -> None:
        self.address, self.identity = address, identity
        self._kept: dict[grpc.aio.Channel, asyncio.Task[None]] = {}

    @property
    def has_connections(self) -> bool:
        return bool(self._kept)

    @asynccontextmanager
    async def channel(self, timeout: float = CONNECT_SECONDS) -> AsyncIterator[grpc.aio.Channel]:
        check_not_forked("gRPC")
        channel = await self._still_open() or await self._connect(timeout)
        try:
            yield channel
            self._kept[channel] = asyncio.create_task(self._close_later(channel))
        except grpc.aio.AioRpcError as failure:
            raise await self._error_of(failure, channel) from None
        finally:
            if channel not in self._kept:
                await channel.close()

    async def aclose(self) -> None:
        while channel := await self._still_open():
            await channel.close()

    async def _close_later(self, channel: grpc.aio.Channel) -> None:
        await asyncio.sleep(KEPT_SECONDS)
        del self._kept[channel]
        await channel.close()

    async def _still_open(self) -> grpc.aio.Channel | None:
        while self._kept:
            channel, closing = self._kept.popitem()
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
        if failure.code() is grpc.StatusCode.DEADLINE_EXCEEDED and await _answers(channel):
            return NoReplyError(f"{subject} is up, but too busy to keep the deadline.")
        return NoReplyError(f"{subject} stopped answering. Check that it is up.")


@asynccontextmanager
async def center_channel(address: Address, identity: Identity) -> AsyncIterator[grpc.aio.Channel]:
    """For one call."""
    async with aclosing(CenterConnection(address, identity)) as caller, caller.channel() as channel:
        yield channel


async def _answers(channel: grpc.aio.Channel) -> bool:
    check: Any = channel.unary_unary(HEALTH_CHECK)
    try:
        await check(b"", timeout=_LAST_CALL_SECONDS)
    except grpc.aio.AioRpcError:
        return False
    return True
