"""The sites' lists of rows, kept by their digests, so that each is sent only once."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, write_file
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import log

KEPT_DAYS = 90


class RowLists:
    """A file for each serialized RowList, which states its own format. Losing one costs only bits.

    `latest` is the last matching that was made from them, with the names and digests of its sites.
    `agreed` is the last list of a masked sum, with the digest of its content.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self.latest: tuple[Hashable, Any] | None = None
        self.agreed: tuple[bytes, pl.DataFrame] | None = None

    def get(self, digest: bytes) -> bytes | None:
        if self._folder is None or len(digest) != hashlib.sha256().digest_size:
            return None
        with suppress(OSError):
            if (
                hashlib.sha256(data := (self._folder / digest.hex()).read_bytes()).digest()
                == digest
            ):
                (self._folder / digest.hex()).touch()
                return data
        return None

    def put(self, data: bytes) -> None:
        """Store a list, and drop those that no run has read for long."""
        if self._folder is None:
            return
        try:
            self._folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
            write_file(self._folder / hashlib.sha256(data).hexdigest(), data, PRIVATE)
            for path in self._folder.glob("[0-9a-f]*"):
                if path.stat().st_mtime < time.time() - KEPT_DAYS * 86_400:
                    path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot keep a list of ids, so its site will send it again: %s", error)
