"""What a site keeps: its audit log, and each decision with its discoveries."""

import json
import logging
import os
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from starfdr_common.base.errors import InputError, RunError
from starfdr_common.base.files import PRIVATE, prepare_folder, sync, sync_folder, write_file
from starfdr_common.protocol.discoveries import Columns
from starfdr_common.protocol.discoveries_csv import write_discoveries
from starfdr_common.protocol.messages import run_id
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.selection import Selection, rule_digest
from starfdr_node.records.book import Terms

log = logging.getLogger("starfdr")

AUDIT_FILE = "audit.jsonl"
AUDIT_FORMAT = 1
DECISION_FORMAT = 1

_APPENDING = os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _append(descriptor: int, line: bytes) -> None:
    """Whole, or not at all."""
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
    """One JSON line for each question, on disk before the answer leaves."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        if path.exists() and not path.is_file():
            raise InputError(
                f"The audit log {path} must be a regular file. Choose another --audit."
            )
        prepare_folder(path.parent, "--audit")
        try:
            path.open("ab").close()
            sync_folder(path.parent)
        except OSError as error:
            raise InputError(
                f"Cannot write the audit log {path}: {error.strerror}. Choose another with --audit."
            ) from None

    def append(self, entry: dict[str, Any]) -> None:
        try:
            # Opened anew for each line, so that the log may be rotated under a running node.
            descriptor = os.open(self.path, _APPENDING, 0o666)
            try:
                with self._lock:
                    line = json.dumps({"format": AUDIT_FORMAT, "time": _now(), **entry})
                    _append(descriptor, line.encode() + b"\n")
            finally:
                os.close(descriptor)
        except OSError as error:
            log.error("Cannot write the audit log %s: %s", self.path, error)
            raise RunError(
                "it cannot write its audit log, so it does not answer. Ask its operator to check "
                "the disk."
            ) from None


def _unreadable(path: Path, error: Exception) -> RunError:
    """The cause goes to the site's own log, and not to the caller."""
    log.error("Cannot read %s: %s", path, error)
    return RunError("it cannot read its record of this run. See its log.")


class Outbox:
    """`RUN.csv` holds a run's discoveries, and `decisions/RUN.json` what was decided.

    `decisions/RUN.shared` holds the very bytes that a dataset which shares them sends.
    """

    def __init__(self, folder: Path, node: str) -> None:
        self._folder, self._node = prepare_folder(folder, "--out"), node
        self._decisions = prepare_folder(folder / "decisions", "--out")

    def _record_path(self, run: int) -> Path:
        return self._decisions / f"{run_id(run)}.json"

    def digest_of(self, run: int) -> str | None:
        """The digest of the decision already taken for a run, if any."""
        path = self._record_path(run)
        try:
            return str(json.loads(path.read_bytes())["digest"])
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _unreadable(path, error) from None

    def _shared_path(self, run: int) -> Path:
        return self._decisions / f"{run_id(run)}.shared"

    def has_shared(self, run: int) -> bool:
        return self._shared_path(run).is_file()

    def shared(self, run: int) -> tuple[bytes, int, str]:
        """The list, the number of discoveries in it, and the digest of the rule that made it."""
        path = self._record_path(run)
        try:
            record = json.loads(path.read_bytes())
            count, rule = int(record["discoveries"]), str(record.get("rule", record["digest"]))
            path = self._shared_path(run)
            return path.read_bytes(), count, rule
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _unreadable(path, error) from None

    def write(
        self,
        request: pb.DecideRequest,
        digest: str,
        selection: Selection,
        terms: Terms,
        *,
        shares: bool,
    ) -> None:
        """The record goes first. After a crash between the two, only a repeat is accepted."""
        name = run_id(request.run)
        is_global = request.HasField("reject")
        record = {
            "format": DECISION_FORMAT,
            "run_id": name,
            "time": _now(),
            "node": self._node,
            "dataset": terms.dataset or None,
            "analyst": terms.analyst,
            "method": request.method,
            "alpha": request.alpha,
            "discoveries": None if is_global else len(selection.found[0]),
            "reject": request.reject if is_global else None,
            "snapshot": run_id(terms.snapshot),
            "cohort": terms.cohort or None,
            "digest": digest,
            "rule": rule_digest(request),
        }
        discoveries = self._folder / f"{name}.csv"
        try:
            if (earlier := self.digest_of(request.run)) not in (None, digest):
                raise RunError("another node writes to its --out. Give each node its own.")
            if earlier is None:
                self._decisions.mkdir(parents=True, exist_ok=True)
                write_file(self._record_path(request.run), json.dumps(record).encode() + b"\n")
            if not is_global and not discoveries.is_file():
                is_graded = selection.q_values is not None
                columns = Columns(request.two_sided, is_graded, selection.kept_names)
                write_discoveries(discoveries, selection.in_blocks(self._node), columns)
            if shares and not is_global and not self.has_shared(request.run):
                write_file(self._shared_path(request.run), selection.to_share(), PRIVATE)
            if earlier:  # The first attempt may have failed at just this.
                sync_folder(self._decisions)
                sync_folder(self._folder)
        except OSError as error:
            log.error("Cannot write the discoveries of run %s: %s", name, error)
            raise RunError(
                "it cannot write its discoveries. Ask its operator to check the disk."
            ) from None
