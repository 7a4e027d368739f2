"""Sites that are far apart: a relay before each node imposes a delay and a bandwidth."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from benchmarks.harness import Figure, run, running_nodes, saved, side_by_side
from starfdr_common import loop
from starfdr_common.address import Address

DELAY = 0.05  # In each direction.
BYTES_A_SECOND = 10e6 / 8


async def _carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        while (packet := await in_flight.get())[1]:
            await asyncio.sleep(packet[0] - time.monotonic())
            sink.write(packet[1])
        sink.close()

    delivery, free_at = asyncio.create_task(deliver()), 0.0
    with suppress(OSError):
        while data := await source.read(1 << 14):
            free_at = max(free_at, time.monotonic()) + len(data) / BYTES_A_SECOND
            in_flight.put_nowait((free_at + DELAY, data))
    in_flight.put_nowait((0, b""))
    await delivery


async def _relay(target: str, near: asyncio.StreamReader, back: asyncio.StreamWriter) -> None:
    await asyncio.sleep(2 * DELAY)  # TCP's handshake.
    far, onward = await asyncio.open_connection(*Address.parse(target))
    await asyncio.gather(_carry(near, onward), _carry(far, back))


def far_apart(folder: Path) -> Iterator[Figure]:
    with running_nodes(saved(folder, 10, 10**6)) as addresses:
        starts = (asyncio.start_server(partial(_relay, to), "127.0.0.1", 0) for to in addresses)
        relays = [loop.wait(start) for start in starts]
        far = [str(Address(*relay.sockets[0].getsockname())) for relay in relays]
        works = (partial(run, node=far, method=method) for method in ("exact-bc", "pooled-bc"))
        exact, pooled = side_by_side(*works, repeats=3)
        for relay in relays:
            relay.get_loop().call_soon_threadsafe(relay.close)
    yield Figure(
        "exact-bc against pooled-bc, 10 nodes of 10^6, each 50 ms away at 10 Mbit/s",
        f"{exact:.2f} s against {pooled:.2f} s: {pooled / exact:.1f}× faster",
    )
