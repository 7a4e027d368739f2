"""The further pages of a run's table. Each has its own checksum, so that it can be read alone."""

import sqlite3
import zlib

from starfdr_common.results.shared_rows import SharedRows

SCHEMA = """
CREATE TABLE IF NOT EXISTS pages (
    run_id TEXT NOT NULL,
    number INTEGER NOT NULL,    -- from 1
    crc32  INTEGER NOT NULL,
    page   BLOB NOT NULL,       -- a serialized PooledTable
    PRIMARY KEY (run_id, number)
);
"""


def store(db: sqlite3.Connection, run_id: str, table: SharedRows) -> bytes:
    """Store a table's further pages, and return its first."""
    first = next(pages := table.pages())
    rows = ((run_id, number, zlib.crc32(page), page) for number, page in enumerate(pages, 1))
    db.executemany("INSERT OR REPLACE INTO pages VALUES (?, ?, ?, ?)", rows)
    return first


def load(db: sqlite3.Connection, run_id: str, number: int) -> bytes | None:
    """Return a further page, or None if it is not there or is damaged."""
    query = "SELECT crc32, CAST(page AS BLOB) FROM pages WHERE run_id = ? AND number = ?"
    stored: tuple[int, bytes] | None = db.execute(query, (run_id, number)).fetchone()
    return stored[1] if stored and zlib.crc32(stored[1]) == stored[0] else None
