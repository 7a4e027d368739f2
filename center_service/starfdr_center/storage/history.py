"""Run history in SQLite. A decision is stored here before any node hears of it."""

import io
import json
import sqlite3
import time
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from starfdr_center.results.summary import Shared, Summary
from starfdr_center.storage.database import Database, DatabaseFormat, was_made
from starfdr_center.storage.row_lists import RowLists
from starfdr_common.base import errors
from starfdr_common.base.files import prepare_folder
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol import releases
from starfdr_common.protocol.pooled_table import PooledTable

FORMAT = 2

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
_ADDED = {
    "askers": """
        run_id  TEXT PRIMARY KEY,
        analyst TEXT,
        dataset TEXT,
        readers TEXT                -- a JSON list, if only some analysts may see the run
    """,
    "found": """
        run_id      TEXT NOT NULL,
        node        TEXT NOT NULL,
        discoveries BLOB NOT NULL,  -- a serialized Discoveries
        PRIMARY KEY (run_id, node)
    """,
    "graded": """
        run_id   TEXT PRIMARY KEY,
        q_values BLOB NOT NULL      -- those of Setting III's discoveries, as little-endian float64
    """,
    "pooled": """
        run_id TEXT PRIMARY KEY,
        rows   BLOB NOT NULL        -- a serialized PooledTable
    """,
}
_IF_LOST = (
    "It may have held decisions that are still to be delivered, so restore it from a backup. To go "
    "on without its runs, delete runs.sqlite and runs.sqlite.made, and start again."
)
_LAYOUT = DatabaseFormat(
    "the run history", _IF_LOST, _SCHEMA, releases.FIRST_HISTORY_FORMAT, FORMAT
)
_WITHHELD = "A site keeps this dataset from you."
_INTERRUPTED = "The center stopped before it decided, so no node selected anything."
_GRACE_SECONDS = 5
_NEWEST = "ORDER BY runs.rowid DESC LIMIT ?"


@dataclass(frozen=True)
class RunEntry:
    """One line of the history. `status` is running, failed, undelivered, abandoned or finished."""

    run_id: str
    started: str
    method: str
    alpha: float
    status: str
    summary: str
    analyst: str | None = None
    dataset: str | None = None


def _creating(kind: str, tables: Iterable[str]) -> str:
    return "".join(f"CREATE {kind} IF NOT EXISTS {name} ({_ADDED[name]});" for name in tables)


