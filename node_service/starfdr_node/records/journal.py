"""An append-only file of JSON entries, in which any damage is detected.

Its first line has a fixed width. It gives the format, and the length and CRC-32 of the entries that
are known to be on disk. Any later entries were still being written, and count if they are complete.

SQLite would not do here. In WAL mode it drops a damaged log in silence, which would reset a cap,
and its other modes take several syncs for each answer where this takes one.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from starfdr_common.base.errors import later_format
from starfdr_common.base.files import PRIVATE, sync, write_file

Entry: TypeAlias = dict[str, Any]

FORMAT = 1

_HEADER_BYTES = 80
_SMALL_BYTES = 1 << 20


def _header(length: int, crc: int) -> bytes:
    text = json.dumps({"format": FORMAT, "bytes": length, "crc32": crc})
    return text.ljust(_HEADER_BYTES - 1).encode() + b"\n"


def _line(entry: Entry) -> bytes:
    return json.dumps(entry, separators=(",", ":")).encode() + b"\n"


class Journal:
    """The file behind a `Book`. The caller serializes access to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._length = self._crc = 0  # Of the complete entries.
        self._compact_at = _SMALL_BYTES

    def read(self) -> list[Entry]:
        """Return all entries. Raise ValueError, LookupError or TypeError if the file is damaged."""
        first, _, body = self.path.read_bytes().partition(b"\n")
        header = json.loads(first)
        if header["format"] > FORMAT:
            raise later_format(self.path, header["format"], FORMAT)
        length = header["bytes"]
        if first + b"\n" != _header(len(body[:length]), zlib.crc32(body[:length])):
            raise ValueError("its checksum does not match")
        entries = [json.loads(line) for line in body[:length].splitlines()]
        # A power cut may leave half a line, or zeros.
        for line in body[length:].partition(b"\0")[0].split(b"\n")[:-1]:
            entries.append(json.loads(line))
            length += len(line) + 1
        self._length, self._crc = length, zlib.crc32(body[:length])
        return entries

    def rewrite(self, entries: Iterable[Entry]) -> None:
        """Replace the file atomically with one that holds these entries."""
        body = b"".join(map(_line, entries))
        self._length = -1  # A failure may leave either file in place.
        write_file(self.path, _header(len(body), zlib.crc32(body)) + body, PRIVATE)
        self._length, self._crc = len(body), zlib.crc32(body)
        self._compact_at = max(_SMALL_BYTES, 2 * len(body))

    def append(
        self, entry: Entry, compacted: Callable[[], Iterable[Entry]], *, durable: bool
    ) -> None:
        """Append an entry, which survives a kill, and if `durable` also a power cut.

        If the file has grown large or is not as it was left, it is first rewritten from
        `compacted()`, whose entries must stand for all earlier ones.
        """
        size = self.path.stat().st_size if self.path.exists() else 0
        if size != _HEADER_BYTES + self._length or self._length > self._compact_at:
            self.rewrite(compacted())
        line = _line(entry)
        length, crc = self._length + len(line), zlib.crc32(line, self._crc)
        with self.path.open("r+b", buffering=0) as stream:
            stream.seek(0, os.SEEK_END)
            if stream.write(line) != len(line):
                raise OSError("the disk is full")
            if durable:
                sync(stream.fileno())
                stream.seek(0)
                stream.write(_header(length, crc))
        self._length, self._crc = length, crc
