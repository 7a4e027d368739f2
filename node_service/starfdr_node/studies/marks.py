"""The digests by which a site knows data again that has entered a sum."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from starfdr_common.base.errors import cannot_read
from starfdr_common.base.files import data_files, hashed
from starfdr_common.data.version import DatasetVersion
from starfdr_common.options import checks
from starfdr_common.protocol.messages import run_id
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.policy.config import DatasetConfig

_FEWEST_SUBJECTS = 3  # By which two sums may differ.


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise cannot_read(path, error) from None


def _place_digest(path: Path) -> str:
    return hashlib.sha256(bytes(path.resolve())).hexdigest()


@dataclass(frozen=True)
class Marks:
    """What identifies a dataset's data.

    `file` is the same however the file is read, and `reading` covers the keys and any further files
    that say how. `readings` has two digests for each kind of data that it was read as: one of its
    numbers, which is the same however they are saved, and its snapshot. `subjects` lists the ends
    of the runs of rows that are used, if the file has a row for each subject. `place` is the digest
    of the file's path, which stays when the file is edited. Of a folder, `file` and `place` cover
    the whole, and `parts` has both digests for each of its files.
    """

    file: str = ""
    reading: str = ""
    readings: dict[str, list[str]] = field(default_factory=dict)
    subjects: list[int] = field(default_factory=list)
    place: str = ""
    parts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, config: DatasetConfig, versions: Iterable[DatasetVersion]) -> Self:
        """Return the marks of a dataset that was read as these versions."""
        files = [path for path in config.files if path.is_file()]
        digests, parts = [*map(file_digest, files)], []
        folder = checks.path(config.source, "") if checks.is_path(config.source) else None
        if folder and (own := data_files(folder)):
            parts = [*digests[: len(own)], *map(_place_digest, own)]
            digests[: len(own)] = [hashed("".join(sorted(digests[: len(own)])).encode())]
            files = [folder]
        reading = json.dumps([digests[1:], config.reading_keys], sort_keys=True).encode()
        readings, subjects = {}, []
        for version in versions:
            readings[version.dataset.kind.name] = [version.numbers_digest, run_id(version.snapshot)]
            if (rows := version.dataset.subjects) is not None:
                subjects = np.setxor1d(rows, rows + 1).tolist()
        place = "".join(map(_place_digest, files[:1]))
        how = hashlib.sha256(reading).hexdigest()
        return cls("".join(digests[:1]), how, readings, subjects, place, parts)

    @property
    def _numbers(self) -> set[str]:
        return {digest for digests in self.readings.values() for digest in digests}

    def overlaps(self, other: "Marks") -> bool:
        """Test whether two datasets have the same file, by its path or content, or its numbers."""
        ours, theirs = (
            {one.file, one.place, *one.parts, *one._numbers} - {""} for one in (self, other)
        )
        return bool(ours & theirs)

    def change_since(self, earlier: "Marks") -> pb.Change.ValueType:
        if not self.file or self.file != earlier.file:
            return pb.CHANGE_CHANGED
        if self.reading != earlier.reading:
            return pb.CHANGE_CHANGED if self._numbers & earlier._numbers else pb.CHANGE_REREAD
        # A later release may read the same file otherwise.
        kinds = self.readings.keys() & earlier.readings.keys()
        is_same = kinds and all(self.readings[kind] == earlier.readings[kind] for kind in kinds)
        return pb.CHANGE_SAME if is_same else pb.CHANGE_CHANGED

    def singles_out_subjects(self, earlier: "Marks") -> bool:
        """Test whether two readings of one table differ by just one or two subjects."""
        if self.file != earlier.file or not (self.subjects and earlier.subjects):
            return False
        ends = np.setxor1d(self.subjects, earlier.subjects)
        return bool(0 < (ends[1::2] - ends[::2]).sum() < _FEWEST_SUBJECTS)
