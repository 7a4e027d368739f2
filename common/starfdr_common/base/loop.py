"""One private event loop on its own thread, behind every synchronous call.

grpc.aio objects belong to the loop that made them. Keeping them all here lets the API work in a
notebook, where another loop is running, and from any thread.
"""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

_Job: TypeAlias = tuple[Callable[[], Any], Future[Any]]

_MOST_IDLE = 4


class EagerExecutor(ThreadPoolExecutor):
    """A pool in which every job starts at once. Only its type is the standard pool's.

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


_lock = threading.Lock()
_executor = EagerExecutor()
_loop: asyncio.AbstractEventLoop | None = None
_loops_of_parents: list[object] = []


def _start_afresh() -> None:
    """A forked child has no threads. The old loop is kept, as it shares the parent's files."""
    global _lock, _executor, _loop
    _loops_of_parents.append(_loop)
    _lock, _executor, _loop = threading.Lock(), EagerExecutor(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def wait(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine, which must bound its own time, on the private loop."""
    global _loop
    with _lock:
        if _loop is None:
            _loop = asyncio.new_event_loop()
            _loop.set_default_executor(_executor)
            threading.Thread(target=_loop.run_forever, name="starfdr-loop", daemon=True).start()
    future = asyncio.run_coroutine_threadsafe(coroutine, _loop)
    try:
        return future.result()
    finally:
        future.cancel()


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start work at once, on a thread that never holds up the process's exit."""
    return _executor.submit(work)


async def offload(work: Callable[[], T]) -> T:
    """From the loop: do work that may block on such a thread."""
    return await asyncio.wrap_future(in_background(work))
