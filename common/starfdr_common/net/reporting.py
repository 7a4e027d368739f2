"""What a caller is told of a failure. Only our own errors are sent: any other could hold data."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NoReturn, TypeAlias

import grpc

from starfdr_common.base.errors import RevokedError, StarfdrError
from starfdr_common.net import rpc

log = logging.getLogger("starfdr")

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


def status_of(error: Exception) -> tuple[grpc.StatusCode, str]:
    if not isinstance(error, StarfdrError):
        log.error("A call failed unexpectedly.", exc_info=error)
        return grpc.StatusCode.INTERNAL, "an internal error occurred. See its log."
    # gRPC drops a status of over 8 KiB, and may spend three bytes on each of ours.
    return rpc.code_of(error), str(error).encode(errors="replace")[:2400].decode(errors="ignore")


async def abort(context: Context, error: Exception, *, is_reported: bool = True) -> NoReturn:
    """A client shows a reported error as it is, and any other after the server's address."""
    trailers = [rpc.REPORTED] * (is_reported and isinstance(error, StarfdrError))
    trailers += [rpc.REVOKED] * isinstance(error, RevokedError)
    await context.abort(*status_of(error), tuple(trailers))


@asynccontextmanager
async def reporting(context: Context) -> AsyncIterator[None]:
    try:
        yield
    except grpc.aio.BaseError:
        raise
    except Exception as error:
        await abort(context, error)
