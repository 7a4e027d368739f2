"""Checks on the nodes that may be repeated for ever without filling their audit logs."""

import asyncio
import time
from contextlib import suppress

from starfdr_center.transport.checking import NodeStatus, ask_status, unhealthy
from starfdr_center.transport.link import DIALS_OUT
from starfdr_center.transport.peer import Patience, Peer
from starfdr_common.base.errors import NetworkError, RunError
from starfdr_common.identity.analysts import Analyst

KEPT_SECONDS = 3600.0


class Watch:
    """What each node last told each analyst, and when. Use it on the loop, but for `forget`."""

    def __init__(self) -> None:
        self._said: dict[tuple[Analyst, str | None, bool], tuple[float, NodeStatus]] = {}

    def forget(self) -> None:
        """For when the nodes may have something new to say. An answer on its way is dropped too."""
        self._said = {}

    async def ask(self, peer: Peer, patience: Patience) -> NodeStatus:
        """A new connection may lead to a node that has restarted under other rules."""
        said, link = self._said, peer.link
        dials = link.address == DIALS_OUT
        key = peer.analyst, link.name if dials else link.address, dials
        if key in said and time.monotonic() < said[key][0] + KEPT_SECONDS:
            at, status = said[key]
            if status.healthy:
                await peer.pulse(patience)
            else:  # It might refuse a pulse too, and would log that.
                with suppress(TimeoutError):
                    await asyncio.wait_for(link.connect(), patience.until - time.monotonic())
            if 0 < link.since < at:
                return status
        try:
            status = await ask_status(peer, patience)
        except NetworkError:
            raise
        except RunError as refusal:
            status = unhealthy(link, refusal)
        said[key] = time.monotonic(), status
        return status
