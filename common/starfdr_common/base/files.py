"""Atomic and durable writes: a file is either complete or unchanged."""

import errno
import gzip
import hashlib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from starfdr_common.base.errors import InputError

# Modes for files and folders that only their owner may read. Other files follow the umask.
_BESIDE_DATA = re.compile(r"(?i)^(\.|readme|thumbs\.db$)|\.(log|tbi|csi|md5|ya?ml|ids?)$")
PRIVATE, PRIVATE_FOLDER = 0o600, 0o700

# The errors of a file system without fsync, such as some network mounts. Any other is a fault.
_NO_FSYNC = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF}
_NO_FSYNC |= {errno.EACCES, errno.EPERM}


class UnsyncedError(OSError):
    """The new file is in place, but the disk did not confirm that it would survive a power cut."""


def make_private(path: Path) -> None:
    """Remove all permissions of the group and of others, unless the path is another user's."""
    with suppress(OSError):
        if (mode := stat.S_IMODE(path.stat().st_mode)) & ~PRIVATE_FOLDER:
            path.chmod(mode & PRIVATE_FOLDER)


def temporary_path(folder: Path) -> Path:
    """Return a random hidden path in the folder, for a file that is still being written."""
    return folder / f".starfdr-{secrets.token_hex(6)}.partial"


@contextmanager
def atomic_writer(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a stream whose content replaces `path` once it is complete and on disk.

    The new file has no permission that the old one lacked. Raise UnsyncedError if the file was
    replaced but its folder could not be synced.
    """
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:  # A pipe or a device cannot be replaced.
            yield stream
        return
    path = path.resolve()
    if path.exists():
        mode &= path.stat().st_mode
    temporary = temporary_path(path.parent)
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            sync(stream.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    try:
        sync_folder(path.parent)
    except OSError as error:
        raise UnsyncedError(error.errno, error.strerror, str(path)) from None


@contextmanager
def output_writer(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield an `atomic_writer` that compresses with gzip if the name ends in .gz."""
    with atomic_writer(path, mode) as stream:
        if path.suffix.lower() != ".gz":
            yield stream
            return
        with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
            yield cast("BinaryIO", packed)


def write_file(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Replace a file's content atomically and durably."""
    with atomic_writer(path, mode) as stream:
        stream.write(data)


def sync(descriptor: int) -> bool:
    """Flush a file to disk, and return False if its file system does not support that."""
    try:
        if not _sync_through_cache(descriptor):
            os.fsync(descriptor)
    except OSError as error:
        if error.errno in _NO_FSYNC:
            return False
        raise
    return True


def _sync_through_cache(descriptor: int) -> bool:
    """Flush the drive's cache too, as fsync on macOS does not. Return False if unsupported."""
    if os.name != "posix":
        return False
    import fcntl

    if (request := getattr(fcntl, "F_FULLFSYNC", None)) is None:
        return False
    try:
        fcntl.fcntl(descriptor, request)
    except OSError as error:
        if error.errno in _NO_FSYNC or error.errno == errno.ENOTTY:
            return False
        raise
    return True


def sync_folder(folder: Path) -> bool:
    """Make a folder's new entries survive a power cut, and return False if unsupported."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # On Windows, or a drop box that may be written but not listed.
        return False
    try:
        return sync(descriptor)
    finally:
        os.close(descriptor)


def try_writing(folder: Path) -> None:
    """Raise OSError unless a file can be created in the folder."""
    trial = temporary_path(folder)
    trial.touch(exist_ok=False)
    trial.unlink()


def prepare_folder(folder: Path, flag: str, mode: int = 0o777) -> Path:
    """Create a folder and return it, or raise InputError naming `flag` if it is not writable."""
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        try_writing(folder)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Give {flag} a folder that you can write."
        ) from None
    return folder


def default_state() -> Path:
    """Return the folder for the history and the audit logs when no flag names one."""
    if chosen := os.environ.get("STARFDR_STATE"):
        return Path(chosen)
    base = os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser()
    return Path(base) / "starfdr"


def hashed(name: bytes) -> str:
    """Return a short digest of any name, which is safe as the name of a file."""
    return hashlib.sha256(name).hexdigest()[:16]


def data_files(path: Path) -> list[Path]:
    """Return what a folder holds, by name, but no logs, indexes or notes. A file holds nothing."""
    with suppress(OSError, ValueError):
        return sorted(one for one in path.iterdir() if not _BESIDE_DATA.search(one.name))
    return []
