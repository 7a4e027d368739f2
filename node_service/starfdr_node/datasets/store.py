"""Copies of the datasets as they were loaded, so that a run keeps its own over a restart."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base.arrays import READING_NPY
from starfdr_common.base.errors import RunError
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, atomic_writer, hashed
from starfdr_common.base.lazy import pl
from starfdr_common.base.run_locks import RunLocks
from starfdr_common.base.text import log
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds import registry
from starfdr_common.protocol.messages import run_id
from starfdr_common.stats.units import Strata

FORMAT = 2  # A file of format 1 is a valid one of format 2.
VERSIONS_FOLDER = "versions"


def _as_array(data: bytes) -> Any:
    return np.frombuffer(data, dtype=np.uint8)


def _as_parquet(table: pl.DataFrame) -> Any:
    table.write_parquet(stream := io.BytesIO(), compression="lz4")
    return _as_array(stream.getvalue())


def arrays_of(version: DatasetVersion) -> dict[str, Any]:
    """Return the arrays of a version's .npz file. Tables are in it as Parquet bytes."""
    dataset, of_its_kind = version.dataset, version.dataset.stored()
    about = {
        "format": FORMAT,
        "kind": dataset.kind.of_values.stated_name,
        "doubts": [registry.DOUBTS[code].number for code in dataset.doubts],
        "unused_names": dataset.unused_names,
        "strata": dataset.strata and dataset.strata.names,
        **of_its_kind.about,
    }
    frames = {
        "ids": None if dataset.ids is None else dataset.ids.to_frame("id"),
        "kept": dataset.kept,
        "hypotheses": None if version.hypotheses is None else version.hypotheses.to_frame("id"),
        "agreed": version.agreed,
        **of_its_kind.frames,
    }
    arrays = {
        "about": _as_array(json.dumps(about).encode()),
        "values": dataset.values,
        "shown": dataset.shown,
        "strata": dataset.strata and dataset.strata.of_rows,
        **of_its_kind.arrays,
        **{name: _as_parquet(frame) for name, frame in frames.items() if frame is not None},
    }
    return {name: array for name, array in arrays.items() if array is not None}


def read_npz(path: Path) -> dict[str, Any]:
    with READING_NPY, path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        return dict(file)


def version_of(file: Mapping[str, Any]) -> DatasetVersion:
    """Rebuild a version from the arrays that `arrays_of` gave."""
    arrays = dict(file)
    about = json.loads(arrays.pop("about").tobytes())
    if about["format"] > FORMAT:
        raise ValueError(f"it has format {about['format']}")
    frames = {
        name: pl.read_parquet(array.tobytes())
        for name, array in arrays.items()
        if array.dtype == np.uint8 and name != "strata"
    }
    # A kind that yields another is stored as that, with its own part under its own name.
    name = next((name for name in registry.DATA_KINDS if name in about), about.get("kind"))
    dataset_type: type[Dataset] = registry.part_of(registry.of_stated_name(name), "dataset").DATASET
    dataset = dataset_type(
        arrays["values"],
        ids=frames["ids"]["id"] if "ids" in frames else None,
        shown=arrays.get("shown"),
        kept=frames.get("kept"),
        strata=Strata(tuple(about["strata"]), arrays["strata"]) if "strata" in arrays else None,
        doubts={registry.DOUBT_CODES[number]: "" for number in about["doubts"]},
        unused_names=about["unused_names"],
        **dataset_type.stored_fields(Stored(about, arrays, frames)),
    )
    hypotheses = frames["hypotheses"]["id"] if "hypotheses" in frames else None
    return DatasetVersion(dataset, hypotheses, agreed=frames.get("agreed"))


class VersionStore:
    """One .npz file for each dataset and snapshot, which only the node's own user may read.

    An empty .ended file stands for each text file whose last line has been seen to end.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._run_locks = folder, RunLocks()
        with suppress(OSError):
            for partial in folder.glob(".*.partial"):  # A kill must leave no copy of the data.
                partial.unlink()

    def close(self) -> None:
        """Stop writing. A load may outlast its node, and must leave the folder to the next one."""
        self._run_locks.close()

    def _path(self, dataset: str, snapshot: int) -> Path:
        return self.folder / f"{hashed(dataset.encode())}-{run_id(snapshot)}.npz"

    def _mark(self, file: Path) -> Path:
        return self.folder / f"{hashed(bytes(file))}.ended"

    def was_ended(self, file: Path) -> bool:
        """Test whether some earlier version of this text file had its last line ended."""
        return self._mark(file).exists()

    def note_ended(self, file: Path) -> None:
        # Where this fails, saving the copy has failed too, and has said so.
        with suppress(OSError, RunError), self._run_locks.hold(None):
            self._mark(file).touch(PRIVATE)

    def save(self, dataset: str, version: DatasetVersion) -> None:
        """Store a copy of a version. A failure is only logged, since runs can go on without."""
        try:
            with suppress(RunError), self._run_locks.hold(None):
                self.folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
                with atomic_writer(self._path(dataset, version.snapshot), PRIVATE) as stream:
                    np.savez(stream, **arrays_of(version))
        except OSError as error:
            risk = "If its file changes, a late decision cannot be applied."
            what = f"the dataset {dataset!r} in {self.folder}"
            log.warning("Cannot keep a copy of %s: %s. %s", what, error, risk)

    def load(self, dataset: str, snapshot: int) -> DatasetVersion | None:
        """Return the stored version with this snapshot, or None if it is gone or damaged."""
        path = self._path(dataset, snapshot)
        try:
            version = version_of(read_npz(path))
        except FileNotFoundError:
            return None
        except Exception as error:  # zipfile, numpy and polars each have their own.
            log.warning("Cannot read the copy %s: %s", path, error)
            return None
        return version if version.snapshot == snapshot else None

    def snapshots_of(self, dataset: str) -> list[int]:
        copies = self.folder.glob(f"{hashed(dataset.encode())}-{'[0-9a-f]' * 16}.npz")
        return [int(path.stem[-16:], 16) for path in copies]

    def keep_only(self, wanted: Callable[[], Iterable[tuple[str, int]]]) -> None:
        """Delete all copies but those of the `wanted` datasets and snapshots.

        The folder is listed first, so a copy that is saved meanwhile stays.
        """
        with suppress(OSError, RunError), self._run_locks.hold(None):
            found = set(self.folder.glob("*.npz"))
            for path in found.difference(self._path(*version) for version in wanted()):
                path.unlink(missing_ok=True)
