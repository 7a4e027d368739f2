"""Migrates a center's history of runs."""

import io
import json
import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from starfdr.upgrade.tables import shared_rows_of
from starfdr_center.storage import checksums, history, pages
from starfdr_center.storage.database import connect
from starfdr_center.storage.history import History
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import make_private
from starfdr_common.data.wording import UNCONFIRMED
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import columns_in
from starfdr_common.v1 import center_pb2 as pb

# The results of release 0.1 hold their doubts only in words.
_DOUBTS_IN_WORDS = {
    "none is negative": "no-negatives",
    "none is positive": "no-positives",
    "kappa and tau": "multiple-knockoffs",
    "hold identical data": "identical-nodes",
}
_OLD_TABLES = "graded", "pooled"
_UNREADABLE = ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, DecodeError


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
    """Test for an earlier format. A lost or damaged file has none, so opening it says why."""
    with suppress(sqlite3.Error), closing(connect(path)) as db:
        db.execute("SELECT 1 FROM runs LIMIT 1")
        return bool(db.execute("PRAGMA user_version").fetchone()[0] < history.FORMAT)
    return False


def _upgrade_runs(db: sqlite3.Connection) -> None:
    """Migrate formats 1 and 2, which have no checksums, and keep a run's table in three places."""
    db.execute("CREATE TABLE IF NOT EXISTS graded (run_id, q_values)")
    db.execute("CREATE TABLE IF NOT EXISTS pooled (run_id, rows)")
    query = "SELECT run_id FROM runs WHERE run_id NOT IN (SELECT run_id FROM checksums)"
    for (name,) in db.execute(query).fetchall():
        parts = checksums.parts_of(db, name)
        with suppress(*_UNREADABLE):  # It has no result, or a damaged one.
            result = _upgraded_result(json.loads(parts["result"]))
            shared = _table(db, name, parts["shared"], result) if "shared" in parts else None
            change = "UPDATE runs SET result = ?, shared = ? WHERE run_id = ?"
            db.execute(change, (json.dumps(result), shared, name))
            for table in _OLD_TABLES:
                db.execute(f"DELETE FROM {table} WHERE run_id = ?", (name,))
        checksums.note(db, name, checksums.parts_of(db, name))
    for table in _OLD_TABLES:  # What is left of a damaged run stays, for a repair by hand.
        if not db.execute(f"SELECT 1 FROM {table}").fetchone():
            db.execute(f"DROP TABLE {table}")


def _table(db: sqlite3.Connection, run_id: str, npz: bytes, result: dict[str, Any]) -> bytes:
    """Return one serialized table from a run's .npz file, q-values and pooled rows."""
    arrays = np.load(io.BytesIO(npz), allow_pickle=False)
    graded = db.execute("SELECT q_values FROM graded WHERE run_id = ?", (run_id,)).fetchone()
    pooled = None
    if stored := db.execute("SELECT rows FROM pooled WHERE run_id = ?", (run_id,)).fetchone():
        table = pb.PooledTable.FromString(stored[0])
        pooled = columns_in(table.rows), columns_in(table.points), tuple(table.sites)
    elif result.get("data_kind") == "effects":
        raise LookupError("its table is lost")
    found = arrays["places"], arrays["signs"], arrays["mean_levels"]
    q_values = np.frombuffer(graded[0], "<f8") if graded else None
    return pages.store(db, run_id, shared_rows_of(found, q_values, pooled, result.get("features")))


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
