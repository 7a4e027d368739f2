"""A gRPC server with health checking and reflection."""

import errno
import socket
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.identity.tls import Identity
from starfdr_common.net import rpc
from starfdr_common.net.gate import Gate

STOP_SECONDS = 1.0  # The grace period for active calls.

_AIRPLAY_PORT = 7000


async def start_server(
    services: Sequence[str],
    register: Callable[[grpc.aio.Server], None],
    listen: Address,
    identity: Identity | None,
    gate: Gate,
    options: Mapping[str, Any] | None = None,
) -> tuple[grpc.aio.Server, Address]:
    """Start a server, and return it with the address that it bound. Only TLS enables the gate."""
    check_not_forked("gRPC")
    if identity:
        identity.check_may_serve()
    listen = bindable(listen)
    rpc.keep_poller_open()
    server = grpc.aio.server(
        options=list({**rpc.SERVER_OPTIONS, **(options or {})}.items()),
        interceptors=[gate] if identity else [],
    )
    register(server)
    checker = health.aio.HealthServicer()
    for service in services:
        await checker.set(service, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    names = [*services, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)
    try:
        if identity:
            port = server.add_secure_port(str(listen), identity.server_credentials())
        else:
            port = server.add_insecure_port(str(listen))
    except RuntimeError:
        bindable(listen)  # gRPC fails alike for a port that was taken and for a certificate.
        if identity:
            raise InputError(
                f"gRPC refuses the certificate or the key in {identity.folder}. Have it issued "
                "again, with SHA-256 and a key of RSA, P-256 or P-384."
            ) from None
        raise _cannot_listen(listen, "the port is in use", errno.EADDRINUSE) from None
    await server.start()
    return server, Address(listen.host, port)


def listening_socket(listen: Address) -> tuple[socket.socket, Address]:
    """Return a listening socket and its address. As in gRPC, a wildcard covers IPv4 and IPv6."""
    listen = bindable(listen)
    both = listen.host in ("0.0.0.0", "::") and socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both or ":" in listen.host else socket.AF_INET
    try:
        where = ("::", listen.port) if both else listen
        listener = socket.create_server(where, family=family, dualstack_ipv6=both)
        return listener, Address(listen.host, listener.getsockname()[1])
    except OSError as error:
        raise _cannot_listen(listen, str(error.strerror).lower(), error.errno) from None


def bindable(listen: Address) -> Address:
    """Return the address to bind, or raise InputError if a trial bind fails.

    gRPC would give no cause, and accepts `localhost` if either its IPv4 or its IPv6 port is free.
    """
    if listen.host.lower() == "localhost":
        listen = Address("127.0.0.1", listen.port)
    try:
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(listen)
    except OSError as error:
        raise _cannot_listen(listen, str(error.strerror).lower(), error.errno) from None
    return listen


def _cannot_listen(listen: Address, cause: str, number: int | None) -> InputError:
    hint = ""
    if number == errno.EADDRINUSE and listen.port == _AIRPLAY_PORT:
        hint = f" macOS keeps port {_AIRPLAY_PORT} for its AirPlay Receiver."
    elif number == errno.EACCES:
        hint = " A port below 1024 needs privileges, or a router that forwards it to a higher one."
    return InputError(
        f"Cannot listen on {listen}: {cause}.{hint} "
        "Choose another --listen; port 0 picks a free one."
    )
