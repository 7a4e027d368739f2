"""The gRPC settings that both ends share, and the mapping of errors to status codes."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, NoReturn, TypeAlias

import grpc

from starfdr_common.base import errors, limits
from starfdr_common.base.address import Address
from starfdr_common.base.errors import RevokedError, StarfdrError, StillRunningError
from starfdr_common.base.text import log
from starfdr_common.identity.tls import Identity

REPORTED = ("starfdr-error", "1")
REASON = "starfdr-reason"

_NEVER_MS = 2**31 - 1

_BOTH_ENDS: dict[str, Any] = {
    "grpc.max_receive_message_length": limits.MESSAGE_BYTES,
    # A fixed window serves far links without the pings that measure bandwidth, which would add to
    # the wire bytes of every small call and make them vary.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": limits.CHUNK_BYTES,
    # A connection keeps its read buffer, which otherwise grows with the largest burst so far.
    "grpc.experimental.tcp_max_read_buffer_size": 1 << 16,
    # Load balancers commonly end a connection that is idle for 30 s.
    "grpc.keepalive_time_ms": 15_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    # The first is only how long TCP may go unacknowledged, which a proxy hides. The second is the
    # wait for a ping's answer, which on a slow link queues behind a window and a chunk of payload.
    "grpc.keepalive_timeout_ms": 20_000,
    "grpc.http2.ping_timeout_ms": 90_000,
}

SERVER_OPTIONS = _BOTH_ENDS | {
    "grpc.so_reuseport": 0,  # Otherwise two servers silently share a port.
    "grpc.http2.min_ping_interval_without_data_ms": 5_000,
    # Thousands of nodes dial at once when their center restarts.
    "grpc.server.max_pending_requests": 100_000,
    "grpc.server.max_pending_requests_hard_limit": 100_000,
}

CHANNEL_OPTIONS = _BOTH_ENDS | {
    "grpc.use_local_subchannel_pool": 1,  # One connection, and one count, for each channel.
    # The proxy is ours to choose. gRPC lets http_proxy capture even 127.0.0.1. And up to 1.82 it
    # goes round a proxy that it is given, if the host only ends like an entry of no_proxy.
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,  # Retries are ours, so that they are counted.
    "grpc.client_idle_timeout_ms": _NEVER_MS,
}

_CODES: dict[type[StarfdrError], grpc.StatusCode] = {
    errors.InputError: grpc.StatusCode.INVALID_ARGUMENT,
    errors.NetworkError: grpc.StatusCode.UNAVAILABLE,
    errors.BudgetError: grpc.StatusCode.OUT_OF_RANGE,
    errors.PolicyError: grpc.StatusCode.PERMISSION_DENIED,
    errors.ProtocolError: grpc.StatusCode.DATA_LOSS,
    errors.IdentityError: grpc.StatusCode.UNAUTHENTICATED,
    errors.NoSuchRunError: grpc.StatusCode.NOT_FOUND,
    errors.UnknownRunError: grpc.StatusCode.NOT_FOUND,
    errors.RunError: grpc.StatusCode.FAILED_PRECONDITION,
}
_ERRORS = {code: kind for kind, code in _CODES.items()} | {
    grpc.StatusCode.DEADLINE_EXCEEDED: errors.NetworkError,
    grpc.StatusCode.CANCELLED: errors.NetworkError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: errors.ProtocolError,
}


_BY_REASON = {kind.reason: kind for kind in (RevokedError, StillRunningError)}


@cache
def keep_poller_open() -> None:
    """Keep grpc.aio's poller open for the life of the process. Call this on the event loop.

    Otherwise grpc.aio closes it when the garbage collector frees its last object, on any thread and
    perhaps while the loop is reading from it.
    """
    grpc.aio.init_grpc_aio()


def code_of(error: StarfdrError) -> grpc.StatusCode:
    """Return the gRPC status code for an error."""
    for kind in type(error).__mro__:
        if kind in _CODES:
            return _CODES[kind]
    return grpc.StatusCode.FAILED_PRECONDITION


def is_reported(failure: grpc.aio.AioRpcError) -> bool:
    """Test whether the status came from the peer's starfdr code, not from the transport."""
    return REPORTED in tuple(failure.trailing_metadata() or ())


def error_of(failure: grpc.aio.AioRpcError, role: str) -> StarfdrError:
    """Return the error for a failed call to a peer that should have this role."""
    reason = str(dict(tuple(failure.trailing_metadata() or ())).get(REASON, ""))
    return error_for(failure.code(), failure.details() or "", reason, role)


def error_for(code: grpc.StatusCode, details: str, reason: str, role: str) -> StarfdrError:
    """Return the error for a status. This is the inverse of `code_of`."""
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return errors.ProtocolError(f"it is not a starfdr {role}. Check the address.")
    kind = _BY_REASON.get(reason) or _ERRORS.get(code, errors.RunError)
    if kind is errors.UnknownRunError and role == "center":
        kind = errors.NoSuchRunError
    return kind(details[:4000], code=reason if re.fullmatch(r"[a-z-]{1,40}", reason) else "")


def open_channel(
    address: Address, name: str, identity: Identity | None, max_bytes: int
) -> grpc.aio.Channel:
    """Return a channel. With an identity, it accepts only a certificate for `name`."""
    keep_poller_open()
    options = CHANNEL_OPTIONS | {
        "grpc.max_receive_message_length": max_bytes,
        "grpc.default_authority": name,
    }
    target = str(address)
    if identity is None:
        return grpc.aio.insecure_channel(target, list(options.items()))
    return grpc.aio.secure_channel(target, identity.channel_credentials(), list(options.items()))


async def is_ready(channel: grpc.aio.Channel) -> bool:
    """Connect the channel, and return whether that succeeded. The caller sets the timeout."""
    while (state := channel.get_state(True)) is not grpc.ChannelConnectivity.READY:
        if state is grpc.ChannelConnectivity.TRANSIENT_FAILURE:
            return False
        await channel.wait_for_state_change(state)
    return True


Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


def reason_of(error: Exception) -> str:
    """Return the stable code that is sent with an error, or "" if it has none."""
    return error.reason if isinstance(error, StarfdrError) else ""


def status_of(error: Exception) -> tuple[grpc.StatusCode, str]:
    """Return the status code and message for a caller.

    An unexpected exception is only logged, since its text could hold data.
    """
    if not isinstance(error, StarfdrError):
        log.error("A call failed unexpectedly.", exc_info=error)
        return grpc.StatusCode.INTERNAL, "an internal error occurred. See its log."
    # gRPC drops a status of over 8 KiB, and may spend three bytes on each of ours.
    return code_of(error), str(error).encode(errors="replace")[:2400].decode(errors="ignore")


async def abort(context: Context, error: Exception, *, is_reported: bool = True) -> NoReturn:
    """End a call with the error's status.

    A client shows a reported error unchanged, and puts the server's address before any other.
    """
    trailers = [REPORTED] if is_reported and isinstance(error, StarfdrError) else []
    if reason := reason_of(error):
        trailers.append((REASON, reason))
    await context.abort(*status_of(error), tuple(trailers))


@asynccontextmanager
async def reporting_errors(context: Context) -> AsyncIterator[None]:
    """Turn any exception in the block into the call's status."""
    try:
        yield
    except grpc.aio.BaseError:
        raise
    except Exception as error:
        await abort(context, error)
