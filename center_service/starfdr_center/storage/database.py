"""A SQLite file whose every change is on disk before it counts, and whose loss is noticed."""

import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias
from urllib.parse import quote

from starfdr_common.base.errors import InputError, RunError, StarfdrError, later_format
from starfdr_common.base.files import PRIVATE, sync_folder, temporary_path, write_file

MARK_FORMAT = 1
Upgrade: TypeAlias = Callable[[sqlite3.Connection], None]

_PAGE_BYTES = 1 << 14  # A long shared list is stored in half the time that SQLite's 4 kB take.


class DatabaseFormat(NamedTuple):
    """One kind of database. Messages call it `title`, and advise `if_lost` when it is gone.

    `schema` is SQL that creates any missing tables, in the format `version`.
    """

    title: str
    if_lost: str
    schema: str
    version: int


def _marker_path(path: Path) -> Path:
    """Return the path of the marker file, which shows that the database once existed."""
    return path.with_name(f"{path.name}.made")


def was_made(path: Path) -> bool:
    """Test whether the database exists, or once did."""
    return _marker_path(path).exists() or path.exists()


def connect(path: Path) -> sqlite3.Connection:
    """Open an existing database. A missing file is an error, and is never created."""
    existing = f"file:{quote(bytes(path), safe='')}?mode=rw"
    return sqlite3.connect(existing, timeout=10, check_same_thread=False, uri=True)


class Database:
    """One SQLite file. Each transaction has its own connection, so any thread may make one.

    `upgrade` migrates the rows of an earlier format, in the transaction that sets the new version.
    """

    def __init__(
        self,
        path: Path,
        layout: DatabaseFormat,
        *,
        create: bool = True,
        upgrade: Upgrade | None = None,
    ) -> None:
        self.path, self._layout = path, layout
        # SQLite waits for its lock by sleeping, which with many threads is far slower than this.
        self._lock = threading.Lock()
        # EXTRA also syncs the folder after each change, and fails where the folder refuses that.
        self._synchronous = "EXTRA"
        with suppress(OSError):
            self._synchronous = "EXTRA" if sync_folder(path.parent) else "FULL"
        if create and not was_made(path):
            self._create()
        with self.transaction(InputError) as db:
            (found,) = db.execute("PRAGMA user_version").fetchone()
            if found > layout.version:
                raise later_format(path, found, layout.version)
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise self.loss("has been emptied")
            if found < layout.version:  # A backup from `.dump` has the version 0.
                self._apply_schema(db, upgrade)
        if create and not _marker_path(path).exists():
            with suppress(OSError):  # What cannot be written may still be read.
                write_file(_marker_path(path), json.dumps({"format": MARK_FORMAT}).encode() + b"\n")

    def _create(self) -> None:
        """Create the file under a temporary name first, so that an empty file always means loss."""
        partial = temporary_path(self.path.parent)
        try:
            partial.touch(PRIVATE, exist_ok=False)  # SQLite gives its journals the same mode.
            with closing(sqlite3.connect(partial)) as db:
                db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
                self._make_durable(db)
                self._apply_schema(db)
            try:
                os.link(partial, self.path)  # It never replaces what another process has made.
            except OSError:
                if not self.path.exists():  # The file system has no links.
                    partial.replace(self.path)
            sync_folder(self.path.parent)
        except (OSError, sqlite3.Error) as error:
            raise self._unusable(error, InputError) from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def _apply_schema(self, db: sqlite3.Connection, upgrade: Upgrade | None = None) -> None:
        """Create any missing tables, migrate, and set the version, all in one transaction."""
        db.executescript(f"BEGIN IMMEDIATE; {self._layout.schema}")
        if upgrade:
            upgrade(db)
        db.execute(f"PRAGMA user_version = {self._layout.version}")
        db.commit()

    def _make_durable(self, db: sqlite3.Connection) -> None:
        db.execute(f"PRAGMA synchronous = {self._synchronous}")
        db.execute("PRAGMA fullfsync = ON")  # Only macOS has it, and needs it.

    def _name_for(self, kind: type[StarfdrError]) -> object:
        """Return the path for an InputError, and otherwise the title, as clients may see that."""
        return self.path if kind is InputError else self._layout.title

    def loss(self, fault: str, kind: type[StarfdrError] = InputError) -> StarfdrError:
        """Return the error for a database that is lost. `fault` completes "it ..."."""
        return kind(f"Cannot use {self._name_for(kind)}: it {fault}. {self._layout.if_lost}")

    def _unusable(self, error: Exception, kind: type[StarfdrError]) -> StarfdrError:
        where = self._name_for(kind)
        return kind(f"Cannot use {where}: {error}. Check the disk and the folder given as --state.")

    def failure(self, error: sqlite3.Error, kind: type[StarfdrError] = RunError) -> StarfdrError:
        """Translate an error of SQLite's into one that names the cause and the fix."""
        with suppress(OSError):
            if not self.path.exists():
                return self.loss("is gone", kind)
            if self.path.is_file() and not self.path.stat().st_size:
                return self.loss("has been emptied", kind)
        if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            return self.loss(f"is damaged ({error})", kind)
        return self._unusable(error, kind)

    @contextmanager
    def transaction(self, kind: type[StarfdrError] = RunError) -> Iterator[sqlite3.Connection]:
        """Yield a connection, and commit durably at the end. SQLite's errors become `kind`."""
        try:
            with self._lock, closing(connect(self.path)) as db, db:
                self._make_durable(db)
                yield db
        except sqlite3.Error as error:
            raise self.failure(error, kind) from None
