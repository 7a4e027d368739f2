"""Time, against knockpy, bare gRPC, bare polars, and the same work at another size."""

import asyncio
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import grpc
import polars as pl

from benchmarks.harness import (
    COMMAND,
    SIGNED_METHODS,
    Figure,
    at_most,
    draw,
    run,
    running_nodes,
    saved,
    side_by_side,
)
from starfdr_common.base import loop
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read


def ten_nodes(folder: Path) -> Iterator[Figure]:
    with running_nodes(saved(folder, 10, 10**6)) as addresses:
        methods = "quantized-bc", "pooled-bc"
        levels, raw = side_by_side(*(partial(run, node=addresses, method=m) for m in methods))
    yield at_most(1, "quantized-bc against pooled-bc, on 10 running nodes of 10^6", levels, raw)
    yield _bytes_a_node("exact-bc", 1000, 8)
    yield _bytes_a_node("exact-bc with q-values", 8000, 10, q_values=True)


def _bytes_a_node(work: str, most_bytes: int, most_rounds: int, **options: Any) -> Figure:
    results = [run(draw(10, 10**6, seed), **options) for seed in range(10)]
    sent = max(n.message_bytes_up + n.message_bytes_down for r in results for n in r.nodes)
    wire = max((n.wire_bytes_up or 0) + (n.wire_bytes_down or 0) for r in results for n in r.nodes)
    rounds = max(result.rounds for result in results)
    return Figure(
        f"message bytes a node of {work}, the worst of 10 seeds",
        f"{sent:,} bytes in {rounds} rounds ({wire:,} on the wire)",
        f"{most_bytes:,} in {most_rounds} rounds",
        sent <= most_bytes and rounds <= most_rounds,
    )


async def _echo(nodes: int, rounds: int) -> float:
    """Return the seconds to connect to bare gRPC servers here, and call each `rounds` times."""

    async def echo(request: bytes, context: Any) -> bytes:
        return request

    servers, ports = [grpc.aio.server() for _ in range(nodes)], []
    for server in servers:
        handlers: dict[str, Any] = {"Echo": grpc.unary_unary_rpc_method_handler(echo)}
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Bare", handlers)])
        ports.append(server.add_insecure_port("127.0.0.1:0"))
        await server.start()
    started = time.perf_counter()
    options = [("grpc.enable_http_proxy", 0)]
    channels = [grpc.aio.insecure_channel(f"127.0.0.1:{port}", options) for port in ports]
    calls: list[Any] = [channel.unary_unary("/Bare/Echo") for channel in channels]
    for _ in range(rounds):
        await asyncio.gather(*(call(bytes(40), timeout=600) for call in calls))
    seconds = time.perf_counter() - started
    await asyncio.gather(*(channel.close() for channel in channels))
    await asyncio.gather(*(server.stop(None) for server in servers))
    return seconds


def many_nodes(folder: Path) -> Iterator[Figure]:
    values, turns = draw(1000, 1000), []
    for _ in range(3):
        result = run(values)
        turns.append((result.seconds, loop.wait(_echo(1000, result.rounds))))
    ours, bare = map(statistics.median, zip(*turns, strict=True))
    yield at_most(
        3,
        f"exact-bc on 1,000 nodes of 1,000, against {result.rounds} rounds of bare gRPC echo",
        ours,
        bare,
    )


def scaling(folder: Path) -> Iterator[Figure]:
    small, large, ratios = draw(10, 10**5), draw(10, 10**6), {}
    for method in SIGNED_METHODS:
        works = (partial(run, values, method=method) for values in (small, large))
        short, long = side_by_side(*works, repeats=3)
        ratios[method] = long / short
    worst = max(ratios, key=ratios.__getitem__)
    yield Figure(
        "each method's time from 10 nodes of 10^5 to 10 of 10^6",
        f"{min(ratios.values()):.1f}× to {ratios[worst]:.1f}× ({worst})",
        "at most 20×",
        ratios[worst] <= 20,
    )


def loading(folder: Path) -> Iterator[Figure]:
    frame = pl.DataFrame({"W": draw(1, 10**7)[0]})
    ids = pl.format("rs{}", pl.int_range(pl.len())).alias("id")
    for what, table in (("one column", frame), ("ids and statistics", frame.select(ids, "W"))):
        table.write_csv(path := folder / "clean.csv")
        ours, bare = side_by_side(partial(read, path, ReadOptions()), partial(pl.read_csv, path))
        yield at_most(2.5, f"10^7 rows of CSV, {what}, against bare polars", ours, bare)


def start_up(folder: Path) -> Iterator[Figure]:
    commands = [*COMMAND, "--help"], [sys.executable, "-c", "import typer.rich_utils"]
    works = (partial(subprocess.run, words, capture_output=True, check=True) for words in commands)
    ours, bare = side_by_side(*works, repeats=21)
    yield at_most(1.6, "`starfdr --help`, against importing `typer.rich_utils`", ours, bare)
