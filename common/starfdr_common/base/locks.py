"""Locks on a folder, so that no two processes write to it unaware of each other."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from starfdr_common.base.files import PRIVATE
from starfdr_common.base.text import log

LOCK_FILE = ".lock"


@contextmanager
def lock_folder(folder: Path) -> Iterator[bool]:
    """Hold a shared lock on a folder for the block, and yield whether no one else held one.

    It is shared, unlike a FileLock of filelock, so that a second center on the folder is still seen
    once the first has stopped. It is on a file that is open for writing, since NFS shows no other
    lock to further hosts. On a file system without locks, log a warning and yield True.
    """
    if os.name != "posix":
        yield True
        return
    import fcntl

    with ExitStack() as held:
        try:
            descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, PRIVATE)
            held.callback(os.close, descriptor)
            is_alone = False
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_alone = True
            fcntl.flock(descriptor, fcntl.LOCK_SH)
        except OSError:
            is_alone = True
            log.warning(
                "Cannot lock %s, so a second server on that folder might go unnoticed. Make sure "
                "that there is none, or use a local disk.",
                folder / LOCK_FILE,
            )
        yield is_alone


@contextmanager
def exclusive_lock(folder: Path) -> Iterator[None]:
    """Wait until no other process or thread holds this lock on a folder, and hold it."""
    descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, PRIVATE)
    try:
        if os.name == "posix":
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
