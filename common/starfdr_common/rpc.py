"""The gRPC settings that both ends share, and errors as status codes."""

import errno
import socket
from functools import cache
from typing import Any

import grpc

from starfdr_common import errors, limits
from starfdr_common.address import Address
from starfdr_common.tls import Identity, Party

KEEPALIVE_MS = 10_000
REPORTED = ("starfdr-error", "1")

_BOTH_ENDS: dict[str, Any] = {
    "grpc.max_receive_message_length": limits.MESSAGE_BYTES,
    # A fixed, wide window serves far links without the pings that measure bandwidth, which would
    # add to the wire bytes of every small call and make them vary.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": limits.MESSAGE_BYTES,
}

SERVER_OPTIONS = _BOTH_ENDS | {
    "grpc.so_reuseport": 0,  # Otherwise two servers silently share a port.
    "grpc.http2.min_ping_interval_without_data_ms": KEEPALIVE_MS // 2,
}

_CHANNEL_OPTIONS = _BOTH_ENDS | {
    "grpc.enable_http_proxy": 0,  # http_proxy would capture even 127.0.0.1.
    "grpc.use_local_subchannel_pool": 1,  # One connection, and one count, for each channel.
    "grpc.enable_retries": 0,  # Retries are ours, so that they are counted.
    "grpc.keepalive_time_ms": KEEPALIVE_MS,
    "grpc.keepalive_timeout_ms": KEEPALIVE_MS,
    "grpc.http2.ping_timeout_ms": KEEPALIVE_MS,
    "grpc.http2.max_pings_without_data": 0,
}

_CODES: dict[type[errors.StarfdrError], grpc.StatusCode] = {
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


@cache
def hold_poller() -> None:
    """Call on the loop. grpc.aio would close its poller whenever the garbage collector frees its
    last object, on any thread and perhaps while the loop is reading from it."""
    grpc.aio.init_grpc_aio()


def code_of(error: errors.StarfdrError) -> grpc.StatusCode:
    return _CODES.get(type(error), grpc.StatusCode.FAILED_PRECONDITION)


def is_reported(failure: grpc.aio.AioRpcError) -> bool:
    """Whether the peer's own code gave this status, rather than the transport."""
    return REPORTED in tuple(failure.trailing_metadata() or ())


def error_of(failure: grpc.aio.AioRpcError, role: str) -> errors.StarfdrError:
    """The inverse of `code_of`, for a call to a peer that should have this role."""
    if failure.code() is grpc.StatusCode.UNIMPLEMENTED:
        return errors.ProtocolError(f"it is not a starfdr {role}. Check the address.")
    kind = _ERRORS.get(failure.code(), errors.RunError)
    if kind is errors.UnknownRunError and role == "center":
        kind = errors.NoSuchRunError
    return kind((failure.details() or "")[:4000])


def open_channel(
    address: Address,
    identity: Identity | None = None,
    peer: Party | None = None,
    most_bytes: int = limits.MESSAGE_BYTES,
) -> grpc.aio.Channel:
    """A channel which, with an identity, connects only to the holder of `peer`'s certificate."""
    hold_poller()
    options = _CHANNEL_OPTIONS | {"grpc.max_receive_message_length": most_bytes}
    if identity is None or peer is None:
        return grpc.aio.insecure_channel(str(address), list(options.items()))
    options["grpc.default_authority"] = peer.dns_name
    return grpc.aio.secure_channel(
        str(address), identity.channel_credentials(), list(options.items())
    )


async def is_ready(channel: grpc.aio.Channel) -> bool:
    """Connect, and say whether that worked. The caller bounds the time."""
    while (state := channel.get_state(True)) is not grpc.ChannelConnectivity.READY:
        if state is grpc.ChannelConnectivity.TRANSIENT_FAILURE:
            return False
        await channel.wait_for_state_change(state)
    return True


def why_unreachable(error: OSError | None, *, tls: bool) -> str:
    """The cause and the fix for a failed connection. None means that it opened, then closed."""
    if isinstance(error, socket.gaierror):
        return "its host name does not resolve. Check the spelling, and DNS."
    if isinstance(error, ConnectionRefusedError) or f"[Errno {errno.ECONNREFUSED}]" in str(error):
        # asyncio joins the failures of a name's several addresses into one text.
        return "closed port: nothing accepts connections there. Start it, or check the address."
    if error is not None and error.errno in (errno.EMFILE, errno.ENFILE):
        return "this process has too many open files. Raise the limit with `ulimit -n`."
    if error is not None and not isinstance(error, ConnectionError):
        cause = error.strerror or "no answer"
        return f"it cannot be reached ({cause}). Check the route and firewalls."
    if tls:
        return "it closed the connection. Check that it runs with --certs from the same CA."
    return "it closed the connection. If it uses TLS, give --certs; else check the address."
