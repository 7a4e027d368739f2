"""Nodes inside this process, made from the files or arrays of one run."""

from __future__ import annotations

import asyncio
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc

from starfdr.memory import MemoryLink
from starfdr_center.grpc_link import Endpoint, GrpcLink
from starfdr_center.link import Link
from starfdr_common import loop
from starfdr_common.address import Address
from starfdr_common.errors import InputError
from starfdr_common.ids import row_numbers
from starfdr_common.messages import KINDS
from starfdr_common.text import counted
from starfdr_node.dataset import Dataset
from starfdr_node.holdings import Holdings
from starfdr_node.policy import Policy
from starfdr_node.reading import ReadOptions, is_path, read
from starfdr_node.server import serve_site
from starfdr_node.site import Site

if TYPE_CHECKING:
    import polars as pl

# Sockets for each node: a remote one takes the channel and the counting relay's three.
SOCKETS_REMOTE, SOCKETS_LOCAL = 4, 6
_SPARE_FILES = 100


def file_stem(path: str | os.PathLike[str]) -> str:
    name = Path(re.sub(r"(?<=.)\.(gz|bgz|bz2|xz|zst|zip)$", "", Path(path).name)).stem
    return os.fsencode(name).decode(errors="replace")


def named_sources(sources: Any) -> list[tuple[str, Any]]:
    """Each source with its name: its key, its file's stem, or its place in the list from 1."""
    if sources is None:
        return []
    if isinstance(sources, Mapping):
        return [(str(name), data) for name, data in sources.items()]
    if not isinstance(sources, Iterable) or is_path(sources) or hasattr(sources, "columns"):
        sources = [sources]
    listed = list(sources)
    names = [file_stem(d) if is_path(d) else str(at) for at, d in enumerate(listed, 1)]
    shared = {name for name, count in Counter(names).items() if count > 1}
    return [
        (os.fspath(data) if name in shared and is_path(data) else name, data)
        for name, data in zip(names, listed, strict=True)
    ]


def load(sources: Sequence[tuple[str, Any]], options: ReadOptions) -> dict[str, Dataset]:
    """Read every source. One that makes several nodes lends them its labels."""
    inputs = [*(data for _, data in sources), *options.decoy_file]
    paths = [Path(data).expanduser().resolve() for data in inputs if is_path(data)]
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{repeated[0]} is listed twice. Nodes must hold independent data.")
    datasets: dict[str, Dataset] = {}
    for (name, data), own in zip(sources, options.for_each(len(sources)), strict=True):
        for dataset in read(data, own, f"Node {name!r}"):
            label = dataset.label
            full = name if label is None else label if len(sources) == 1 else f"{name}:{label}"
            if datasets.setdefault(full, dataset) is not dataset:
                raise InputError(f"Two nodes would be called {full!r}. Rename one of them.")
    return datasets


def with_pandas_labels(
    datasets: dict[str, Dataset], agreed: pl.Series | None
) -> dict[str, Dataset]:
    """For Setting III: pandas' default index counts from 0 if any other list of ids has a 0."""
    lists = [ids for ids in (agreed, *(own.ids for own in datasets.values())) if ids is not None]
    doubt = (
        "its rows were numbered from 1 to meet --hypotheses, though pandas counts them from 0. If "
        "the list holds pandas' labels, give the index a name before you save it."
    )

    def labelled(name: str, own: Dataset) -> Dataset:
        if any((ids == "0").any() for ids in lists):
            return replace(own, ids=row_numbers(len(own.values), 0))
        return replace(own, warnings=own.warnings + (f"{name}: {doubt}",) * (agreed is not None))

    return {n: labelled(n, own) if own.default_index else own for n, own in datasets.items()}


def make_sites(
    datasets: Mapping[str, Dataset], hypotheses: pl.Series | None, run: int
) -> list[Site]:
    """The data is the user's own, so these nodes answer anything, but for this one run only."""
    policy = Policy(frozenset(KINDS), only_run=run)

    def make(name: str) -> Site:
        return Site(name, Holdings(datasets[name], hypotheses), policy)

    if sum(len(dataset.values) for dataset in datasets.values()) < 100_000:
        return [make(name) for name in datasets]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(make, datasets))


def reserve_files(nodes: int, each: int, runs: int = 2) -> None:
    """Raise the soft limit on open files for `runs` at once, or fail now if one cannot fit."""
    if os.name != "posix":
        return
    import resource

    needed = nodes * each + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= runs * needed:
        return
    for wanted in (runs * needed, max(needed, hard), max(needed, soft)):
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
        except (ValueError, OSError):
            continue
    raise InputError(
        f"{counted(nodes, 'node')} need about {needed:,} open files, and this process may have "
        f"{hard:,}. Raise the limit with `ulimit -n {needed}`, or use fewer nodes."
    )


@contextmanager
def linked(sites: Sequence[Site], transport: str) -> Iterator[list[Link]]:
    """Links to the sites, which are served on loopback for as long as this lasts."""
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
