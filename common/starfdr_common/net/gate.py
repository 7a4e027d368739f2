"""Authorization of a server's callers, since mutual TLS accepts any certificate of the CA."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import grpc

from starfdr_common.base.errors import IdentityError, PolicyError, StarfdrError
from starfdr_common.base.text import log
from starfdr_common.identity.parties import Credential, Role, credential_in
from starfdr_common.net.rpc import Context, abort


def certificate_of(context: Context) -> bytes:
    """Return the caller's certificate in PEM, or empty bytes without TLS."""
    return next(iter(context.auth_context().get("x509_pem_cert", ())), b"")


def certified_caller(context: Context) -> Credential | None:
    """Return the credential in the caller's certificate, or None without TLS."""
    return credential_in(pem) if (pem := certificate_of(context)) else None


@dataclass
class _Call:
    caller: Credential
    refusal: StarfdrError | None = None


@dataclass(eq=False)
class Gate(grpc.aio.ServerInterceptor):
    """An interceptor that admits only callers with `role`, except to the methods in `exceptions`.

    `admit` raises to refuse a caller, for instance a revoked one. `on_call` is called for each
    admitted call. `on_refusal` is called with the method and the cause for each refused one.
    """

    role: Role
    exceptions: Mapping[str, Collection[Role]] = field(default_factory=dict)
    admit: Callable[[Credential], None] = Credential.check_dates
    on_call: Callable[[Credential, Context], None] | None = None
    on_refusal: Callable[[str, str, Context], Awaitable[None]] | None = None
    _calls: dict[asyncio.Task[Any], _Call] = field(default_factory=dict)

    def refusal_for(self, caller: Credential | None) -> IdentityError | None:
        """Return the error with which `admit` now refuses an earlier caller, or None."""
        try:
            if caller:
                self.admit(caller)
        except IdentityError as refusal:
            return refusal
        return None

    def cancel_refused_calls(self) -> None:
        """Cancel each active call whose caller `admit` now refuses."""
        for task, call in list(self._calls.items()):
            with suppress(StarfdrError):  # An unreadable table of members cancels no call.
                if call.refusal is None and (refusal := self.refusal_for(call.caller)):
                    call.refusal = refusal
                    task.cancel()

    def _check(self, path: str, caller: Credential | None) -> Credential:
        roles = self.exceptions.get(path, (self.role,))
        role = caller and caller.party.role
        if caller is None or role not in roles:
            held = f"is a {role}'s" if role else "has no role"
            raise PolicyError(
                f"only a {' or a '.join(roles)} may call here, and this certificate {held}."
            )
        self.admit(caller)
        return caller

    async def _refuse(self, path: str, refusal: StarfdrError, context: Context) -> Any:
        caller = certified_caller(context)
        log.warning("Refused a call from %s: %s", caller.party if caller else "a stranger", refusal)
        if self.on_refusal:
            await self.on_refusal(path.rpartition("/")[2], str(refusal), context)
        await abort(context, refusal, is_reported=False)

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler, path = await continuation(handler_call_details), handler_call_details.method
        if handler is None:
            return None
        sides = handler.request_streaming, handler.response_streaming
        shape = "_".join("stream" if streaming else "unary" for streaming in sides)
        behaviour = getattr(handler, shape)

        async def answer(request: Any, context: Context, caller: Credential) -> Any:
            """Run the handler, and check the caller again before each reply is sent."""
            if not inspect.isasyncgenfunction(behaviour):
                reply = await behaviour(request, context)
                self.admit(caller)
                return reply
            async for reply in behaviour(request, context):
                self.admit(caller)
                await context.write(reply)
            return None

        async def checked(request: Any, context: Context) -> Any:
            task = asyncio.current_task()
            assert task
            try:
                call = self._calls[task] = _Call(self._check(path, certified_caller(context)))
                if self.on_call:
                    self.on_call(call.caller, context)
                return await answer(request, context, call.caller)
            except StarfdrError as error:
                refusal = error
            except asyncio.CancelledError:
                if call.refusal is None:
                    raise
                task.uncancel()
                refusal = call.refusal
            finally:
                self._calls.pop(task, None)
            return await self._refuse(path, refusal, context)

        make = getattr(grpc, f"{shape}_rpc_method_handler")
        return make(checked, handler.request_deserializer, handler.response_serializer)
