"""A connection to a center for a few calls, and their failures in our own words."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc

from starfdr_common import dialling, limits, rpc
from starfdr_common.address import Address
from starfdr_common.errors import IdentityError, NetworkError
from starfdr_common.forking import before_using
from starfdr_common.proxies import proxy_for
from starfdr_common.tls import Identity

CONNECT_SECONDS = 10.0
CALL_SECONDS = 30.0
_LAST_CALL_SECONDS = 1.0


class SilentError(NetworkError):
    """A call was made, and did not end."""


def center_target(address: Address) -> dialling.Target:
    return dialling.Target(address, "center", proxy=proxy_for(address))


@asynccontextmanager
async def center_channel(
    address: Address, identity: Identity | None, timeout: float = CONNECT_SECONDS
) -> AsyncIterator[grpc.aio.Channel]:
    before_using("gRPC")
    target, subject = center_target(address), f"The center at {address}"
    try:
        async with asyncio.timeout(min(timeout, CONNECT_SECONDS)):
            channel, _ = await dialling.connect(target, identity, most_bytes=limits.RESULT_BYTES)
    except IdentityError as error:
        raise IdentityError(f"{subject}: {error}") from None
    except OSError as error:
        why = dialling.why_unreachable(error, tls=identity is not None)
        raise NetworkError(f"{subject}: {why}") from None
    try:
        yield channel
    except grpc.aio.AioRpcError as failure:
        reported = rpc.error_of(failure, "center")
        if rpc.is_reported(failure):
            raise reported from None
        if not isinstance(reported, NetworkError):
            raise type(reported)(f"{subject}: {reported}") from None
        if failure.code() is grpc.StatusCode.DEADLINE_EXCEEDED and await _answers(channel):
            raise SilentError(f"{subject} is up, but too busy to keep the deadline.") from None
        raise SilentError(f"{subject} stopped answering. Check that it is up.") from None
    finally:
        await channel.close()


async def _answers(channel: grpc.aio.Channel) -> bool:
    check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
    try:
        await check(b"", timeout=_LAST_CALL_SECONDS)
    except grpc.aio.AioRpcError:
        return False
    return True
