"""The in-memory network: the same serialized messages, with no sockets."""

import asyncio
from collections.abc import Callable

from starfdr_center.transport.link import Link
from starfdr_common.protocol.messages import parse
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.site import Site


class MemoryLink(Link):
    def __init__(self, site: Site) -> None:
        super().__init__("memory", site.name)
        self.site = site

    async def connect(self) -> None:
        """There is nothing to connect."""

    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        data = requests[0]
        if rpc == "DecideInChunks":
            pieces = (parse(pb.DecideInChunksRequest, request).piece for request in requests)
            rpc, data = "Decide", b"".join(pieces)

        def answer() -> list[bytes]:
            return list(self.site.handle(rpc, data, "memory"))

        for reply in answer() if self.site.is_quick else await asyncio.to_thread(answer):
            receive(reply)

    async def close(self) -> None:
        """There is nothing to close."""
