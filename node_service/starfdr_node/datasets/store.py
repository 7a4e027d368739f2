"""Copies of the datasets as they were loaded, so that a run keeps its own over a restart."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from starfdr_common.base.errors import RunError
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, replacing
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import log
from starfdr_common.base.turns import Turns
from starfdr_common.data.dataset import Dataset, FromTable, Origin
from starfdr_common.data.kind import of_stated_name
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.protocol.messages import run_id
from starfdr_common.stats.units import Strata

FORMAT = 1
VERSIONS_FOLDER = "versions"


def hashed(name: bytes) -> str:
    return hashlib.sha256(name).hexdigest()[:16]


def _as_array(data: bytes) -> Any:
    return np.frombuffer(data, dtype=np.uint8)


def _as_parquet(table: pl.DataFrame) -> Any:
    table.write_parquet(stream := io.BytesIO(), compression="lz4")
    return _as_array(stream.getvalue())


def _arrays_of(version: DatasetVersion) -> dict[str, Any]:
    dataset, listed = version.dataset, version.hypotheses
    about: dict[str, Any] = {
        "format": FORMAT,
        "kind": dataset.kind.stated_name,
        "origin": asdict(dataset.origin),
        "doubts": list(dataset.doubts),
        "unused_names": dataset.unused_names,
        "strata": dataset.strata and dataset.strata.names,
    }
    of_its_kind = {}
    if table := dataset.table:
        fields = table.products and dict(vars(table.products))
        of_its_kind = {"matrix": fields.pop("matrix")} if fields else {}
        about["table"] = {"cells": table.cells, "knockoffs": table.knockoffs, "products": fields}
    if effects := dataset.effects:
        about["survey"] = {k: v for k, v in vars(effects.survey).items() if k != "list_digest"}
        of_its_kind = {"listed": _as_parquet(effects.listed), **effects.numbers}
    arrays = {
        **of_its_kind,
        "about": _as_array(json.dumps(about).encode()),
        "values": dataset.values,
        "shown": dataset.shown,
        "strata": dataset.strata and dataset.strata.of_rows,
        "ids": None if dataset.ids is None else _as_parquet(dataset.ids.to_frame("id")),
        "kept": None if dataset.kept is None else _as_parquet(dataset.kept),
        "alleles": None if dataset.alleles is None else _as_parquet(dataset.alleles.to_frame("id")),
        "hypotheses": None if listed is None else _as_parquet(listed.to_frame("id")),
        "agreed": None if version.agreed is None else _as_parquet(version.agreed),
    }
    return {name: array for name, array in arrays.items() if array is not None}


def _table_of(about: dict[str, Any], arrays: Any) -> FromTable:
    if fields := about["products"]:
        names = {key: tuple(fields[key]) for key in ("features", "labels")}
        about = about | {"products": Products(**fields | names | {"matrix": arrays["matrix"]})}
    return FromTable(**about)


def _version_of(arrays: Any) -> DatasetVersion:
    def table(name: str) -> pl.DataFrame | None:
        if name not in arrays:
            return None
        return pl.read_parquet(arrays[name].tobytes())

    about, ids, listed = json.loads(arrays["about"].tobytes()), table("ids"), table("hypotheses")
    if about["format"] != FORMAT:
        raise ValueError(f"it has format {about['format']}")
    effects = None
    if (rows := table("listed")) is not None:
        survey = Survey(**about["survey"] | {"columns": tuple(about["survey"]["columns"])})
        effects = SiteEffects(rows, {name: arrays[name] for name in survey.columns}, survey)
    dataset = Dataset(
        arrays["values"],
        None if ids is None else ids["id"],
        kind=of_stated_name(about.get("kind"), about["origin"]["knockoffs"]),
        effects=effects,
        table=_table_of(about["table"], arrays) if "table" in about else None,
        origin=Origin(**about["origin"]),
        doubts=dict.fromkeys(about["doubts"], ""),
        shown=arrays.get("shown"),
        kept=table("kept"),
        alleles=None if (alleles := table("alleles")) is None else alleles["id"],
        unused_names=about["unused_names"],
        strata=Strata(tuple(about["strata"]), arrays["strata"]) if "strata" in arrays else None,
    )
    return DatasetVersion(dataset, None if listed is None else listed["id"], agreed=table("agreed"))


class VersionStore:
    """One .npz file for each dataset and snapshot, which only the node's own user may read.

    An empty .ended file stands for each text file whose last line has been seen to end.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._turns = folder, Turns()
        with suppress(OSError):
            for partial in folder.glob(".*.partial"):  # A kill must leave no copy of the data.
                partial.unlink()

    def close(self) -> None:
        """A loading may outlast its node, and must then leave the folder to the next one."""
        self._turns.close()

    def _path(self, dataset: str, snapshot: int) -> Path:
        return self.folder / f"{hashed(dataset.encode())}-{run_id(snapshot)}.npz"

    def _mark(self, file: Path) -> Path:
        return self.folder / f"{hashed(bytes(file))}.ended"

    def was_ended(self, file: Path) -> bool:
        return self._mark(file).exists()

    def note_ended(self, file: Path) -> None:
        # Where this fails, saving the copy has failed too, and has said so.
        with suppress(OSError, RunError), self._turns.take(None):
            self._mark(file).touch(PRIVATE)

    def save(self, dataset: str, version: DatasetVersion) -> None:
        try:
            with suppress(RunError), self._turns.take(None):
                self.folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
                with replacing(self._path(dataset, version.snapshot), PRIVATE) as stream:
                    np.savez(stream, **_arrays_of(version))
        except OSError as error:
            risk = "If its file changes, a late decision cannot be applied."
            what = f"the dataset {dataset!r} in {self.folder}"
            log.warning("Cannot keep a copy of %s: %s. %s", what, error, risk)

    def load(self, dataset: str, snapshot: int) -> DatasetVersion | None:
        path = self._path(dataset, snapshot)
        try:
            with np.load(path, allow_pickle=False) as arrays:
                version = _version_of(arrays)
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
        """The folder is listed first, so a copy that is saved meanwhile stays."""
        with suppress(OSError, RunError), self._turns.take(None):
            found = set(self.folder.glob("*.npz"))
            for path in found.difference(self._path(*version) for version in wanted()):
                path.unlink(missing_ok=True)
