"""Migrates what earlier releases stored, so that all other code knows only today's formats."""

import importlib
import json
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starfdr_center.storage import checksums, history
from starfdr_center.storage.database import connect
from starfdr_center.storage.history import History
from starfdr_common.base.claims import LOCK_FILE
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE, make_private, write_file
from starfdr_common.data.wording import UNCONFIRMED
from starfdr_common.protocol.messages import run_id
from starfdr_common.results.notices import Notice
from starfdr_node.datasets.seal_store import SEALS_FOLDER, Salt
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore
from starfdr_node.records.audit_log import AUDIT_FILE
from starfdr_node.records.book import BOOK_FILE, Book
from starfdr_node.records.outbox import DECISIONS_FOLDER, waiting_record

# The results of release 0.1 hold their doubts only in words.
_DOUBTS_IN_WORDS = {
    "none is negative": "no-negatives",
    "none is positive": "no-positives",
    "kappa and tau": "multiple-knockoffs",
    "hold identical data": "identical-nodes",
}
_MOVED_MODULES = {
    "starfdr.showing.mirror": "starfdr_common.kinds.signed.report.mirror",
    "starfdr_center.results.ledger": "starfdr_common.results.ledger",
    "starfdr_center.results.notices": "starfdr_common.results.notices",
    "starfdr_center.results.summary": "starfdr_common.results.summary",
    "starfdr_common.protocol.pooled_table": "starfdr_common.results.pooled_table",
}
_BARE_DECISION = b"\x08\x01"  # How a DecideRequest starts, which is all of format 1 of RUN.waiting.


def find_moved_classes() -> None:
    """Let a result that an earlier release pickled find its classes, by their modules of then."""
    for earlier, now in _MOVED_MODULES.items():
        sys.modules[earlier] = importlib.import_module(now)


def history_to_write(folder: Path, *, create: bool = True) -> History:
    """Open a history, and migrate it in place if an earlier release wrote it."""

    def upgrade(db: sqlite3.Connection) -> None:
        _upgrade_runs(db)
        make_private(History.path_in(folder))

    return History(folder, create=create, upgrade=upgrade)


@contextmanager
def history_to_read(folder: Path) -> Iterator[History]:
    """Open a history without changing it. One of an earlier release is migrated in a copy."""
    if not _is_of_an_earlier_release(History.path_in(folder)):
        yield History(folder, create=False)
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with (
                closing(connect(History.path_in(folder))) as stored,
                closing(sqlite3.connect(History.path_in(Path(scratch)))) as copy,
            ):
                stored.backup(copy)
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot copy the history in {folder} to {scratch}, to read its earlier format: "
                f"{error}. Check both disks."
            ) from None
        yield history_to_write(Path(scratch), create=False)


def _is_of_an_earlier_release(path: Path) -> bool:
    """A file that is lost, emptied or damaged is not, so that opening it names the cause."""
    with suppress(sqlite3.Error), closing(connect(path)) as db:
        db.execute("SELECT 1 FROM runs LIMIT 1")
        return bool(db.execute("PRAGMA user_version").fetchone()[0] < history.FORMAT)
    return False


def _upgrade_runs(db: sqlite3.Connection) -> None:
    """Formats 1 and 2 have no checksums."""
    query = "SELECT run_id FROM runs WHERE run_id NOT IN (SELECT run_id FROM checksums)"
    for (name,) in db.execute(query).fetchall():
        parts = checksums.parts_of(db, name)
        with suppress(ValueError, LookupError, TypeError):  # It has no result, or a damaged one.
            result = json.dumps(_upgraded_result(json.loads(parts["result"])))
            db.execute("UPDATE runs SET result = ? WHERE run_id = ?", (result, name))
            parts["result"] = result.encode()
        checksums.note(db, name, parts)


def _upgraded_result(stored: dict[str, Any]) -> dict[str, Any]:
    """Add the fields that a result of release 0.1 lacks, and drop a doubt that was only a note."""

    def notice_of(text: str) -> Notice:
        if not text.startswith("The decision is not confirmed by "):
            return Notice.worded(text)
        waiting = [node for node in stored["nodes"] if not node["delivered"]]
        facts = {"resume": stored["run_id"], "problem": waiting[0]["problem"]}
        return Notice(UNCONFIRMED, [node["name"] for node in waiting], facts)

    warnings = stored["warnings"]
    added = {
        "version": "0.1.0",
        "notices": [asdict(notice_of(text)) for text in warnings],
        "doubts": [code for words, code in _DOUBTS_IN_WORDS.items() if words in " ".join(warnings)],
    }
    upgraded = added | stored
    return upgraded | {"doubts": [code for code in upgraded["doubts"] if code != "file-changed"]}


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
    try:
        with suppress(ValueError, LookupError, TypeError):  # Its reader says that it is damaged.
            yield
    except OSError as error:
        raise InputError(
            f"Cannot bring {path} to this release's format: {error.strerror}. Check the disk."
        ) from None


def _upgraded_salt(stored: dict[str, Any], out: Path) -> Salt:
    """Format 1 has no checksum, and no marks of the sealed data.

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
    """Up to 0.3, some followed the umask. `decisions` goes last, and so shows that it is done."""
    decisions = out / DECISIONS_FOLDER
    if not decisions.is_dir() or not decisions.stat().st_mode & 0o077:
        return
    patterns = [f"{'[0-9a-f]' * 16}.csv", f"{AUDIT_FILE}*", LOCK_FILE, BOOK_FILE]
    for pattern in [*patterns, f"{DECISIONS_FOLDER}/*", f"{VERSIONS_FOLDER}/*", DECISIONS_FOLDER]:
        for path in out.glob(pattern):
            make_private(path)


def upgrade_book(book: Book) -> None:
    """Release 0.2 did not note from which versions of its data a dataset has answered.

    Its runs show that, as far as the book still holds them.
    """
    for account in book.runs.values():
        if account.bits:
            book.datasets[account.terms.dataset].versions.add(run_id(account.terms.snapshot))
