"""Whether a node's files have changed, and whether their writer has finished."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from starfdr_common.base.text import log

STILL_SECONDS = 1.0


class Stamp(NamedTuple):
    """What shows that a file has changed. No writer can keep `changed_ns` as it was."""

    inode: int
    size: int
    changed_ns: int
    written_ns: int


Stamps: TypeAlias = tuple[Stamp | None, ...]


def stamps(paths: Sequence[Path]) -> Stamps:
    """Return each file's stamp, or None for one that is not there."""

    def stamp(path: Path) -> Stamp | None:
        with suppress(OSError):
            found = path.stat()
            return Stamp(found.st_ino, found.st_size, found.st_ctime_ns, found.st_mtime_ns)
        return None

    return tuple(map(stamp, paths))


class FileWatch:
    """A watch on a node's config, which the node reads only at its start."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._last = stamps([self._path])

    def warn_of_a_change(self) -> None:
        if (now := stamps([self._path])) != self._last:
            log.warning(
                "%s has changed, but this node goes by what it read at its start. Restart it to "
                "use the new file.",
                self._path,
            )
        self._last = now


def once_still(paths: Sequence[Path]) -> Stamps | None:
    """Wait until no file has changed for a moment, and return their stamps.

    Return None if one is still being written.
    """
    seen = stamps(paths)
    age = time.time() - max((stamp.changed_ns for stamp in seen if stamp), default=0) / 1e9
    time.sleep(min(max(STILL_SECONDS - age, 0), STILL_SECONDS))
    return seen if stamps(paths) == seen and not any(map(_has_a_writer, paths)) else None


def _has_a_writer(path: Path) -> bool:
    """Test whether a process has a file open for writing, as far as that can be known.

    Linux refuses a lease on such a file. Only the file's owner may ask for one.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # A writer that comes during the lease raises a signal, and the usual one would kill.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            # A network file system refuses every lease in this way, unless its server granted one.
            return _is_local(descriptor)
        finally:
            os.close(descriptor)
    return False


def _is_local(descriptor: int) -> bool:
    """Test whether an open file is on a local file system, and not on NFS or SMB."""
    device = os.fstat(descriptor).st_dev
    wanted = f"{os.major(device)}:{os.minor(device)}"
    mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    kinds = [line.partition(" - ")[2] for line in mounts if line.split()[2] == wanted]
    return not any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


def ends_in_a_line(path: Path) -> bool | None:
    """Test whether a plain text file's last line is ended. Return None for any other file."""
    with suppress(OSError), path.open("rb") as stream:
        head = stream.read(4096)
        if b"\n" in head and b"\0" not in head:
            stream.seek(-1, os.SEEK_END)
            return stream.read(1) in b"\r\n"
    return None
