"""A lock on a folder, so that no two servers write to it unaware of each other."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from starfdr_common.base.files import PRIVATE
from starfdr_common.base.text import log

LOCK_FILE = ".lock"


@contextmanager
def lock_folder(folder: Path) -> Iterator[bool]:
    """Lock a folder for the block, and yield False if another server holds the lock.

    The lock ends with its process. On a file system without locks, log a warning and yield True.
    """
    import filelock  # Only a server waits for this import.

    # A soft lock would outlive a server that was killed. Any thread may stop a server.
    lock = filelock.FileLock(
        folder / LOCK_FILE, timeout=0, mode=PRIVATE, thread_local=False, fallback_to_soft=False
    )
    with ExitStack() as held:
        is_alone = True
        try:
            held.enter_context(lock)
        except filelock.Timeout:
            is_alone = False
        except OSError:
            log.warning(
                "Cannot lock %s, so a second server on that folder might go unnoticed. Make sure "
                "that there is none, or use a local disk.",
                lock.lock_file,
            )
        yield is_alone
