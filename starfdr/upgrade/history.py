"""Migrates a center's history of runs."""

import json
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starfdr_center.storage import checksums, history
from starfdr_center.storage.database import connect
from starfdr_center.storage.history import History
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import make_private
from starfdr_common.data.wording import UNCONFIRMED
from starfdr_common.results.notices import Notice

# The results of release 0.1 hold their doubts only in words.
_DOUBTS_IN_WORDS = {
    "none is negative": "no-negatives",
    "none is positive": "no-positives",
    "kappa and tau": "multiple-knockoffs",
    "hold identical data": "identical-nodes",
}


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
