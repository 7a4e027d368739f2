"""Helpers for messages, and the escaping of untrusted text."""

import logging
from collections.abc import Iterable, Sequence

from starfdr_common.base import limits

log = logging.getLogger("starfdr")


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot drive a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def is_name(name: str) -> bool:
    """Test whether this is a valid name for a node or a client."""
    return 0 < len(name) <= limits.NAME_LENGTH and not any("\ud800" <= c <= "\udfff" for c in name)


def listing(items: Sequence[str], most: int = 10) -> str:
    """Join the first `most` items and count the rest, as in 'a, b, c and 7 more'."""
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(names: Iterable[object], most: int = 10) -> str:
    """Return a `listing` of names, each in quotes."""
    return listing(list(map(repr, names)), most)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count with its noun, as in '1 node' or '2,000 nodes'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
