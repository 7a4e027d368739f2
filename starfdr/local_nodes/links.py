"""Sites for one run, and the links that reach them."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc

from starfdr_center.transport.grpc_link import Endpoint, GrpcLink
from starfdr_center.transport.link import Link
from starfdr_common.base import loop
from starfdr_common.base.address import Address, Route
from starfdr_common.base.lazy import pl
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.version import DatasetVersion
from starfdr_common.protocol.messages import IN_PIECES
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import ALL, OpenPolicy
from starfdr_node.site import Site
from starfdr_node.site.requests import parse_request
from starfdr_node.transport.server import serve_site


class MemoryLink(Link):
    """A link to a site in this process. It passes the same serialized messages as gRPC would."""

    def __init__(self, site: Site) -> None:
        super().__init__(Route.IN_MEMORY, site.name)
        self.site = site

    async def connect(self) -> None:
        """Do nothing, since there is no connection."""

    async def call(
        self, rpc: str, requests: list[bytes], timeout: float, receive: Callable[[bytes], None]
    ) -> None:
        data = requests[0]
        if rpc in IN_PIECES:
            data = b"".join(parse_request(rpc, request).piece for request in requests)
            rpc = IN_PIECES[rpc][0]

        def answer() -> list[bytes]:
            return list(self.site.handle(rpc, data, "memory"))

        for reply in answer() if self.site.is_quick else await asyncio.to_thread(answer):
            receive(reply)

    async def close(self) -> None:
        """Do nothing, since there is no connection."""


def make_sites(
    datasets: Mapping[str, Dataset], hypotheses: pl.Series | None, run: int
) -> list[Site]:
    """Return a site for each dataset.

    The data is the user's own, so these sites answer any question, but only in this one run.
    """
    policy = OpenPolicy(allow=(ALL,))

    def make(name: str) -> Site:
        version = DatasetVersion(datasets[name], hypotheses, is_local=True)
        return Site(name, ServedDataset(policy, version), only_run=run)

    if sum(len(dataset.values) for dataset in datasets.values()) < 100_000:
        return [make(name) for name in datasets]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(make, datasets))


@contextmanager
def linked(sites: Sequence[Site], transport: str) -> Iterator[list[Link]]:
    """Yield links to the sites: in memory, or to gRPC servers on loopback that last the block."""
    if transport == "memory" or not sites:
        yield [MemoryLink(site) for site in sites]
        return
    servers: list[grpc.aio.Server] = []

    async def start() -> list[Link]:
        links: list[Link] = []
        for site in sites:
            server, address = await serve_site(site, Address("127.0.0.1", 0), None)
            servers.append(server)
            links.append(GrpcLink(Endpoint(address, site.name)))
        return links

    async def stop() -> None:
        await asyncio.gather(*(server.stop(None) for server in servers))

    try:
        yield loop.wait(start())
    finally:
        loop.wait(stop())
