"""Migrates the seals of release 0.3, which a salt, a table and a line in the config held."""

from __future__ import annotations

import hashlib
import hmac
import json
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base import checked_json
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, ProtocolError, later_format
from starfdr_common.base.files import hashed
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import log
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import SECOND_KINDS
from starfdr_common.protocol.messages import run_id
from starfdr_common.secure.seal import Seal
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore, read_npz
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.reader import read_hypotheses, read_id_list
from starfdr_node.studies.marks import Marks, file_digest
from starfdr_node.studies.store import StudyRecord, StudyStore, reading, table_digest

_SALT_FORMAT, _SALT_BYTES = 2, 32
_PROPOSE = "Otherwise delete the line, and have a study proposed."

Loader = Callable[[DatasetConfig, DataKind | None], DatasetVersion]


def upgrade_seals(out: Path, configs: Collection[DatasetConfig], node: str, load: Loader) -> None:
    """Turn each salt into the record of a study, and complete that from the config's line.

    A record that cannot be completed still bars its data, and is tried again at the next start.
    `load` reads a dataset as its node does, or as a second kind.
    """
    store = StudyStore(out)
    for path in sorted(store.folder.glob("*.salt")):
        with store.changing() as studies:
            for study in _records_in(path, out):
                if not any(other.fingerprint == study.fingerprint for other in studies):
                    store.keep(study)
            path.unlink()
    for config in (config for config in configs if config.seal_line is not None):
        try:
            _complete(store, config, node, load)
        except InputError as error:
            log.warning("%s has a seal that cannot be taken over: %s", config.policy.subject, error)


def _records_in(path: Path, out: Path) -> list[StudyRecord]:
    """Return a record without its data for each seal that a salt has served."""
    with reading(path):
        stored = json.loads(data := path.read_bytes())
        if stored["format"] != 1 or "crc32" in stored:
            stored = checked_json.loads(data)
        if stored["format"] > _SALT_FORMAT:
            raise later_format(path, stored["format"], _SALT_FORMAT)
        dataset, salt = stored["dataset"], bytes.fromhex(stored["salt"])
        if len(salt) != _SALT_BYTES or path.stem != hashed(dataset.encode()):
            raise ValueError
        marks = Marks(readings={"": stored.get("marks") or _marks_of_copies(stored, out)})
        return [
            StudyRecord(
                dataset=dataset,
                number=number,
                marks=marks,
                secret=salt.hex(),
                fingerprint=key.split()[0],
                commitment=key.split()[1],
                table=digest,
                is_released=True,
            )
            for number, (key, digest) in enumerate(stored["sealed"].items())
        ]
    return []


def _marks_of_copies(salt: dict[str, Any], out: Path) -> list[str]:
    """Return the digests of a dataset's stored copies, unless other data was offered since."""
    is_latest = any(key.endswith(f" {salt['offered']}") for key in salt["sealed"])
    versions, marks = VersionStore(out / VERSIONS_FOLDER), set()
    for snapshot in versions.snapshots_of(salt["dataset"]) if is_latest else ():
        copy = versions.load(salt["dataset"], snapshot)
        marks |= {run_id(snapshot), *([copy.numbers_digest] if copy else [])}
    return sorted(marks)


def _seal_in(config: DatasetConfig) -> tuple[Seal, str]:
    """Return the seal and the fingerprint of a config's line."""
    with suppress(ProtocolError, LookupError, TypeError, ValueError):
        keys = dict(config.seal_line)
        fingerprint, seal = str(keys.pop("fingerprint")), Seal.of_keys(keys)
        if seal.with_check_digits(config.policy.dataset, fingerprint) == fingerprint:
            return seal, fingerprint
    raise InputError(f"its line `seal` was edited, or its dataset renamed. Undo that. {_PROPOSE}")


def _complete(store: StudyStore, config: DatasetConfig, node: str, load: Loader) -> None:
    """Freeze the data of a seal's record, if the files are still those that were sealed."""
    seal, fingerprint = _seal_in(config)
    if not (records := [one for one in store.studies() if one.fingerprint == fingerprint]):
        raise InputError(f"it never ran with this --out. Give the node its earlier one. {_PROPOSE}")
    if (study := records[-1]).seal:
        return
    files = json.dumps([[*map(file_digest, config.files)], config.reading_keys], sort_keys=True)
    if hmac.digest(bytes.fromhex(study.secret), files.encode(), "sha256").hex() != study.commitment:
        raise InputError(f"its files or its keys for reading have changed. Undo that. {_PROPOSE}")
    question = seal.question
    second = next((kind for kind in SECOND_KINDS if kind in question.takes), None)
    config = replace(config, reading=config.reading.asked([question.name]))
    read = version = load(config, second)
    if read.dataset.kind.is_listed:
        version = DatasetVersion(read.dataset, agreed=_agreed_list(config))
    key = hashed(f"{fingerprint} {study.commitment}".encode())
    path = store.folder / f"{hashed(study.dataset.encode())}-{key}.npz"
    table = _first_table(path, study.table)
    if not _reads_alike(seal, version, node, table):
        raise InputError(f"this release mends its file, so its sum was wrong. {_PROPOSE}")
    size = question.extent(len(version.view(question.tells_rows, node).values), 1, 0)[0]
    table = np.append(table.ravel(), np.zeros(size - table.size, table.dtype))  # Later counts.
    marks = Marks.of(config, [load(config, None), read] if second else [read])
    marks.readings.update(study.marks.readings)
    with store.changing():
        done = replace(
            study, seal=seal.text, size=version.rows, table=table_digest(table), marks=marks
        )
        store.keep_data(done, version, table)
        store.keep(done)
        path.unlink()
    log.info("%s keeps its seal, and no longer needs the line `seal`.", config.policy.subject)


def _agreed_list(config: DatasetConfig) -> pl.DataFrame:
    if (listed := read_id_list(config.hypotheses)) is not None:
        return listed
    return pl.DataFrame({"id": read_hypotheses(config.hypotheses, config.reading)})


def _first_table(path: Path, digest: str) -> Ints:
    """Return the table that a seal has always answered."""
    with reading(path):
        arrays = read_npz(path)
        table: Ints = arrays["numbers"]
        found = hashlib.sha256(bytes(sorted(arrays["doubts"].tolist())) + b"\xff")
        found.update(table.astype(table.dtype.newbyteorder("<"), order="C").data)
        if found.hexdigest() != digest:
            raise ValueError
        return table
    raise InputError(f"its table, {path}, is gone. Restore it from a backup. {_PROPOSE}")


def _reads_alike(seal: Seal, version: DatasetVersion, node: str, table: Ints) -> bool:
    """Test whether today's reading of the file bears out the stored table."""
    question = seal.question
    if not question.fits(version.dataset.kind):
        return False
    listed = question.align(version, node)
    if question.has_list and listed.view.ids_digest.ljust(16, b"\0").hex() != seal.listed:
        return False
    now = question.numbers(listed, b"", 0).ravel()[: table.size].astype(np.int64)
    return len(now) == table.size and question.agrees(now, table.ravel())
