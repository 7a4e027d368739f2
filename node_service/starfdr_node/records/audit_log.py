"""A site's audit log: a line for each call that it answers or refuses."""

import json
import os
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from starfdr_common.base.errors import InputError, RunError
from starfdr_common.base.files import (
    PRIVATE,
    PRIVATE_FOLDER,
    make_private,
    prepare_folder,
    sync,
    sync_folder,
)
from starfdr_common.base.text import log

AUDIT_FILE = "audit.jsonl"
AUDIT_FORMAT = 1
APPROVE, WITHDRAW = "Approve", "Withdraw"  # The lines that a command adds, and not the node.
_APPENDING = os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)


def timestamp() -> str:
    """Return the time in UTC, in ISO 8601 with milliseconds."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _append(descriptor: int, line: bytes) -> None:
    """Append a line and sync it, or truncate the file to its earlier length and raise OSError."""
    end = os.lseek(descriptor, 0, os.SEEK_END)
    if end and os.lseek(descriptor, -1, os.SEEK_END) >= 0 and os.read(descriptor, 1) != b"\n":
        line = b"\n" + line  # A power cut tore the last line.
    try:
        if os.write(descriptor, line) != len(line):
            raise OSError("the disk is full")
        sync(descriptor)
    except OSError:
        with suppress(OSError):
            os.ftruncate(descriptor, end)
        raise


class AuditLog:
    """A file with one JSON line for each call, synced to disk before the answer is sent."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        if path.exists() and not path.is_file():
            raise InputError(
                f"The audit log {path} must be a regular file. Choose another --audit."
            )
        prepare_folder(path.parent, "--audit", PRIVATE_FOLDER)
        try:
            os.close(os.open(path, _APPENDING, PRIVATE))
            make_private(path)
            sync_folder(path.parent)
        except OSError as error:
            raise InputError(
                f"Cannot write the audit log {path}: {error.strerror}. Choose another with --audit."
            ) from None

    def append(self, entry: dict[str, Any]) -> None:
        """Append an entry durably, or raise RunError so that the call is not answered."""
        try:
            # Opened anew for each line, so that the log may be rotated under a running node.
            descriptor = os.open(self.path, _APPENDING, PRIVATE)
            try:
                with self._lock:
                    line = json.dumps({"format": AUDIT_FORMAT, "time": timestamp(), **entry})
                    _append(descriptor, line.encode() + b"\n")
            finally:
                os.close(descriptor)
        except OSError as error:
            log.error("Cannot write the audit log %s: %s", self.path, error)
            raise RunError(
                "it cannot write its audit log, so it does not answer. Ask its operator to check "
                "the disk."
            ) from None
