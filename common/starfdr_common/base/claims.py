"""Marking a folder as in use, so that no two servers write to it unaware of each other."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from starfdr_common.base.text import log

LOCK_FILE = ".lock"


@contextmanager
def claiming(folder: Path) -> Iterator[bool]:
    """Hold a folder until exit or death, and say whether no one else was using it.

    NFS shows other hosts only the lock on a file, and takes one only if that is open for writing.
    Other servers may look only at the lock on the folder itself. So both are taken.
    """
    if os.name != "posix":
        yield True
        return
    import fcntl

    with ExitStack() as held:
        by_folder = _lock(folder, os.O_RDONLY, held)
        by_file = _lock(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, held)
        if by_file is None:
            log.warning(
                "Cannot lock %s, so a second server on that folder might go unnoticed. Make sure "
                "that there is none, or use a local disk.",
                folder / LOCK_FILE,
            )
        locks = [lock for lock in (by_file, by_folder) if lock]
        for lock in locks:  # Only now, so that of two servers that start at once, one gets both.
            fcntl.flock(lock.descriptor, fcntl.LOCK_SH)
        yield all(lock.is_exclusive for lock in locks)


class _Lock(NamedTuple):
    descriptor: int
    is_exclusive: bool


def _lock(path: Path, flags: int, held: ExitStack) -> _Lock | None:
    """An exclusive one, or else a shared one. None where there are no locks."""
    import fcntl

    with suppress(OSError):
        descriptor = os.open(path, flags, 0o666)
        held.callback(os.close, descriptor)
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return _Lock(descriptor, is_exclusive=True)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        return _Lock(descriptor, is_exclusive=False)
    return None
