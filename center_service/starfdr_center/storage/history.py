"""Run history in SQLite. A decision is stored here before any node hears of it."""

import json
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

from starfdr_center.storage import checksums, pages
from starfdr_center.storage.checksums import DECISION, FOUND
from starfdr_center.storage.database import Database, DatabaseFormat, Upgrade, was_made
from starfdr_center.storage.row_lists import RowLists
from starfdr_center.storage.studies import StudyFiles
from starfdr_common.base import errors
from starfdr_common.base.files import PRIVATE, prepare_folder
from starfdr_common.identity.analysts import Analyst
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.summary import Summary

FORMAT = 4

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
    shared  BLOB             -- the first PooledTable, if all sites hold the same hypotheses
);
CREATE TABLE IF NOT EXISTS undelivered (
    run_id   TEXT NOT NULL REFERENCES runs,
    node     TEXT NOT NULL,
    decision BLOB NOT NULL,  -- a serialized DecideRequest
    PRIMARY KEY (run_id, node)
);
CREATE TABLE IF NOT EXISTS askers (
    run_id  TEXT PRIMARY KEY,
    analyst TEXT,
    dataset TEXT,
    readers TEXT                -- a JSON list, if only some analysts may see the run
);
CREATE TABLE IF NOT EXISTS found (
    run_id      TEXT NOT NULL,
    node        TEXT NOT NULL,
    discoveries BLOB NOT NULL,  -- a serialized Discoveries
    PRIMARY KEY (run_id, node)
);
CREATE TABLE IF NOT EXISTS checksums (
    run_id TEXT NOT NULL,
    part   TEXT NOT NULL,       -- as checksums.py names them
    crc32  INTEGER NOT NULL,
    PRIMARY KEY (run_id, part)
);
"""
_IF_LOST = (
    "It may have held decisions that are still to be delivered, so restore it from a backup. To go "
    "on without its runs, delete runs.sqlite and runs.sqlite.made, and start again."
)
_LAYOUT = DatabaseFormat("the run history", _IF_LOST, _SCHEMA + pages.SCHEMA, FORMAT)
_WITHHELD = "A site keeps this dataset from you."
_INTERRUPTED = "The center stopped before it decided, so no node selected anything."
_NOT_STORED = "The center could not write its history, so no node selected anything."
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


class History:
    """The stored runs. Each call is one transaction, and any thread may make it."""

    def __init__(
        self, folder: Path, *, create: bool = True, upgrade: Upgrade | None = None
    ) -> None:
        if create:
            prepare_folder(folder, "--state")
        elif not self.was_made_in(folder):
            raise errors.InputError(
                f"No runs are stored in {folder}. Check --state, or give --center."
            )
        self._folder = folder
        self.row_lists, self.studies = RowLists(folder / "lists"), StudyFiles(folder / "studies")
        database = Database(self.path_in(folder), _LAYOUT, create=create, upgrade=upgrade)
        self._transaction = database.transaction

    @staticmethod
    def path_in(folder: Path) -> Path:
        return folder / "runs.sqlite"

    @classmethod
    def was_made_in(cls, folder: Path) -> bool:
        return was_made(cls.path_in(folder))

    def begin(self, entry: RunEntry, timeout: float) -> None:
        self._store_marked_failures()
        expires = time.time() + timeout + _GRACE_SECONDS
        with self._transaction() as db:
            db.execute(
                "INSERT INTO runs VALUES (?, ?, ?, ?, ?, 'running', '', NULL, NULL)",
                (entry.run_id, entry.started, expires, entry.method, entry.alpha),
            )
            if entry.analyst or entry.dataset:
                asked = entry.run_id, entry.analyst, entry.dataset
                db.execute("INSERT INTO askers VALUES (?, ?, ?, NULL)", asked)

    def name_method(self, run_id: str, method: str) -> None:
        """Record the method of a run that named none, once its kind of data is known."""
        with self._transaction() as db:
            db.execute("UPDATE runs SET method = ? WHERE run_id = ?", (method, run_id))

    def fail(self, run_id: str, why: str) -> None:
        """Mark a run as failed.

        If the database cannot take the failure, an empty file marks it, which needs no room.
        """
        try:
            self._store_failure(run_id, why)
        except errors.RunError:
            with suppress(OSError):
                self._failure_mark(run_id).touch(PRIVATE)

    def _failure_mark(self, run_id: str) -> Path:
        return self._folder / f"{run_id}.failed"

    def _store_failure(self, run_id: str, why: str) -> None:
        with self._transaction() as db:
            db.execute(
                "UPDATE runs SET status = 'failed', summary = ? "
                "WHERE run_id = ? AND result IS NULL",
                (why, run_id),
            )

    def _store_marked_failures(self) -> None:
        for mark in self._folder.glob(self._failure_mark("[0-9a-f]" * 16).name):
            with suppress(errors.RunError, OSError):
                self._store_failure(mark.stem, _NOT_STORED)
                mark.unlink()

    def fail_interrupted(self) -> None:
        """Fail every run that is under way.

        Only a starting center with its own history may do so.
        """
        with self._transaction() as db:
            db.execute(
                "UPDATE runs SET status = 'failed', summary = ? WHERE status = 'running'",
                (_INTERRUPTED,),
            )

    def decide(self, summary: Summary, decisions: Mapping[str, bytes]) -> None:
        """Store a result, with each node's decision until that node confirms it."""
        name = summary.run_id
        with self._transaction() as db:
            parts = {"shared": pages.store(db, name, summary.shared)} if summary.shared else {}
            rows = [(name, node, decision) for node, decision in decisions.items()]
            db.executemany("INSERT INTO undelivered VALUES (?, ?, ?)", rows)
            db.execute("UPDATE runs SET shared = ? WHERE run_id = ?", (parts.get("shared"), name))
            if summary.readers is not None:
                query = "UPDATE askers SET readers = ? WHERE run_id = ?"
                db.execute(query, (json.dumps(summary.readers), name))
            checksums.note(db, name, parts | checksums.by_node(DECISION, decisions))
            self._save(db, summary)

    def confirm(self, summary: Summary) -> None:
        with self._transaction() as db:
            db.executemany(
                "INSERT OR REPLACE INTO found VALUES (?, ?, ?)",
                [(summary.run_id, node, data) for node, data in summary.found.items()],
            )
            checksums.note(db, summary.run_id, checksums.by_node(FOUND, summary.found))
            self._save(db, summary)

    def _save(self, db: sqlite3.Connection, summary: Summary) -> None:
        """Store a summary.

        An attempt that was under way when a run was abandoned counts only if it finished it.
        """
        waiting = "abandoned" if summary.is_abandoned else "undelivered"
        status = "finished" if summary.complete else waiting
        result = json.dumps(summary.to_dict())
        changed = db.execute(
            "UPDATE runs SET status = ?1, summary = ?2, result = ?3 WHERE run_id = ?4 "
            "AND status != 'finished' AND (status != 'abandoned' OR ?1 = 'finished')",
            (status, summary.answer, result, summary.run_id),
        )
        if changed.rowcount:
            checksums.note(db, summary.run_id, {"result": result.encode()})
        confirmed = [(summary.run_id, node.name) for node in summary.nodes if node.delivered]
        db.executemany("DELETE FROM undelivered WHERE run_id = ? AND node = ?", confirmed)
        checksums.forget(db, summary.run_id, [DECISION + node for _, node in confirmed])

    def _parts(self, run_id: str) -> dict[str, bytes]:
        with self._transaction() as db:
            db.execute("BEGIN")  # So that all its queries see one state.
            parts = checksums.parts_of(db, run_id)
            if not checksums.hold(db, run_id, parts):
                raise _damaged(run_id)
        return parts

    def undelivered(self, run_id: str) -> dict[str, bytes]:
        """Return the decisions that still await confirmation, by node."""
        return checksums.of_nodes(DECISION, self._parts(run_id))

    def unfinished(self) -> list[str]:
        with self._transaction() as db:
            query = "SELECT run_id FROM runs WHERE status = 'undelivered' ORDER BY rowid"
            return [run_id for (run_id,) in db.execute(query)]

    def entries(self, limit: int = 0) -> list[RunEntry]:
        """Return past runs, newest first."""
        return [entry for entry, _ in self._entries(_NEWEST, limit or -1)]

    def entries_for(self, analyst: Analyst, limit: int = 0) -> list[RunEntry]:
        """Return past runs, without the answers that are kept from this client."""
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
        """Return the matching runs, each with the analysts who may read it."""
        columns = ", ".join(["expires", "readers", *(field.name for field in fields(RunEntry))])
        query = f"SELECT {columns} FROM runs LEFT JOIN askers USING (run_id) {clause}"
        with self._transaction() as db:
            rows = db.execute(query, (argument,)).fetchall()
        entries = []
        for expires, readers, *row in rows:
            entry = RunEntry(*row)
            if entry.status == "running" and self._failure_mark(entry.run_id).exists():
                entry = replace(entry, status="failed", summary=_NOT_STORED)
            elif entry.status == "running" and expires < time.time():
                entry = replace(entry, status="failed", summary=_INTERRUPTED)
            entries.append((entry, readers and json.loads(readers)))
        return entries

    def get(self, run_id: str) -> Summary:
        entries = self._entries("WHERE run_id = ?", run_id)
        if not entries:
            raise errors.NoSuchRunError(
                f"There is no run {run_id[:40]!r}. `starfdr runs` lists them."
            )
        if "result" not in (parts := self._parts(run_id)):
            ((entry, _),) = entries
            if entry.status == "failed":
                raise errors.RunError(f"Run {run_id} failed: {entry.summary}")
            raise errors.StillRunningError(f"Run {run_id} is still running.")
        try:  # Damage from before a migration has a valid checksum.
            further = partial(self.page, run_id)
            shared = SharedRows.parsed(parts["shared"], further) if "shared" in parts else None
            found = checksums.of_nodes(FOUND, parts)
            return Summary.from_dict(json.loads(parts["result"]), shared, found)
        except errors.InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise _damaged(run_id) from None

    def page(self, run_id: str, number: int) -> bytes:
        """Return a further page of a run's table."""
        with self._transaction() as db:
            if (page := pages.load(db, run_id, number)) is None:
                raise errors.RunError(
                    f"Page {number} of run {run_id[:40]} is not in the history, or is damaged. If "
                    "its table has that page, restore the history from a backup."
                )
        return page


def _damaged(run_id: str) -> errors.RunError:
    return errors.RunError(
        f"The stored result of run {run_id} is damaged. Restore the history from a backup."
    )
