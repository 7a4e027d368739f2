"""A node that listens: NodeService over gRPC."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any
from urllib.parse import unquote

import grpc

from starfdr_common.base.address import Address
from starfdr_common.identity.tls import Identity
from starfdr_common.net.gate import Gate, certified_caller
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.net.server import start_server
from starfdr_common.protocol.messages import NODE_SERVICE
from starfdr_node.site import Site
from starfdr_node.transport import dispatch


class _Handlers:
    def __init__(self, site: Site) -> None:
        self._site = site

    def _caller(self, context: Context) -> str:
        if not self._site.audits:
            return ""
        return dispatch.describe_caller(certified_caller(context), unquote(context.peer()))

    async def unary(self, rpc: str, data: bytes, context: Context) -> bytes:
        async with reporting_errors(context):
            return next(await dispatch.replies(self._site, rpc, data, self._caller(context)))

    async def streamed(self, rpc: str, data: bytes, context: Context) -> None:
        async with reporting_errors(context):
            found = await dispatch.replies(self._site, rpc, data, self._caller(context))
            while (reply := await dispatch.next_reply(self._site, found)) is not None:
                await context.write(reply)

    async def chunked(self, rpc: str, pieces: AsyncIterator[bytes], context: Context) -> bytes:
        async with reporting_errors(context):
            rpc, data = await dispatch.assemble(rpc, pieces)
            return next(await dispatch.replies(self._site, rpc, data, self._caller(context)))

    async def refused(self, rpc: str, why: str, context: Context) -> None:
        site = self._site
        await dispatch.off_loop(site, partial(site.note_refusal, rpc, self._caller(context), why))

    def register(self, server: grpc.aio.Server) -> None:
        handlers: dict[str, Any] = {}
        for method in NODE_SERVICE.methods:
            if method.client_streaming:
                chunked = partial(self.chunked, method.name)
                handlers[method.name] = grpc.stream_unary_rpc_method_handler(chunked)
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
    """Serve a site to centers, and return the server with the address that it bound."""
    handlers = _Handlers(site)
    gate = Gate("center", on_refusal=handlers.refused)
    return await start_server([NODE_SERVICE.full_name], handlers.register, listen, identity, gate)
