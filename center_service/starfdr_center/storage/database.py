"""A SQLite file whose every change is on disk before it counts."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from starfdr_common.errors import InputError, RunError, StarfdrError, later_format
from starfdr_common.files import sync_folder


class Database:
    """Each transaction has a connection of its own, so any thread may make one.

    `title` is what a message calls it, and `schema` makes its tables in the format `version`.
    It may also have a later format, up to `latest`.
    """

    def __init__(self, path: Path, title: str, schema: str, version: int, latest: int = 0) -> None:
        self.path, self._title = path, title
        # SQLite's own waiting is by sleeps, in which many threads take far longer than in a queue.
        self._turn = threading.Lock()
        # EXTRA also syncs the folder after each change, and fails where the folder refuses that.
        self._synchronous = "EXTRA"
        with suppress(OSError):
            self._synchronous = "EXTRA" if sync_folder(path.parent) else "FULL"
        with self.transaction(InputError) as db:
            (found,) = db.execute("PRAGMA user_version").fetchone()
            if found > (latest := latest or version):
                raise later_format(path, found, latest)
            if found == 0:
                db.executescript(
                    f"BEGIN IMMEDIATE; {schema} PRAGMA user_version = {version}; COMMIT;"
                )

    def connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path, timeout=10, check_same_thread=False)

    def failure(self, error: sqlite3.Error, kind: type[StarfdrError] = RunError) -> StarfdrError:
        # A client of the center may see a RunError, so only the other kind names the path.
        where = self.path if kind is InputError else self._title
        return kind(f"Cannot use {where}: {error}. Check the disk and the folder given as --state.")

    @contextmanager
    def transaction(self, kind: type[StarfdrError] = RunError) -> Iterator[sqlite3.Connection]:
        try:
            with self._turn, closing(self.connect()) as db, db:
                db.execute(f"PRAGMA synchronous = {self._synchronous}")
                yield db
        except sqlite3.Error as error:
            raise self.failure(error, kind) from None
