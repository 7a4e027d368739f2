"""A node's data in the two orders that runs use: by row, and by id."""

from __future__ import annotations

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import Cells
from starfdr_common.base.ids import (
    agreed_order,
    digest_of_rows,
    ids_digest,
    places_in_any_spelling,
    row_numbers,
    text_digest,
)
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import log
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.wording import with_example
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class View(Statistics):
    """A dataset's statistics in the order of a run.

    `rows` gives each one's row in the dataset, or -1 for an agreed hypothesis that the dataset
    lacks. `unlisted` counts the dataset's rows that are not among the agreed hypotheses.
    """

    dataset: Dataset
    ids: pl.Series | None
    rows: Ints | None = None
    ids_digest: bytes = b""
    duplicate_ids: bool = False
    unlisted: int = 0

    def ids_at(self, places: Ints) -> Cells:
        """Return the ids at these places, or the row numbers from 1 where there are none."""
        return self.dataset.ids_at(places) if self.ids is None else self.ids.gather(places)

    def shown_at(self, places: Ints) -> Floats:
        """Return the statistics as outputs show them, which for scores is the user's own."""
        shown = self.dataset.shown
        if shown is None:
            return self.values[places]
        return shown[places] if self.rows is None else np.append(shown, 0.0)[self.rows[places]]

    @property
    def size(self) -> int:
        return len(self.values) if self.dataset.kind.is_listed else super().size

    @cached_property
    def described_order(self) -> pb.OpenResponse:
        return self.dataset.describe_order(self.rows)

    def kept_at(self, places: Ints) -> dict[str, Cells]:
        """Return the columns of `--keep` at these places, empty where the node lacks the row."""
        if self.dataset.kept is None:
            return {}
        rows = pl.Series(places if self.rows is None else self.rows[places])
        wanted = rows if self.rows is None else rows.set(rows < 0, None)
        return {column.name: column.gather(wanted).fill_null("") for column in self.dataset.kept}


class DatasetVersion:
    """One immutable version of a dataset. Its digest, the `snapshot`, pins a run to it."""

    def __init__(
        self,
        dataset: Dataset,
        hypotheses: pl.Series | None = None,
        *,
        is_local: bool = False,
        agreed: pl.DataFrame | None = None,
    ) -> None:
        """Rank and hash a dataset. `hypotheses` are the ids that all sites agreed on, if any.

        A file that `is_local` is the analyst's own, so the order of its rows is no secret. `agreed`
        holds the `hypotheses` with their further columns, for a masked sum of listed rows. The
        caller sets `second` where the table is served as a second kind of data too.
        """
        self.second: DatasetVersion | None = None
        self.agreed, self._values_as_read = agreed, dataset.values  # Also those that are unlisted.
        if not is_local:
            dataset, hypotheses = dataset.as_served(hypotheses)
        self.dataset, self.hypotheses = dataset, hypotheses
        self._lock = threading.Lock()
        self._by_id: View | None = None
        # Listed rows are asked for by their places, so they need no ranks.
        ranked = Ranked(np.empty(0) if dataset.kind.is_listed else dataset.values)
        self.by_row = View(dataset.values, ranked, dataset, dataset.ids, strata=dataset.strata)
        self.size = self.by_row.size
        digest, listed = (
            hashlib.sha256(),
            b"-" if hypotheses is None else text_digest(hypotheses.sort()),
        )
        for part in chain(
            dataset.first_digest_parts(is_local=is_local),
            [listed],
            dataset.digest_parts(is_local=is_local),
        ):
            digest.update(part)
        if agreed is not None:
            digest.update(digest_of_rows(agreed))
        self.snapshot = int.from_bytes(digest.digest()[:8])
        self.repeated_id, self.names_digest = dataset.repeated_id(), dataset.names_digest()
        self._doubts_of_kind = dataset.doubts_about(self.by_row)

    @property
    def numbers_digest(self) -> str:
        return self.dataset.numbers_digest(self._values_as_read)

    @property
    def readings(self) -> list[DatasetVersion]:
        """Itself, and then its table as a second kind if that is served too."""
        return [self, self.second] if self.second else [self]

    @property
    def rows(self) -> int:
        """Its size for a seal. It counts missing p-values too, whose number the data decides."""
        return len(self.dataset.values)

    def doubts(self, by_id: View | None = None, *, by_strata: bool = True) -> list[str]:
        """Return the codes of all signs that these statistics are not what a method assumes.

        `by_id` is its view in a run that matches hypotheses by id. `by_strata` says whether the run
        uses its strata.
        """
        unlisted, size = by_id.unlisted if by_id else 0, len(self.dataset.values)
        is_matched = by_id is not None or self.dataset.kind.is_listed
        checks = {
            "repeated-ids": not is_matched and self.repeated_id is not None,
            "matched-by-row": by_id is not None and self.dataset.unused_names,
            "some-ids-unlisted": 0 < unlisted < size,
            "all-ids-unlisted": 0 < unlisted == size,
        }
        bears = {
            "strata-follow-signs": by_strata,
            "dates": is_matched,
            "matched-by-row": is_matched,
        }
        found = dict.fromkeys([*self.dataset.doubts, *self._doubts_of_kind])
        found |= dict.fromkeys(doubt for doubt, holds in checks.items() if holds)
        return [doubt for doubt in found if bears.get(doubt, True)]

    @property
    def evidence(self) -> dict[str, str]:
        """What the file shows of each doubt. It names rows and ids, so it stays at the site."""
        repeated = with_example("", self.repeated_id).lstrip()
        return {**self.dataset.doubts, "repeated-ids": repeated}

    def view(self, by_id: bool, name: str) -> View:
        """Return its rows in the order of a run. Listed rows have only one order."""
        is_numbered = self.dataset.ids is None and self.hypotheses is None
        if not by_id or is_numbered or self.dataset.kind.is_listed:
            return self.by_row
        with self._lock:
            if self._by_id is None:
                self._by_id = self._align(name)
            return self._by_id

    def _align(self, name: str) -> View:
        """Return its statistics in the order by id that all sites share."""
        values, held_ids = self.dataset.values, self.dataset.ids
        held_ids = row_numbers(len(values)) if held_ids is None else held_ids
        if held_ids.n_unique() < len(held_ids):
            # Callers are told no ids, so the example goes to the site's own log.
            log.warning(
                "Node %r has the id %r twice.", name, held_ids.filter(held_ids.is_duplicated())[0]
            )
            # No run goes on from here. It has its usual size, which masks do not hide.
            ids = held_ids if self.hypotheses is None else self.hypotheses
            zeros, rows = np.zeros(len(ids)), np.full(len(ids), -1)
            return View(zeros, Ranked(zeros), self.dataset, ids, rows, duplicate_ids=True)
        if self.hypotheses is None:
            rows = agreed_order(held_ids)
            ids = held_ids[rows]
            return View(values[rows], self.by_row.ranked, self.dataset, ids, rows, ids_digest(ids))
        ids = self.hypotheses.gather(agreed_order(self.hypotheses))
        rows = places_in_any_spelling(ids, held_ids).astype(np.int64)
        unlisted = len(held_ids) - int((rows >= 0).sum())
        aligned = np.append(values, self.dataset.kind.of_values.missing)[rows]
        digest = ids_digest(ids)
        return View(aligned, Ranked(aligned), self.dataset, ids, rows, digest, unlisted=unlisted)
