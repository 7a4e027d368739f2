"""Run history in SQLite. A decision is stored here before any node hears of it."""

import io
import json
import sqlite3
import time
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starfdr_center.results.summary import Shared, Summary
from starfdr_center.storage.database import Database
from starfdr_common.errors import InputError, NoSuchRunError, RunError
from starfdr_common.files import prepare_folder

FORMAT = 1

_SCHEMA = """
CREATE TABLE IF NOT EXISTS runs (
    run_id  TEXT PRIMARY KEY,
    started TEXT NOT NULL,
    expires REAL NOT NULL,   -- a run still 'running' after this Unix time was interrupted
    method  TEXT NOT NULL,
    alpha   REAL NOT NULL,
    status  TEXT NOT NULL,   -- running, failed, undelivered, abandoned or finished
    summary TEXT NOT NULL,   -- the answer in a few words, or why the run failed
    result  TEXT,            -- the JSON result
    shared  BLOB             -- Setting III's discoveries, as .npz
);
CREATE TABLE IF NOT EXISTS undelivered (
    run_id   TEXT NOT NULL REFERENCES runs,
    node     TEXT NOT NULL,
    decision BLOB NOT NULL,  -- a serialized DecideRequest
    PRIMARY KEY (run_id, node)
);
"""
_INTERRUPTED = "The center stopped before it decided, so no node selected anything."
_GRACE_SECONDS = 5


@dataclass(frozen=True)
class RunEntry:
    """One line of the history. `status` is running, failed, undelivered, abandoned or finished."""

    run_id: str
    started: str
    method: str
    alpha: float
    status: str
    summary: str


class History:
    """Each call is one transaction, and any thread may make it."""

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        if create:
            prepare_folder(folder, "--state")
        elif not self.path_in(folder).is_file():
            raise InputError(f"No runs are stored in {folder}. Check --state, or give --center.")
        database = Database(self.path_in(folder), "the run history", _SCHEMA, FORMAT)
        self._transaction = database.transaction

    @staticmethod
    def path_in(folder: Path) -> Path:
        return folder / "runs.sqlite"

    def begin(self, run_id: str, started: str, method: str, alpha: float, timeout: float) -> None:
        expires = time.time() + timeout + _GRACE_SECONDS
        with self._transaction() as db:
            db.execute(
                "INSERT INTO runs VALUES (?, ?, ?, ?, ?, 'running', '', NULL, NULL)",
                (run_id, started, expires, method, alpha),
            )

    def fail(self, run_id: str, why: str) -> None:
        with self._transaction() as db:
            db.execute(
                "UPDATE runs SET status = 'failed', summary = ? "
                "WHERE run_id = ? AND result IS NULL",
                (why, run_id),
            )

    def fail_interrupted(self) -> None:
        """For a center that is starting, and shares this history with no other."""
        with self._transaction() as db:
            db.execute(
                "UPDATE runs SET status = 'failed', summary = ? WHERE status = 'running'",
                (_INTERRUPTED,),
            )

    def decide(self, summary: Summary, decisions: Mapping[str, bytes]) -> None:
        shared = io.BytesIO()
        if summary.shared:
            np.savez(shared, **summary.shared._asdict())
        with self._transaction() as db:
            db.executemany(
                "INSERT INTO undelivered VALUES (?, ?, ?)",
                [(summary.run_id, node, decision) for node, decision in decisions.items()],
            )
            db.execute(
                "UPDATE runs SET shared = ? WHERE run_id = ?",
                (shared.getvalue() or None, summary.run_id),
            )
            self._save(db, summary)

    def confirm(self, summary: Summary) -> None:
        with self._transaction() as db:
            self._save(db, summary)

    def _save(self, db: sqlite3.Connection, summary: Summary) -> None:
        """An attempt that was under way when a run was abandoned counts only if it finished it."""
        waiting = "abandoned" if summary.is_abandoned else "undelivered"
        status = "finished" if summary.complete else waiting
        db.execute(
            "UPDATE runs SET status = ?1, summary = ?2, result = ?3 WHERE run_id = ?4 "
            "AND status != 'finished' AND (status != 'abandoned' OR ?1 = 'finished')",
            (status, summary.answer, json.dumps(summary.to_dict()), summary.run_id),
        )
        db.executemany(
            "DELETE FROM undelivered WHERE run_id = ? AND node = ?",
            [(summary.run_id, node.name) for node in summary.nodes if node.delivered],
        )

    def undelivered(self, run_id: str) -> dict[str, bytes]:
        """The decisions that still await confirmation, by node."""
        with self._transaction() as db:
            query = "SELECT node, decision FROM undelivered WHERE run_id = ?"
            return dict(db.execute(query, (run_id,)))

    def unfinished(self) -> list[str]:
        with self._transaction() as db:
            query = "SELECT run_id FROM runs WHERE status = 'undelivered' ORDER BY rowid"
            return [run_id for (run_id,) in db.execute(query)]

    def entries(self, limit: int = 0) -> list[RunEntry]:
        """Newest first."""
        return self._entries("ORDER BY rowid DESC LIMIT ?", limit or -1)

    def _entries(self, clause: str, argument: object) -> list[RunEntry]:
        columns = "expires, run_id, started, method, alpha, status, summary"
        with self._transaction() as db:
            rows = db.execute(f"SELECT {columns} FROM runs {clause}", (argument,)).fetchall()
        return [
            RunEntry(*row[:4], "failed", _INTERRUPTED)  # type: ignore[call-arg]
            if row[4] == "running" and expires < time.time()
            else RunEntry(*row)
            for expires, *row in rows
        ]

    def get(self, run_id: str) -> Summary:
        with self._transaction() as db:
            query = "SELECT result, shared FROM runs WHERE run_id = ?"
            row = db.execute(query, (run_id,)).fetchone()
        if row is None:
            raise NoSuchRunError(f"There is no run {run_id[:40]!r}. `starfdr runs` lists them.")
        if row[0] is None:
            (entry,) = self._entries("WHERE run_id = ?", run_id)
            why = f"failed: {entry.summary}" if entry.status == "failed" else "is still running."
            raise RunError(f"Run {run_id} {why}")
        try:
            return Summary.from_dict(json.loads(row[0]), _shared(row[1]) if row[1] else None)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile):
            raise RunError(
                f"The stored result of run {run_id} is damaged. Restore the history from a backup."
            ) from None


def _shared(stored: bytes) -> Shared:
    """Under numpy 2.0 and 2.1, one release stored a further array beside these."""
    arrays = np.load(io.BytesIO(stored), allow_pickle=False)
    return Shared(*(arrays[name] for name in Shared._fields))
