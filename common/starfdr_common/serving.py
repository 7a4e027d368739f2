"""A gRPC server with health checking, reflection and a role check on every call."""

import errno
import inspect
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import lru_cache
from typing import Any, TypeAlias

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from starfdr_common import rpc
from starfdr_common.address import Address
from starfdr_common.errors import InputError, StarfdrError
from starfdr_common.forking import before_using
from starfdr_common.text import printable
from starfdr_common.tls import Identity, Party, Role

log = logging.getLogger("starfdr")

Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"

OnRefusal: TypeAlias = "Callable[[str, str, Context], Awaitable[None]]"

_AIRPLAY_PORT = 7000

_party_of = lru_cache(maxsize=256)(Party.of_pem)


def certified_caller(context: Context) -> Party | None:
    certificates = list(context.auth_context().get("x509_pem_cert", ()))
    return _party_of(certificates[0]) if certificates else None


def _clipped(text: str) -> str:
    """gRPC drops a status of over 8 KiB, and may spend three bytes on each of ours."""
    return text.encode(errors="replace")[:2400].decode(errors="ignore")


@asynccontextmanager
async def reporting(context: Context) -> AsyncIterator[None]:
    """Send our own errors as status codes. Any other text could hold data, so it is only logged."""
    try:
        yield
    except StarfdrError as error:
        await context.abort(rpc.code_of(error), _clipped(str(error)), (rpc.REPORTED,))
    except grpc.aio.BaseError:
        raise
    except Exception:
        log.exception("A call failed unexpectedly.")
        await context.abort(grpc.StatusCode.INTERNAL, "an internal error occurred. See its log.")


class _RoleCheck(grpc.aio.ServerInterceptor):
    """Mutual TLS accepts any certificate of the CA, another node's too. This narrows it."""

    def __init__(self, role: Role, on_refusal: "OnRefusal | None") -> None:
        self._role, self._on_refusal = role, on_refusal

    async def _check(self, path: str, context: Context) -> None:
        caller = certified_caller(context) or Party("stranger", "")
        if caller.role != self._role:
            log.warning("Refused a call from the %s %r.", printable(caller.role), caller.name)
            why = f"only a {self._role} may call here, and this certificate is a {caller.role}'s."
            if self._on_refusal:
                await self._on_refusal(path.rpartition("/")[2], why, context)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, why)

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler = await continuation(handler_call_details)
        if handler is None:
            return None
        sides = handler.request_streaming, handler.response_streaming
        shape = "_".join("stream" if streaming else "unary" for streaming in sides)
        behaviour = getattr(handler, shape)

        async def checked(request: Any, context: Context) -> Any:
            await self._check(handler_call_details.method, context)
            if not inspect.isasyncgenfunction(behaviour):
                return await behaviour(request, context)
            async for reply in behaviour(request, context):
                await context.write(reply)
            return None

        make = getattr(grpc, f"{shape}_rpc_method_handler")
        return make(checked, handler.request_deserializer, handler.response_serializer)


async def start_server(
    service: str,
    register: Callable[[grpc.aio.Server], None],
    listen: Address,
    identity: Identity | None,
    callers: Role,
    on_refusal: "OnRefusal | None" = None,
) -> tuple[grpc.aio.Server, Address]:
    """Serve, and return the address with the port that was really bound."""
    before_using("gRPC")
    listen = bindable(listen)
    rpc.hold_poller()
    server = grpc.aio.server(
        options=list(rpc.SERVER_OPTIONS.items()),
        interceptors=[_RoleCheck(callers, on_refusal)] if identity else [],
    )
    register(server)
    checker = health.aio.HealthServicer()
    await checker.set(service, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    names = [service, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)
    try:
        if identity:
            port = server.add_secure_port(str(listen), identity.server_credentials())
        else:
            port = server.add_insecure_port(str(listen))
    except RuntimeError:
        raise _cannot_listen(listen, "the port is in use", taken=True) from None
    await server.start()
    return server, Address(listen.host, port)


def bindable(listen: Address) -> Address:
    """Try the address first: gRPC gives no cause, and is content with half of `localhost`."""
    if listen.host.lower() == "localhost":
        listen = Address("127.0.0.1", listen.port)
    try:
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(listen)
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        raise _cannot_listen(listen, str(error.strerror).lower(), taken=taken) from None
    return listen


def _cannot_listen(listen: Address, cause: str, *, taken: bool) -> InputError:
    airplay = f" macOS keeps port {_AIRPLAY_PORT} for its AirPlay Receiver."
    return InputError(
        f"Cannot listen on {listen}: {cause}.{airplay * (taken and listen.port == _AIRPLAY_PORT)} "
        "Choose another --listen; port 0 picks a free one."
    )
