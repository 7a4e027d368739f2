"""Array types, and slicing that keeps temporaries small."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

BLOCK = 1 << 16
NO_PLACES = np.empty(0, dtype=np.int64)


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Return consecutive slices of at most `size` elements that cover range(length)."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))
