"""Sites that are far apart: a relay before each node imposes a delay and a bandwidth."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import starfdr
from benchmarks.harness import Figure, draw, run, running_nodes, saved, side_by_side
from starfdr_common.base import loop
from starfdr_common.base.address import Address

DELAY = 0.05  # In each direction.
FAR, THIN = 10e6 / 8, 64e3  # Bytes a second.


async def _carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter, rate: float) -> None:
    """Copy bytes one way, after DELAY and at `rate` bytes a second.

    The queue is unbounded, which is the worst case for a ping that waits in it.
    """
    in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        while (packet := await in_flight.get())[1]:
            await asyncio.sleep(packet[0] - time.monotonic())
            sink.write(packet[1])
        sink.close()

    delivery, free_at = asyncio.create_task(deliver()), 0.0
    with suppress(OSError):
        while data := await source.read(1 << 14):
            free_at = max(free_at, time.monotonic()) + len(data) / rate
            in_flight.put_nowait((free_at + DELAY, data))
    in_flight.put_nowait((0, b""))
    await delivery


@contextmanager
def _relay(target: str, rate: float) -> Iterator[str]:
    """Yield the address of a slow relay to `target`."""

    async def join(near: asyncio.StreamReader, back: asyncio.StreamWriter) -> None:
        await asyncio.sleep(2 * DELAY)  # TCP's handshake.
        with suppress(OSError):
            far, onward = await asyncio.open_connection(*Address.parse(target))
            await asyncio.gather(_carry(near, onward, rate), _carry(far, back, rate))

    server = loop.wait(asyncio.start_server(join, "127.0.0.1", 0))
    try:
        yield str(Address(*server.sockets[0].getsockname()))
    finally:
        server.get_loop().call_soon_threadsafe(server.close)


def far_apart(folder: Path) -> Iterator[Figure]:
    """Time exact-bc against pooled-bc over slow links."""
    with running_nodes(saved(folder, 10, 10**6)) as addresses, ExitStack() as relays:
        far = [relays.enter_context(_relay(address, FAR)) for address in addresses]
        works = (partial(run, node=far, method=method) for method in ("exact-bc", "pooled-bc"))
        exact, pooled = side_by_side(*works, repeats=3)
    yield Figure(
        "exact-bc against pooled-bc, 10 nodes of 10^6, each 50 ms away at 10 Mbit/s",
        f"{exact:.2f} s against {pooled:.2f} s: {pooled / exact:.1f}× faster",
    )


def thin_tunnel(folder: Path) -> Iterator[Figure]:
    """Time a payload that takes longer than a ping's timeout, and restarts if its link is cut."""
    first, second = draw(2, 1_250_000)
    with (
        starfdr.serve(first, name="listens", allow="raw") as node,
        _relay(node.address, THIN) as to_node,
        starfdr.serve_center(node=to_node, expect=1, state=folder) as center,
        _relay(center.address, THIN) as to_center,
        starfdr.serve(second, name="dials", allow="raw", center=to_center),
    ):
        ours = starfdr.run(center=center.address, method="pooled-bc", timeout=600).seconds
    bare = first.nbytes / THIN
    yield Figure(
        "10 MB at 64 kB/s, from a node that listens and one that dials, against the link's rate",
        f"{ours:.0f} s against {bare:.0f} s: {ours / bare:.2f}×",
        "at most 1.1×",
        ours <= 1.1 * bare,
    )
