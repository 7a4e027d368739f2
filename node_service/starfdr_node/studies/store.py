"""The folder `seals`: each study's record and its frozen data, which only the site's user may read.

The node and the commands `approve` and `withdraw` are separate processes, so each change of a
record is made under a lock on the folder.
"""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base import checked_json
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, later_format
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, atomic_writer, hashed, write_file
from starfdr_common.base.locks import exclusive_lock
from starfdr_common.data.version import DatasetVersion
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.v1.study_pb2 import CHANGE_REREAD
from starfdr_node.datasets import file_watch
from starfdr_node.datasets.store import arrays_of, read_npz, version_of
from starfdr_node.studies.marks import Marks

FORMAT = 1
SEALS_FOLDER = "seals"


@dataclass(frozen=True, kw_only=True)
class StudyRecord:
    """One study that a site has approved. Bytes are in hexadecimal, and times in ISO 8601."""

    dataset: str
    number: int  # A dataset's later study has a higher one.
    marks: Marks
    secret: str  # From which its noise is drawn.
    approved: str = ""
    proposal: str = ""  # The digest of what it has approved, and its Signed approval.
    approval: str = ""
    known: list[str] = field(default_factory=list)  # The site's sums at that time.
    allows_difference: bool = False  # Whether its operator has accepted what they show.
    is_withdrawn: bool = False

    # Once every site has approved: the seal, the site's own seat, and its table's digest.
    seal: str = ""
    fingerprint: str = ""
    size: int = 0
    commitment: str = ""
    table: str = ""
    notes: str = ""

    # From its first answer on, when it takes no other approvals.
    is_released: bool = False
    sites: list[str] = field(default_factory=list)

    @property
    def is_binding(self) -> bool:
        """Whether its data must leave in no other way."""
        return self.is_released or not self.is_withdrawn

    def concerns(self, dataset: str, marks: Marks) -> bool:
        """Test whether a dataset has this study's name, or its data."""
        return self.dataset == dataset or self.marks.overlaps(marks)

    def shown_beside(self, marks: Marks, question: SumQuestion[Any], site: str) -> str | None:
        """Say what a further sum of this study's data shows, even if it has the same sites."""
        if marks.singles_out_subjects(self.marks):
            return f"the rows of one or two subjects at {site!r}, who are in only one of them"
        is_reread = marks.change_since(self.marks) == CHANGE_REREAD
        if self.seal and question.reweighs(Seal.of_text(self.seal).question, is_reread=is_reread):
            return "single sites' values, since it weighs the sites otherwise"
        return None


@dataclass(frozen=True)
class Keyring:
    """A site's secret `salt`, and the fingerprint of each partner's key that it has checked."""

    salt: str = field(default_factory=lambda: secrets.token_hex(32))
    partners: dict[str, str] = field(default_factory=dict)


def table_digest(numbers: Ints) -> str:
    little_endian = numbers.astype(numbers.dtype.newbyteorder("<"), order="C")
    return hashlib.sha256(little_endian.data).hexdigest()


class StudyStore:
    """The studies in a node's --out. Every fault of a file is an InputError for its operator."""

    def __init__(self, out: Path) -> None:
        self.folder = out / SEALS_FOLDER
        self._keyring = self.folder / "keyring.json"

    def path(self, study: StudyRecord, suffix: str = "study") -> Path:
        return self.folder / f"{hashed(study.dataset.encode())}-{study.number}.{suffix}"

    def stamps(self) -> file_watch.Stamps:
        """Return a value that changes whenever a record does."""
        return file_watch.stamps(sorted(self.folder.glob("*.study")))

    def studies(self) -> list[StudyRecord]:
        """Return all records, also of datasets that the config no longer has, the oldest first."""
        found = []
        for path in self.folder.glob("*.study"):
            with reading(path):
                stored = _fields_in(path)
                found.append(StudyRecord(marks=Marks(**stored.pop("marks")), **stored))
        return sorted(found, key=lambda study: study.number)

    def keyring(self) -> Keyring:
        with reading(self._keyring):
            return Keyring(**_fields_in(self._keyring))
        return Keyring()

    def frozen(self, study: StudyRecord) -> DatasetVersion:
        """Return a study's data as it was approved, which is kept until its first answer."""
        return self._arrays(self.path(study, "approved.npz"))[0]

    def sealed(self, study: StudyRecord) -> tuple[DatasetVersion, Ints]:
        """Return a study's data with its list of ids, and the table that it answers."""
        return self._arrays(self.path(study, "sealed.npz"), study.table)

    def _arrays(self, path: Path, digest: str = "") -> tuple[DatasetVersion, Ints]:
        with reading(path):
            arrays = read_npz(path)
            table = arrays.pop("table", np.empty(0, int))
            if digest and table_digest(table) != digest:
                raise ValueError
            return version_of(arrays), table
        raise InputError(f"{path} is gone. Restore it from a backup.")

    @contextmanager
    def changing(self) -> Iterator[list[StudyRecord]]:
        """Yield the records, and keep other processes from changing any meanwhile.

        The methods below may be called only within this block.
        """
        try:
            self.folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
            with exclusive_lock(self.folder):
                yield self.studies()
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.folder}: {error.strerror}. Check the disk, and that you "
                "are the node's user."
            ) from None

    def keep(self, study: StudyRecord) -> None:
        _write_fields(self.path(study), study)
        if study.is_released:
            self.path(study, "approved.npz").unlink(missing_ok=True)

    def keep_keyring(self, keyring: Keyring) -> None:
        _write_fields(self._keyring, keyring)

    def keep_data(
        self, study: StudyRecord, version: DatasetVersion, table: Ints | None = None
    ) -> None:
        """Store what `frozen` returns, or with a `table` what `sealed` does."""
        arrays: dict[str, Any] = arrays_of(version) | ({} if table is None else {"table": table})
        path = self.path(study, "approved.npz" if table is None else "sealed.npz")
        with atomic_writer(path, PRIVATE) as stream:
            np.savez(stream, **arrays)

    def delete(self, study: StudyRecord) -> None:
        for suffix in ("study", "approved.npz", "sealed.npz"):
            with suppress(FileNotFoundError):
                self.path(study, suffix).unlink()


def _write_fields(path: Path, record: StudyRecord | Keyring) -> None:
    write_file(path, checked_json.dumps({"format": FORMAT} | asdict(record)), PRIVATE)


def _fields_in(path: Path) -> dict[str, Any]:
    stored = checked_json.loads(path.read_bytes())
    if (found := stored.pop("format")) != FORMAT:
        raise later_format(path, found, FORMAT)
    return stored


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any fault in reading a file into an InputError. A missing file only ends the block."""
    try:
        yield
    except FileNotFoundError:
        pass
    except InputError:
        raise
    except Exception as error:  # json, zipfile and numpy each have their own.
        fault = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else None
        raise InputError(f"{path} {fault or 'is damaged'}. Restore it from a backup.") from None
