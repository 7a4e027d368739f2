"""Deadlines without a race: a run gets ample time, and the clock jumps over a hopeless wait."""

import asyncio
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from starfdr_center.transport.peer import Peer
from starfdr_common.base import loop
from starfdr_common.identity import parties

AMPLE = 600

_real, _skipped = time.monotonic, []


@contextmanager
def skipping_waits(address, is_silent=lambda: True):
    """Once `is_silent()`, and the center in this process waits for no node but the one of this
    address or name, the time for that call is up."""
    retrying, waiting = Peer._retrying, set()

    async def skip_once_hopeless(peer, until):
        await asyncio.sleep(0.01)
        while not (is_silent() and waiting == {peer}):
            await asyncio.sleep(0.01)
        skip(max(until - time.monotonic(), 0))

    async def watched(peer, rpc, requests, reply, deadline, *more):
        waiting.add(peer)
        is_it = address in (peer.link.address, peer.link.name)
        watcher = is_it and asyncio.create_task(skip_once_hopeless(peer, deadline.until))
        try:
            return await retrying(peer, rpc, requests, reply, deadline, *more)
        finally:
            waiting.discard(peer)
            if watcher:
                watcher.cancel()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Peer, "_retrying", watched)
        yield


def skip(seconds):
    """Move the clock of deadlines on, until the end of the test."""
    time.monotonic = lambda: _real() + sum(_skipped)
    _skipped.append(seconds)


def restore():
    """Back to the real clock. The timers of servers that outlive the test go back with it."""

    async def turn_back():
        for timer in asyncio.get_running_loop()._scheduled:
            timer._when -= sum(_skipped)
        time.monotonic = _real
        _skipped.clear()

    if _skipped:
        loop.wait(turn_back())


@contextmanager
def days_from_now(days):
    """The date that certificates are issued and checked at, in this process and outside TLS."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parties, "now", lambda: datetime.now(UTC) + timedelta(days=days))
        yield
