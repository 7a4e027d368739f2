"""A `map` on two threads, for work in numpy or polars, which release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")

_THREADS = 2  # More would gain less than they cost in memory.


def parallel_map(work: Callable[[Piece], Done], pieces: Iterable[Piece]) -> Iterator[Done]:
    """Yield `work(piece)` for each piece in order, computing two at a time.

    Unlike `Executor.map`, it runs at most two pieces ahead of the consumer, which bounds the
    memory. A single piece runs on the calling thread.
    """
    if len(listed := list(pieces)) < 2:
        yield from map(work, listed)
        return
    pool = ThreadPoolExecutor(_THREADS)
    pending: deque[Future[Done]] = deque()
    try:
        for piece in listed:
            pending.append(pool.submit(work, piece))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
