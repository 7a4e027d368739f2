"""Array types, and slicing that keeps temporaries small."""

import threading
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

BLOCK = 1 << 16
NO_PLACES = np.empty(0, dtype=np.int64)

# numpy parses a file's header with `ast`, which in Python 3.11 can fail on two threads at once.
READING_NPY = threading.Lock()


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Return consecutive slices of at most `size` elements that cover range(length)."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))
