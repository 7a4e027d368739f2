"""Limits on this process's memory. Past one, native code aborts or the kernel kills the process.

Neither can be caught, so the need is checked beforehand. docs/reference.md gives the figures.
"""

import ctypes
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from starfdr_common.base.errors import InputError

LEAST_ADDRESS_SPACE = 10**9
# For cgroups version 2 and version 1, as a container sees them.
CONTAINER_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]

_MIN_FACTOR, _MAX_FACTOR = 2, 6  # A run's peak, as a multiple of its table's size.
_ADDRESS_SPACE_OF_THREADS = 250 * 10**6
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8


def _address_space_limit() -> float:
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _container_limit() -> float:
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            return int(Path(path).read_text())
    return math.inf


def _megabytes(size: float) -> str:
    return f"{max(size, 0) / 1e6:,.0f} MB"


def fit_address_space() -> None:
    """Under `ulimit -v`, keep glibc and BLAS from reserving address space for each thread.

    The command calls this before it imports numpy. Raise InputError if the limit is too low.
    """
    if (limit := _address_space_limit()) == math.inf:
        return
    if limit < LEAST_ADDRESS_SPACE:
        raise InputError(
            f"`ulimit -v` allows {_megabytes(limit)} of memory, and starfdr needs at least "
            f"{_megabytes(LEAST_ADDRESS_SPACE)}. Raise it."
        )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with suppress(AttributeError):  # Other C libraries have no such reserve.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def reuse_freed_memory() -> None:
    """Let glibc keep some freed arrays for the next ones, in a process that ends with its run.

    By default it gives each back, and a fifth of a meta-analysis goes to faulting their pages in.
    """
    sizes = {_M_MMAP_THRESHOLD: 32 << 20, _M_TRIM_THRESHOLD: 64 << 20, _M_TOP_PAD: 16 << 20}
    os.environ.setdefault("_RJEM_MALLOC_CONF", "narenas:1")  # The same for polars' own allocator.
    with suppress(AttributeError):  # Other C libraries have no such settings.
        for setting, value in (sizes | {_M_ARENA_MAX: 1}).items():
            ctypes.CDLL(None).mallopt(setting, value)


def check_memory(table_bytes: int) -> None:
    """Raise InputError if a limit leaves too little memory to read a table of this size."""
    try:
        pages = Path("/proc/self/statm").read_text().split()[:3]
    except FileNotFoundError:
        return
    reserved, resident, of_files = (int(count) * os.sysconf("SC_PAGE_SIZE") for count in pages)
    needs = {
        "`ulimit -v`": (
            _MAX_FACTOR * table_bytes + _ADDRESS_SPACE_OF_THREADS,
            _address_space_limit() - reserved,
        ),
        "the container's limit": (
            _MIN_FACTOR * table_bytes,
            _container_limit() - (resident - of_files),
        ),
    }
    for limit, (needed, free) in needs.items():
        if needed > free:
            raise InputError(
                f"it needs about {_megabytes(needed)} of memory, and {limit} leaves this process "
                f"{_megabytes(free)}. Raise that, or split the data over several nodes."
            )
