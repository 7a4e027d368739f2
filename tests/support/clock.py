"""Deadlines without a race: a run gets ample time, and the clock jumps over a hopeless wait."""

import asyncio
import time
from contextlib import contextmanager

import pytest

from starfdr_center.transport.peer import Peer

AMPLE = 600


@contextmanager
def skipping_waits(address, is_silent=lambda: True):
    """Once `is_silent()`, and the center in this process waits for no node but the one at this
    address, the time for that call is up."""
    real, retrying = time.monotonic, Peer._retrying
    waiting, skipped = set(), []

    async def skip(peer, until):
        await asyncio.sleep(0.01)
        while not (is_silent() and waiting == {peer}):
            await asyncio.sleep(0.01)
        skipped.append(max(until - time.monotonic(), 0))

    async def watched(peer, rpc, requests, reply, patience, *more):
        waiting.add(peer)
        watcher = peer.link.address == address and asyncio.create_task(skip(peer, patience.until))
        try:
            return await retrying(peer, rpc, requests, reply, patience, *more)
        finally:
            waiting.discard(peer)
            if watcher:
                watcher.cancel()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: real() + sum(skipped))
        patch.setattr(Peer, "_retrying", watched)
        yield
