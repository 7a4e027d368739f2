"""NodeService over gRPC. Messages pass through as bytes: the site parses and checks them."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from typing import Any, TypeVar
from urllib.parse import unquote

import grpc

from starfdr_common import limits
from starfdr_common.address import Address
from starfdr_common.errors import InputError, ProtocolError
from starfdr_common.messages import NODE_SERVICE, parse
from starfdr_common.serving import Context, certified_caller, reporting, start_server
from starfdr_common.tls import Identity
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.site import Site, malformed

T = TypeVar("T")


class _Handlers:
    def __init__(self, site: Site) -> None:
        self._site = site

    async def _off_loop(self, work: Callable[[], T]) -> T:
        return work() if self._site.is_quick else await asyncio.to_thread(work)

    def _caller(self, context: Context) -> str:
        if not self._site.audits:
            return ""
        party, address = certified_caller(context), unquote(context.peer())
        return f"{party.role} {party.name} at {address}" if party else address

    async def _replies(self, rpc: str, data: bytes, context: Context) -> Iterator[bytes]:
        caller = self._caller(context)
        if rpc == "Probe" and (replies := self._site.handle_if_idle(rpc, data, caller)):
            return replies  # A few binary searches cost less than a trip to a thread.
        return await self._off_loop(partial(self._site.handle, rpc, data, caller))

    async def unary(self, rpc: str, data: bytes, context: Context) -> bytes:
        async with reporting(context):
            return next(await self._replies(rpc, data, context))

    async def streamed(self, rpc: str, data: bytes, context: Context) -> None:
        async with reporting(context):
            replies = await self._replies(rpc, data, context)
            while (reply := await self._off_loop(partial(next, replies, None))) is not None:
                await context.write(reply)

    async def chunked(self, pieces: AsyncIterator[bytes], context: Context) -> bytes:
        async with reporting(context):
            data = bytearray()
            async for piece in pieces:
                try:
                    data += parse(pb.DecideInChunksRequest, piece).piece
                except ProtocolError as error:
                    raise malformed(error) from None
                if len(data) > limits.DECISION_BYTES:
                    raise InputError(f"a decision may be at most {limits.DECISION_BYTES:,} bytes.")
            return next(await self._replies("Decide", bytes(data), context))

    async def refused(self, rpc: str, why: str, context: Context) -> None:
        await self._off_loop(partial(self._site.note_refusal, rpc, self._caller(context), why))

    def register(self, server: grpc.aio.Server) -> None:
        handlers: dict[str, Any] = {}
        for method in NODE_SERVICE.methods:
            if method.client_streaming:
                handlers[method.name] = grpc.stream_unary_rpc_method_handler(self.chunked)
            elif method.server_streaming:
                behaviour = partial(self.streamed, method.name)
                handlers[method.name] = grpc.unary_stream_rpc_method_handler(behaviour)
            else:
                unary = partial(self.unary, method.name)
                handlers[method.name] = grpc.unary_unary_rpc_method_handler(unary)
        service = grpc.method_handlers_generic_handler(NODE_SERVICE.full_name, handlers)
        server.add_generic_rpc_handlers([service])


async def serve_site(
    site: Site, listen: Address, identity: Identity | None
) -> tuple[grpc.aio.Server, Address]:
    handlers, service = _Handlers(site), NODE_SERVICE.full_name
    return await start_server(
        service, handlers.register, listen, identity, "center", handlers.refused
    )
