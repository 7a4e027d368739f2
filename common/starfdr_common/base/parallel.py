"""Long work on arrays, two pieces at a time. numpy and polars let other threads run meanwhile."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")

_AT_ONCE = 2  # More would gain less than they cost in memory.


def parallel_map(work: Callable[[Piece], Done], pieces: Iterable[Piece]) -> Iterator[Done]:
    """As `map`. It works ahead by a few pieces at most, and takes no thread for just one."""
    if len(listed := list(pieces)) < 2:
        yield from map(work, listed)
        return
    pool = ThreadPoolExecutor(_AT_ONCE)
    begun: deque[Future[Done]] = deque()
    try:
        for piece in listed:
            begun.append(pool.submit(work, piece))
            if len(begun) > _AT_ONCE:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
