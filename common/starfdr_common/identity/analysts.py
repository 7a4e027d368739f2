"""Analysts, and the lists in which sites name those who may ask them.

A name can be revoked and invited again, and then belongs to another key. So an entry of a list is a
name, or a name that is pinned to a key: `ana key 3f2a…`, with the key's whole fingerprint.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

from starfdr_common.identity.parties import FINGERPRINT_BYTES

KEY = re.compile(f"[0-9a-f]{{{2 * FINGERPRINT_BYTES}}}")
PIN = " key "


class Analyst(NamedTuple):
    """The name in a client's certificate, and its key's fingerprint. Either may be unknown."""

    name: str = ""
    key: str = ""

    @classmethod
    def of_entry(cls, entry: str) -> Self:
        """Parse an entry of a site's list. The key is empty unless the entry pins one."""
        name, _, key = entry.rpartition(PIN)
        return cls(name, key) if name and KEY.fullmatch(key) else cls(entry)

    @property
    def entry(self) -> str:
        return f"{self.name}{PIN}{self.key}" if self.key else self.name

    def is_among(self, entries: Collection[str]) -> bool:
        """Test whether some entry has this name, and either this key or none."""
        return any(Analyst.of_entry(entry) in (self, (self.name, "")) for entry in entries)


UNNAMED = Analyst()


def in_every(lists: Sequence[Collection[str]]) -> list[str]:
    """Return the entries, sorted, of the analysts whom every list admits."""
    entries = {entry for allowed in lists for entry in allowed}
    return sorted(
        e for e in entries if all(Analyst.of_entry(e).is_among(allowed) for allowed in lists)
    )
