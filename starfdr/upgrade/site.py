"""Migrates the files in a node's folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE, make_private, write_file
from starfdr_common.base.locks import LOCK_FILE
from starfdr_node.datasets.store import VERSIONS_FOLDER
from starfdr_node.records.audit_log import AUDIT_FILE
from starfdr_node.records.book import BOOK_FILE
from starfdr_node.records.outbox import DECISIONS_FOLDER, waiting_record

_BARE_DECISION = b"\x08\x01"  # How a DecideRequest starts, which is all of format 1 of RUN.waiting.


def upgrade_site(out: Path) -> None:
    """Migrate the files in a node's folder, which it has claimed. A damaged one is left."""
    for path in (out / DECISIONS_FOLDER).glob("*.waiting"):
        with _migrating(path):
            if (data := path.read_bytes()).startswith(_BARE_DECISION):
                write_file(path, waiting_record(data), PRIVATE)
    _make_records_private(out)


@contextmanager
def _migrating(path: Path) -> Iterator[None]:
    """Leave a damaged file to its reader, and turn a fault of the disk into an InputError."""
    try:
        with suppress(ValueError, LookupError, TypeError):  # Its reader says that it is damaged.
            yield
    except OSError as error:
        raise InputError(
            f"Cannot bring {path} to this release's format: {error.strerror}. Check the disk."
        ) from None


def _make_records_private(out: Path) -> None:
    """Close a node's records to other users. Up to 0.3, some followed the umask.

    The folder `decisions` goes last, so that its mode shows that all is done.
    """
    decisions = out / DECISIONS_FOLDER
    if not decisions.is_dir() or not decisions.stat().st_mode & 0o077:
        return
    patterns = [f"{'[0-9a-f]' * 16}.csv", f"{AUDIT_FILE}*", LOCK_FILE, BOOK_FILE]
    for pattern in [*patterns, f"{DECISIONS_FOLDER}/*", f"{VERSIONS_FOLDER}/*", DECISIONS_FOLDER]:
        for path in out.glob(pattern):
            make_private(path)
