"""The threads that do blocking work, for the event loop and for any other caller."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

_Job: TypeAlias = tuple[Callable[[], Any], Future[Any]]

_MOST_IDLE = 4


class EagerExecutor(ThreadPoolExecutor):
    """Every job starts at once. Only the type, which asyncio asks for, is the standard pool's.

    That would let a few long jobs hold up all others, and takes none once the main thread has
    ended. The thread that finished last works next, since glibc keeps freed memory by thread.
    """

    def __init__(self) -> None:
        super().__init__()
        self._idle: list[SimpleQueue[_Job]] = []

    def submit(self, work: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        try:
            inbox = self._idle.pop()
        except IndexError:
            inbox = SimpleQueue()
            threading.Thread(
                target=self._serve, args=[inbox], name="starfdr-work", daemon=True
            ).start()
        inbox.put((partial(work, *arguments, **keywords), future))
        return future

    def _serve(self, inbox: SimpleQueue[_Job]) -> None:
        while self._do_one(inbox):
            pass

    def _do_one(self, inbox: SimpleQueue[_Job]) -> bool:
        """Says whether the thread stays. It is offered again before its outcome is told."""
        work, future = inbox.get()
        try:
            tell = partial(future.set_result, work())
        except BaseException as error:
            tell = partial(future.set_exception, error)
        if stays := len(self._idle) < _MOST_IDLE:
            self._idle.append(inbox)
        tell()
        return stays
