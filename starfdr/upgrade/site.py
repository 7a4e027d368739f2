"""Migrates the files in a node's folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE, make_private, write_file
from starfdr_common.base.locks import LOCK_FILE
from starfdr_common.protocol.messages import run_id
from starfdr_node.datasets.seal_store import SEALS_FOLDER, Salt
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore
from starfdr_node.records.audit_log import AUDIT_FILE
from starfdr_node.records.book import BOOK_FILE
from starfdr_node.records.outbox import DECISIONS_FOLDER, waiting_record

_BARE_DECISION = b"\x08\x01"  # How a DecideRequest starts, which is all of format 1 of RUN.waiting.


def upgrade_site(out: Path) -> None:
    """Migrate the files in a node's folder, which it has claimed. A damaged one is left."""
    for path in (out / SEALS_FOLDER).glob("*.salt"):
        with _migrating(path):
            if (stored := json.loads(path.read_bytes()))["format"] == 1 and "crc32" not in stored:
                write_file(path, _upgraded_salt(stored, out).serialized(), PRIVATE)
    for path in (out / DECISIONS_FOLDER).glob("*.waiting"):
        with _migrating(path):
            if (data := path.read_bytes()).startswith(_BARE_DECISION):
                write_file(path, waiting_record(data), PRIVATE)
    _make_records_private(out)


@contextmanager
def _migrating(path: Path) -> Iterator[None]:
    """Leave a damaged file to its reader, and turn a fault of the disk into an InputError."""
    try:
        with suppress(ValueError, LookupError, TypeError):  # Its reader says that it is damaged.
            yield
    except OSError as error:
        raise InputError(
            f"Cannot bring {path} to this release's format: {error.strerror}. Check the disk."
        ) from None


def _upgraded_salt(stored: dict[str, Any], out: Path) -> Salt:
    """Return a salt of format 1 with the marks of the sealed data, which that format lacks.

    The node's copies of the dataset give them, unless it has offered other data since.
    """
    dataset, sealed = stored["dataset"], dict(stored["sealed"])
    is_latest = any(key.endswith(f" {stored['offered']}") for key in sealed)
    versions, marks = VersionStore(out / VERSIONS_FOLDER), set()
    for snapshot in versions.snapshots_of(dataset) if is_latest else ():
        copy = versions.load(dataset, snapshot)
        marks |= {run_id(snapshot), *([copy.numbers_digest] if copy else [])}
    return Salt(dataset, bytes.fromhex(stored["salt"]), stored["offered"], sealed, sorted(marks))


def _make_records_private(out: Path) -> None:
    """Close a node's records to other users. Up to 0.3, some followed the umask.

    The folder `decisions` goes last, so that its mode shows that all is done.
    """
    decisions = out / DECISIONS_FOLDER
    if not decisions.is_dir() or not decisions.stat().st_mode & 0o077:
        return
    patterns = [f"{'[0-9a-f]' * 16}.csv", f"{AUDIT_FILE}*", LOCK_FILE, BOOK_FILE]
    for pattern in [*patterns, f"{DECISIONS_FOLDER}/*", f"{VERSIONS_FOLDER}/*", DECISIONS_FOLDER]:
        for path in out.glob(pattern):
            make_private(path)
