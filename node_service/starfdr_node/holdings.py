"""A node's data in the two orders that runs use: by row, and by id."""

from __future__ import annotations

import hashlib
import logging
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from starfdr_common.arrays import Floats, Ints
from starfdr_common.ids import agreed_order, ids_digest, row_numbers, text_digest
from starfdr_common.stats.levels import Quantizer, levels_by_edges, uniform_levels
from starfdr_common.stats.ranked import Ranked
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.dataset import Dataset

if TYPE_CHECKING:
    from collections.abc import Callable

    import polars as pl

log = logging.getLogger("starfdr")

# With symmetric nulls, this many values of one sign have a chance of one in a million.
MANY_OF_ONE_SIGN = 20


@dataclass(frozen=True)
class View:
    """Statistics in the order of a run. `rows` maps them to the dataset, with -1 for none."""

    values: Floats
    ranked: Ranked
    ids: pl.Series | None
    rows: Ints | None = None
    ids_digest: bytes = b""
    duplicate_ids: bool = False
    unlisted: int = 0

    @property
    def has_zeros(self) -> bool:
        return self.ranked.size < len(self.values)

    @cached_property
    def distinct_magnitudes(self) -> int:
        magnitudes = self.ranked.magnitudes
        return int(np.count_nonzero(magnitudes[1:] != magnitudes[:-1])) + bool(len(magnitudes))

    def quantizing(self, q: int, quantizer: Quantizer) -> Callable[[Floats], Ints]:
        """The function from any of these values to their signed levels."""
        if quantizer == "uniform":
            return lambda values: uniform_levels(values, self.ranked.largest, q)
        edges = self.ranked.magnitude_at(self.ranked.group_cuts(q))
        return lambda values: levels_by_edges(values, edges)

    def ids_at(self, places: Ints) -> list[str]:
        if self.ids is None:
            return [str(place + 1) for place in places.tolist()]
        return self.ids.gather(places).to_list()


class Holdings:
    """Everything that a node knows. It never changes, which is what pins a run to a snapshot."""

    def __init__(self, dataset: Dataset, hypotheses: pl.Series | None = None) -> None:
        self.dataset = dataset
        self._hypotheses = hypotheses
        self._lock = threading.Lock()
        self._by_id: View | None = None
        self.by_row = View(dataset.values, Ranked(dataset.values), dataset.ids)
        digest = hashlib.sha256(dataset.values.data)
        for ids in (dataset.ids, None if hypotheses is None else hypotheses.sort()):
            digest.update(b"-" if ids is None else text_digest(ids))
        self.snapshot = int.from_bytes(digest.digest()[:8])

    def doubts(self, by_id: View | None = None) -> list[pb.Doubt.ValueType]:
        """Signs that these statistics are not what the methods assume."""
        ranked = self.by_row.ranked
        many = ranked.size >= MANY_OF_ONE_SIGN
        unlisted, size = by_id.unlisted if by_id else 0, len(self.dataset.values)
        checks = {
            pb.DOUBT_NO_NEGATIVES: many and not ranked.negatives,
            pb.DOUBT_NO_POSITIVES: many and not ranked.positives,
            pb.DOUBT_MULTIPLE_KNOCKOFFS: self.dataset.multiple_knockoffs,
            pb.DOUBT_MATCHED_BY_ROW: by_id is not None and self.dataset.unused_names,
            pb.DOUBT_SOME_IDS_UNLISTED: 0 < unlisted < size,
            pb.DOUBT_ALL_IDS_UNLISTED: 0 < unlisted == size,
        }
        return [doubt for doubt, holds in checks.items() if holds]

    def view(self, by_id: bool, name: str) -> View:
        if not by_id or (self.dataset.ids is None and self._hypotheses is None):
            return self.by_row
        with self._lock:
            if self._by_id is None:
                self._by_id = self._align(name)
            return self._by_id

    def _align(self, name: str) -> View:
        import polars as pl

        values, own = self.dataset.values, self.dataset.ids
        own = row_numbers(len(values)) if own is None else own
        if own.n_unique() < len(own):
            # Callers are told no ids, so the example goes to the site's own log.
            log.warning("Node %r has the id %r twice.", name, own.filter(own.is_duplicated())[0])
            return View(values, self.by_row.ranked, own, duplicate_ids=True)
        if self._hypotheses is None:
            rows = agreed_order(own)
            return View(values[rows], self.by_row.ranked, own[rows], rows, ids_digest(own[rows]))
        ids = self._hypotheses.gather(agreed_order(self._hypotheses))
        held = own.to_frame("id").with_row_index("row")
        joined = ids.to_frame("id").join(held, on="id", how="left", maintain_order="left")
        rows = joined["row"].cast(pl.Int64).fill_null(-1).to_numpy()
        unlisted = len(own) - int((rows >= 0).sum())
        aligned = np.append(values, 0.0)[rows]
        return View(aligned, Ranked(aligned), ids, rows, ids_digest(ids), unlisted=unlisted)