class History:
    """The stored runs. Each call is one transaction, and any thread may make it."""

    def __init__(self, folder: Path, *, create: bool = True) -> None:
        if create:
            prepare_folder(folder, "--state")
        elif not self.was_made_in(folder):
            raise errors.InputError(
                f"No runs are stored in {folder}. Check --state, or give --center."
            )
        self.row_lists = RowLists(folder / "lists")
        self._database = Database(self.path_in(folder), _LAYOUT, create=create)
        with self._database.transaction(errors.InputError) as db:
            if create:
                db.executescript(f"BEGIN; {_creating('TABLE', _ADDED)} COMMIT;")
            self._lacking = [
                t for t in _ADDED if not db.execute(f"PRAGMA table_info({t})").fetchall()
            ]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """A history that is only opened, and may be read-only, gets empty stand-ins."""
        with self._database.transaction() as db:
            if self._lacking:
                db.executescript(_creating("TEMP TABLE", self._lacking))
            yield db

    @staticmethod
    def path_in(folder: Path) -> Path:
        return folder / "runs.sqlite"

    @classmethod
    def was_made_in(cls, folder: Path) -> bool:
        return was_made(cls.path_in(folder))

    def begin(self, entry: RunEntry, timeout: float) -> None:
        expires = time.time() + timeout + _GRACE_SECONDS
        with self._transaction() as db:
            db.execute(
                "INSERT INTO runs VALUES (?, ?, ?, ?, ?, 'running', '', NULL, NULL)",
                (entry.run_id, entry.started, expires, entry.method, entry.alpha),
            )
            if entry.analyst or entry.dataset:
                asked = entry.run_id, entry.analyst, entry.dataset
                db.execute("INSERT INTO askers VALUES (?, ?, ?, NULL)", asked)
            if entry.dataset and db.execute("PRAGMA user_version").fetchone() != (FORMAT,):
                db.execute(f"PRAGMA user_version = {FORMAT}")

    def name_method(self, run_id: str, method: str) -> None:
        """For a run that named none, once its nodes have said which kind of data they hold."""
        with self._transaction() as db:
            db.execute("UPDATE runs SET method = ? WHERE run_id = ?", (method, run_id))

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
            if summary.q_values is not None:
                graded = summary.run_id, summary.q_values.astype("<f8").tobytes()
                db.execute("INSERT INTO graded VALUES (?, ?)", graded)
            if summary.table is not None:
                pooled = summary.run_id, summary.table.serialized()
                db.execute("INSERT INTO pooled VALUES (?, ?)", pooled)
            if summary.readers is not None:
                query = "UPDATE askers SET readers = ? WHERE run_id = ?"
                db.execute(query, (json.dumps(summary.readers), summary.run_id))
            self._save(db, summary)

    def confirm(self, summary: Summary) -> None:
        with self._transaction() as db:
            db.executemany(
                "INSERT OR IGNORE INTO found VALUES (?, ?, ?)",
                [(summary.run_id, node, data) for node, data in summary.found.items()],
            )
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
        return [entry for entry, _ in self._entries(_NEWEST, limit or -1)]

    def entries_for(self, analyst: Analyst, limit: int = 0) -> list[RunEntry]:
        """Without the answers that are kept from this client."""
        return [
            entry
            if readers is None or analyst.is_among(readers)
            else replace(entry, summary=_WITHHELD)
            for entry, readers in self._entries(_NEWEST, limit or -1)
        ]

    def check_reader(self, run_id: str, analyst: Analyst) -> None:
        for entry, readers in self._entries("WHERE run_id = ?", run_id):
            if readers is not None and not analyst.is_among(readers):
                raise errors.PolicyError(
                    f"Run {run_id} is on the dataset {entry.dataset!r}, which some site opens to "
                    f"certain analysts only. Ask {entry.analyst!r}, who started it."
                )

    def _entries(self, clause: str, argument: object) -> list[tuple[RunEntry, list[str] | None]]:
        """Each with its readers."""
        columns = ", ".join(["expires", "readers", *(field.name for field in fields(RunEntry))])
        query = f"SELECT {columns} FROM runs LEFT JOIN askers USING (run_id) {clause}"
        with self._transaction() as db:
            rows = db.execute(query, (argument,)).fetchall()
        entries = []
        for expires, readers, *row in rows:
            entry = RunEntry(*row)
            if entry.status == "running" and expires < time.time():
                entry = replace(entry, status="failed", summary=_INTERRUPTED)
            entries.append((entry, readers and json.loads(readers)))
        return entries

    def get(self, run_id: str) -> Summary:
        with self._transaction() as db:
            joined = "runs LEFT JOIN graded USING (run_id) LEFT JOIN pooled USING (run_id)"
            query = f"SELECT result, shared, q_values, rows FROM {joined} WHERE run_id = ?"
            row = db.execute(query, (run_id,)).fetchone()
            query = "SELECT node, discoveries FROM found WHERE run_id = ?"
            found = dict(db.execute(query, (run_id,)))
        if row is None:
            raise errors.NoSuchRunError(
                f"There is no run {run_id[:40]!r}. `starfdr runs` lists them."
            )
        if row[0] is None:
            ((entry, _),) = self._entries("WHERE run_id = ?", run_id)
            if entry.status == "failed":
                raise errors.RunError(f"Run {run_id} failed: {entry.summary}")
            raise errors.StillRunningError(f"Run {run_id} is still running.")
        try:
            shared = _shared(row[1]) if row[1] else None
            q_values = None if row[2] is None else np.frombuffer(row[2], "<f8")
            table = None if row[3] is None else PooledTable.parsed(row[3])
            return Summary.from_dict(json.loads(row[0]), shared, found, q_values, table)
        except errors.InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile):
            raise errors.RunError(
                f"The stored result of run {run_id} is damaged. Restore the history from a backup."
            ) from None


def _shared(stored: bytes) -> Shared:
    """The file may hold further arrays."""
    arrays = np.load(io.BytesIO(stored), allow_pickle=False)
    return Shared(*(arrays[name] for name in Shared._fields))
