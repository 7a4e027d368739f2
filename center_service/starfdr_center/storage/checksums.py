"""A CRC-32 for each stored part of a run, since SQLite does not notice a flipped bit in a value."""

import sqlite3
import zlib
from collections.abc import Iterable, Mapping

# A part that each node has is called by one of these, followed by the node's name.
FOUND, DECISION = "found at ", "decision for "

_PARTS = f"""
SELECT 'result', CAST(result AS BLOB) FROM runs WHERE run_id = :run
UNION ALL SELECT 'shared', CAST(shared AS BLOB) FROM runs WHERE run_id = :run
UNION ALL SELECT '{FOUND}' || node, CAST(discoveries AS BLOB) FROM found WHERE run_id = :run
UNION ALL SELECT '{DECISION}' || node, CAST(decision AS BLOB) FROM undelivered WHERE run_id = :run
"""


def parts_of(db: sqlite3.Connection, run_id: str) -> dict[str, bytes]:
    """Return all that the history holds of a run's result and its decisions."""
    return {part: data for part, data in db.execute(_PARTS, {"run": run_id}) if data is not None}


def by_node(prefix: str, each: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return each node's data under the name of its part."""
    return {prefix + node: data for node, data in each.items()}


def of_nodes(prefix: str, parts: Mapping[str, bytes]) -> dict[str, bytes]:
    """Invert `by_node`."""
    return {part[len(prefix) :]: data for part, data in parts.items() if part.startswith(prefix)}


def note(db: sqlite3.Connection, run_id: str, parts: Mapping[str, bytes]) -> None:
    rows = [(run_id, part, zlib.crc32(data)) for part, data in parts.items()]
    db.executemany("INSERT OR REPLACE INTO checksums VALUES (?, ?, ?)", rows)


def forget(db: sqlite3.Connection, run_id: str, parts: Iterable[str]) -> None:
    rows = [(run_id, part) for part in parts]
    db.executemany("DELETE FROM checksums WHERE run_id = ? AND part = ?", rows)


def hold(db: sqlite3.Connection, run_id: str, parts: Mapping[str, bytes]) -> bool:
    """Test whether these are just the parts that were noted, each with its checksum."""
    noted = dict(db.execute("SELECT part, crc32 FROM checksums WHERE run_id = ?", (run_id,)))
    return noted == {part: zlib.crc32(data) for part, data in parts.items()}
