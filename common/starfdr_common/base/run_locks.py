"""Locks that serialize the calls of one run, while different runs proceed concurrently."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from starfdr_common.base.errors import RunError


class RunLocks:
    """One lock for each run. `close` waits until none is held."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._active: list[int | None] = []
        self._is_closed = False

    @contextmanager
    def hold(self, run: int | None) -> Iterator[None]:
        """Hold a run's lock for the block, or raise RunError after `close`.

        Work that belongs to no run passes None. It never waits, but `close` waits for it.
        """
        with self._changed:
            self._changed.wait_for(lambda: run is None or run not in self._active)
            if self._is_closed:
                raise RunError("it is stopping.")
            self._active.append(run)
        try:
            yield
        finally:
            with self._changed:
                self._active.remove(run)
                self._changed.notify_all()

    @contextmanager
    def hold_if_idle(self, run: int) -> Iterator[bool]:
        """Hold a run's lock only if no call at all is active, and yield whether it is held."""
        with ExitStack() as held:
            with self._changed:
                is_idle = not self._active
                if is_idle:
                    held.enter_context(self.hold(run))
            yield is_idle

    def close(self) -> None:
        """Refuse new calls, and wait for the active ones to end."""
        with self._changed:
            self._is_closed = True
            self._changed.wait_for(lambda: not self._active)
