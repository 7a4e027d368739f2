"""The writing of a sealed dataset's discoveries, after the decision has been confirmed.

Writing takes longer the more discoveries there are. A center that could time it could count them,
at any threshold of its choice.
"""

import math
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass

from starfdr_common.base import loop
from starfdr_common.base.errors import RunError
from starfdr_common.base.text import log, printable
from starfdr_common.protocol.messages import run_id
from starfdr_common.results.selection import Selection, decision_digest
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.records.book import Terms
from starfdr_node.records.outbox import Outbox

_HEAD_START_SECONDS = 0.02  # For the confirmation, so that the writing does not slow it.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0


@dataclass
class _Waiting:
    """A pending write. `due` is its next attempt's monotonic time, and `cause` its last error."""

    request: pb.DecideRequest
    selection: Selection
    terms: Terms
    due: float
    pause: float
    cause: str = ""


class DeferredWriter:
    """A background thread that writes the discoveries of stored decisions, with retries."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox, self._changed, self._is_closed = outbox, threading.Condition(), False
        self._waiting: dict[int, _Waiting] = {}
        self._writer: Future[None] | None = None

    def add(self, request: pb.DecideRequest, selection: Selection, terms: Terms) -> None:
        """Schedule the writing of a decision's discoveries, unless it is already scheduled."""
        due = time.monotonic() + _HEAD_START_SECONDS
        waiting = _Waiting(request, selection, terms, due, _FIRST_PAUSE)
        with self._changed:
            self._waiting.setdefault(request.run, waiting)
            self._writer = self._writer or loop.in_background(self._keep_writing)
            self._changed.notify()

    def wake(self) -> None:
        """Retry all failed writes now."""
        with self._changed:
            for waiting in self._waiting.values():
                waiting.due = 0 if waiting.cause else waiting.due
            self._changed.notify()

    def close(self) -> None:
        """Wait for a last attempt at each write. A failed one is retried at the next start."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        if self._writer:
            self._writer.result()

    def _keep_writing(self) -> None:
        while waiting := self._next():
            is_last, run = self._is_closed, waiting.request.run
            if (is_written := self._write(waiting)) or is_last:
                with self._changed:
                    del self._waiting[run]
            if is_written:  # Only now, or a decision that came again meanwhile would stay stored.
                self._outbox.stop_waiting(run)

    def _next(self) -> _Waiting | None:
        """Wait until a write is due and return it. After `close`, return each, and then None."""
        with self._changed:
            while True:
                first = min(self._waiting.values(), key=lambda write: write.due, default=None)
                pause = first.due - time.monotonic() if first else math.inf
                if self._is_closed or pause <= 0:
                    return first
                self._changed.wait(pause if first else None)

    def _write(self, waiting: _Waiting) -> bool:
        """Attempt a write and return whether it succeeded. After a failure, double its pause."""
        request, name = waiting.request, run_id(waiting.request.run)
        try:
            digest = decision_digest(request)
            self._outbox.write(request, digest, waiting.selection, waiting.terms, shares=False)
        except Exception as error:  # No caller is left to tell.
            cause = str(error) if isinstance(error, RunError) else f"unexpected {error!r}."
            if cause != waiting.cause:
                log.error("Run %s is not written yet: %s The node keeps trying.", name, cause)
            waiting.cause, waiting.due = cause, time.monotonic() + waiting.pause
            waiting.pause = min(2 * waiting.pause, _LONGEST_PAUSE)
            return False
        log.info("Run %s (%s) is written.", name, printable(request.method))
        return True
