"""One line to the center, from the node's end: the center calls, and the node answers."""

from asyncio import InvalidStateError
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any

import grpc

from starfdr_common.base.errors import InputError, NetworkError, ProtocolError, StarfdrError
from starfdr_common.net import rpc
from starfdr_common.net.reporting import status_of
from starfdr_common.protocol.messages import NODE_SERVICE, STREAMED, parse
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_node.site import Site
from starfdr_node.transport.answering import next_reply, replies, whole_decision

_ATTEND = f"/{pb.DESCRIPTOR.services_by_name['DialService'].full_name}/Attend"


class _EndedError(Exception):
    """The line is over, and its status says why."""


class Line:
    """`caller` names the center for the audit log, and `admit` raises if it is not welcome."""

    def __init__(
        self, channel: grpc.aio.Channel, site: Site, caller: str, admit: Callable[[], None]
    ) -> None:
        self._site, self._caller, self._admit = site, caller, admit
        self._call: Any = channel.stream_stream(_ATTEND)()

    async def attend(
        self, hello: pb.AttendRequest, on_taken: Callable[[], None], on_used: Callable[[], None]
    ) -> None:
        """Answer until the center ends the line. Raises if it broke or was refused."""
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

    async def _why_ended(self) -> StarfdrError | None:
        call = self._call
        if (code := await call.code()) is grpc.StatusCode.OK:
            return None
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return ProtocolError(
                "it takes no nodes that dial out. Check the address. A center does so with "
                "--expect N and no --discover, or after `starfdr init`; an old one must upgrade."
            )
        trailers, details = await call.trailing_metadata(), await call.details()
        failure = grpc.aio.AioRpcError(code, grpc.aio.Metadata(), trailers, details)
        error = rpc.error_of(failure, "center")
        is_ours = code.name in ("UNAUTHENTICATED", "PERMISSION_DENIED", "RESOURCE_EXHAUSTED")
        return error if is_ours or rpc.is_reported(failure) else NetworkError("the line broke.")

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
        if name == "DecideInChunks":  # A failure here leaves pieces unread, so it ends the line.
            name, data = "Decide", await whole_decision(self._pieces(asked))
        elif asked.more:
            raise ProtocolError("it sent a request in pieces, which only a decision may be.")
        try:
            if name not in NODE_SERVICE.methods_by_name:
                raise InputError(f"it has no call {name[:40]!r}. Upgrade starfdr there.")
            found = await replies(self._site, name, data, self._caller)
            if name in STREAMED:
                while (reply := await next_reply(self._site, found)) is not None:
                    await self._send(pb.AttendRequest(reply=reply, more=True))
            last = pb.AttendRequest() if name in STREAMED else pb.AttendRequest(reply=next(found))
        except _EndedError:
            raise
        except Exception as error:
            code, details = status_of(error)
            last = pb.AttendRequest(
                failure=pb.AttendRequest.Failure(code=code.value[0], details=details)
            )
        await self._send(last)

    async def _pieces(self, piece: pb.AttendResponse) -> AsyncIterator[bytes]:
        yield piece.request
        while piece.more:
            piece = await self._receive()
            yield piece.request
