"""A site's calls take turns within a run, and never wait for those of another run."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from starfdr_common.base.errors import RunError


class RunLocks:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._under_way: list[int | None] = []
        self._is_closed = False

    @contextmanager
    def hold(self, run: int | None) -> Iterator[None]:
        """Work that belongs to no run never waits."""
        with self._changed:
            self._changed.wait_for(lambda: run is None or run not in self._under_way)
            if self._is_closed:
                raise RunError("it is stopping.")
            self._under_way.append(run)
        try:
            yield
        finally:
            with self._changed:
                self._under_way.remove(run)
                self._changed.notify_all()

    @contextmanager
    def hold_if_idle(self, run: int) -> Iterator[bool]:
        """Says whether it was taken. It never waits."""
        with ExitStack() as turn:
            with self._changed:
                is_idle = not self._under_way
                if is_idle:
                    turn.enter_context(self.hold(run))
            yield is_idle

    def close(self) -> None:
        """Wait for the calls that are under way, and refuse all others."""
        with self._changed:
            self._is_closed = True
            self._changed.wait_for(lambda: not self._under_way)
