"""A sealed dataset confirms a decision before it writes the discoveries.

Writing takes longer the more there are. A center that waited for it could count them, at any
threshold of its choice.
"""

import time
from concurrent.futures import ThreadPoolExecutor

from starfdr_common.base.errors import RunError
from starfdr_common.base.text import log, printable
from starfdr_common.protocol.messages import run_id
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.selection import Selection
from starfdr_node.records.book import Terms
from starfdr_node.records.outbox import Outbox

_HEAD_START_SECONDS = 0.02  # For the confirmation, so that the writing does not slow it.


class LaterWrites:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox, self._writer = outbox, ThreadPoolExecutor(1)

    def add(
        self, request: pb.DecideRequest, digest: str, selection: Selection, terms: Terms
    ) -> None:
        """Once this returns, the decision is on disk, and outlasts a crash."""
        self._outbox.keep_waiting(request)
        start = time.monotonic() + _HEAD_START_SECONDS
        self._writer.submit(self._write, request, digest, selection, terms, start)

    def _write(
        self,
        request: pb.DecideRequest,
        digest: str,
        selection: Selection,
        terms: Terms,
        start: float,
    ) -> None:
        name = run_id(request.run)
        time.sleep(max(start - time.monotonic(), 0))
        try:
            self._outbox.write(request, digest, selection, terms, shares=False)
        except Exception as error:  # No caller is left to tell.
            cause = str(error) if isinstance(error, RunError) else f"unexpected {error!r}."
            log.error("Run %s is not written: %s The node tries again as it starts.", name, cause)
            return
        self._outbox.stop_waiting(request.run)
        log.info("Run %s (%s) is written.", name, printable(request.method))

    def close(self) -> None:
        """Wait until all is written."""
        self._writer.shutdown()
