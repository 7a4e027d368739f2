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

_MAX_IDLE = 4


class EagerExecutor(ThreadPoolExecutor):
    """A pool of daemon threads in which every job starts at once.

    It subclasses ThreadPoolExecutor only because asyncio requires that type. The standard pool
    delays the process's exit until its jobs end, and refuses jobs once the main thread has ended.
    It also rotates through its threads, for each of which glibc keeps freed memory. This pool
    reuses the thread that finished last.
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
        while self._run_next(inbox):
            pass

    def _run_next(self, inbox: SimpleQueue[_Job]) -> bool:
        """Run the next job, and return whether the thread stays in the pool.

        The thread is marked idle before the future completes, so the caller's next job reuses it.
        """
        work, future = inbox.get()
        try:
            complete = partial(future.set_result, work())
        except BaseException as error:
            complete = partial(future.set_exception, error)
        if stays := len(self._idle) < _MAX_IDLE:
            self._idle.append(inbox)
        complete()
        return stays


_lock = threading.Lock()
_executor = EagerExecutor()
_loop: asyncio.AbstractEventLoop | None = None
_loops_of_parents: list[object] = []


def _reset_after_fork() -> None:
    """Reset the loop and the pool in a forked child, which has none of their threads.

    The old loop is kept alive, since closing it would affect descriptors that the parent shares.
    """
    global _lock, _executor, _loop
    _loops_of_parents.append(_loop)
    _lock, _executor, _loop = threading.Lock(), EagerExecutor(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


def wait(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on the private loop, and return its result. It must set its own timeout."""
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
    """Start work at once on a daemon thread, and return its future."""
    return _executor.submit(work)


async def offload(work: Callable[[], T]) -> T:
    """Run blocking work on a daemon thread, and return its result to the calling coroutine."""
    return await asyncio.wrap_future(in_background(work))
