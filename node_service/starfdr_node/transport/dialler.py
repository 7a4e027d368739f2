"""A node that opens no port, but keeps a connection to its center and redials when it breaks."""

import asyncio
import random
import secrets
import threading
from asyncio import InvalidStateError
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any

import grpc

from starfdr_common.base import errors, limits
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.text import log
from starfdr_common.identity.tls import Identity
from starfdr_common.net import connection, rpc
from starfdr_common.net.rpc import status_of
from starfdr_common.protocol.messages import IN_PIECES, NODE_SERVICE, STREAMED, parse
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_node.site import Site
from starfdr_node.transport.dispatch import assemble, describe_caller, next_reply, replies

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
_CONNECT_SECONDS = 20.0

_jitter = random.SystemRandom()  # A seeded program must not make all its nodes dial at once.


_ATTEND = f"/{pb.DESCRIPTOR.services_by_name['DialService'].full_name}/Attend"


class _EndedError(Exception):
    """The stream has ended, and its status gives the cause."""


class LineToCenter:
    """One stream on which the center calls the node. `admit` raises to refuse the center."""

    def __init__(
        self, channel: grpc.aio.Channel, site: Site, caller: str, admit: Callable[[], None]
    ) -> None:
        self._site, self._caller, self._admit = site, caller, admit
        self._call: Any = channel.stream_stream(_ATTEND)()

    async def attend(
        self, hello: pb.AttendRequest, on_taken: Callable[[], None], on_used: Callable[[], None]
    ) -> None:
        """Answer calls until the center ends the stream. Raise if it broke or was refused.

        `on_taken` is called when the center accepts the stream, and `on_used` at its first request.
        """
        try:
            with suppress(_EndedError):
                await self._send(hello)
                await self._receive()
                on_taken()
                asked = await self._receive()
                on_used()
                while True:
                    await self._answer(asked)
                    asked = await self._receive()
            if error := await self._why_ended():
                raise error
        finally:
            self._call.cancel()

    async def _why_ended(self) -> errors.StarfdrError | None:
        """Return the error for the stream's final status, or None if it ended normally."""
        call = self._call
        if (code := await call.code()) is grpc.StatusCode.OK:
            return None
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return errors.ProtocolError(
                "it takes no nodes that dial out. Check the address. A center does so with "
                "--expect N and no --discover, or after `starfdr init`."
            )
        trailers, details = await call.trailing_metadata(), await call.details()
        failure = grpc.aio.AioRpcError(code, grpc.aio.Metadata(), trailers, details)
        error = rpc.error_of(failure, "center")
        is_ours = code.name in ("UNAUTHENTICATED", "PERMISSION_DENIED", "RESOURCE_EXHAUSTED")
        return (
            error if is_ours or rpc.is_reported(failure) else errors.NetworkError("the line broke.")
        )

    async def _send(self, message: pb.AttendRequest) -> None:
        try:
            await self._call.write(message.SerializeToString())
        except (grpc.aio.BaseError, grpc.RpcError, InvalidStateError):
            raise _EndedError from None

    async def _receive(self) -> pb.AttendResponse:
        try:
            data = await self._call.read()
        except (grpc.aio.BaseError, grpc.RpcError):
            raise _EndedError from None
        if data is grpc.aio.EOF:
            raise _EndedError
        return parse(pb.AttendResponse, data)

    async def _answer(self, asked: pb.AttendResponse) -> None:
        if not asked.rpc:
            await self._send(pb.AttendRequest())
            return
        self._admit()  # A new connection will show whether the center has renewed.
        name, data = asked.rpc, asked.request
        if name in IN_PIECES:  # A failure here leaves pieces unread, so it ends the line.
            name, data = await assemble(name, self._pieces(asked))
        elif asked.more:
            raise errors.ProtocolError("it sent a request in pieces that must be whole.")
        try:
            if name not in NODE_SERVICE.methods_by_name:
                raise errors.InputError(f"it has no call {name[:40]!r}.")
            found = await replies(self._site, name, data, self._caller)
            if name in STREAMED:
                while (reply := await next_reply(self._site, found)) is not None:
                    await self._send(pb.AttendRequest(reply=reply, more=True))
            last = pb.AttendRequest() if name in STREAMED else pb.AttendRequest(reply=next(found))
        except _EndedError:
            raise
        except Exception as error:
            code, details = status_of(error)
            last = pb.AttendRequest()
            last.failure.code, last.failure.details = code.value[0], details
            last.failure.reason = rpc.reason_of(error)
        await self._send(last)

    async def _pieces(self, piece: pb.AttendResponse) -> AsyncIterator[bytes]:
        yield piece.request
        while piece.more:
            piece = await self._receive()
            yield piece.request


class Dialler:
    """A node's connection to its center, which always offers one spare stream.

    `tried` is set after the first attempt. `refusal` is set, and dialling stops, once the site is
    revoked.
    """

    def __init__(self, site: Site, center: connection.Target, identity: Identity | None) -> None:
        check_not_forked("gRPC")
        if identity:
            identity.check_may_call()
        self.is_connected, self.tried = False, threading.Event()
        self.refusal: errors.RevokedError | None = None
        self._site, self._center, self._identity = site, center, identity
        hello = pb.AttendRequest.Hello(
            protocol=limits.PROTOCOL, name=site.name, instance=secrets.randbits(64)
        )
        self._hello = pb.AttendRequest(hello=hello)
        self._lines: set[asyncio.Task[None]] = set()
        self._spare: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()
        self._pause, self._last_cause = FIRST_PAUSE, ""

    async def keep_connected(self) -> None:
        """Connect and reconnect with jittered backoff, until cancelled or revoked."""
        try:
            while True:
                try:
                    await self._serve_connection()
                except errors.RevokedError as error:
                    self.refusal = errors.RevokedError(
                        f"The center at {self._center.address}: {error}"
                    )
                    return
                except Exception as error:
                    self._log_failure(error)
                self.tried.set()
                await asyncio.sleep(_jitter.uniform(self._pause / 2, self._pause))
                self._pause = min(2 * self._pause, LONGEST_PAUSE)
        finally:
            self.tried.set()

    def notice_renewal(self) -> None:
        """Reconnect if the node's certificate has changed."""
        self._changed.set()

    def _log_failure(self, error: Exception) -> None:
        """Log a failure unless it repeats the last one, so that a long outage takes few lines."""
        if isinstance(error, OSError):
            cause = connection.why_unreachable(error, tls=self._identity is not None)
        else:
            cause = (
                str(error) if isinstance(error, errors.StarfdrError) else f"unexpected {error!r}."
            )
        if cause != self._last_cause:
            log.warning("The center at %s: %s Dialling again.", self._center.address, cause)
        self._last_cause = cause

    async def _serve_connection(self) -> None:
        """Serve one connection until it fails, or return once the node's certificate is renewed."""
        shown = self._identity and self._identity.cert
        async with asyncio.timeout(_CONNECT_SECONDS):
            channel, center = await connection.connect(self._center, self._identity)
        caller = describe_caller(center, str(self._center.address))
        admit = center.check_dates if center else lambda: None
        try:
            while shown == (self._identity and self._identity.cert):
                self._changed.clear()
                for ended in [line for line in self._lines if line.done()]:
                    self._lines.discard(ended)
                    ended.result()
                if self._spare not in self._lines and len(self._lines) < limits.LINES_PER_NODE:
                    self._open_spare(LineToCenter(channel, self._site, caller, admit))
                await self._changed.wait()
        finally:
            self.is_connected = False
            lines, self._lines = self._lines, set()
            for line in lines:
                line.cancel()
            await asyncio.gather(*lines, return_exceptions=True)
            await channel.close()

    def _open_spare(self, line: LineToCenter) -> None:
        self._spare = asyncio.create_task(line.attend(self._hello, self._on_taken, self._on_used))
        self._spare.add_done_callback(lambda _: self._changed.set())
        self._lines.add(self._spare)

    def _on_taken(self) -> None:
        if not self.is_connected and self.tried.is_set():
            log.info("Now connected to %s.", self._center.address)
        self.is_connected, self._pause, self._last_cause = True, FIRST_PAUSE, ""
        self.tried.set()

    def _on_used(self) -> None:
        self._spare = None
        self._changed.set()
