"""The sealed sum `level-counts`, for hypotheses that all sites share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import IdsError, ProtocolError, WrongMethodError
from starfdr_common.base.ids import ids_digest, row_numbers
from starfdr_common.base.lazy import pl
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.effects import agreed_list, row_list
from starfdr_common.kinds.signed import SIGNED, messages_pb2
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.stats.level_counts import LEVELS, counts_of
from starfdr_common.protocol.seal_keys import SealKeyOptions
from starfdr_common.protocol.sums import OnTheList, SumQuestion, coarse
from starfdr_common.stats.levels import MEDIAN_LEVELS
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1.study_pb2 import SiteFacts


@dataclass(frozen=True)
class LevelCounts(SumQuestion[Ints]):
    """Ask for each hypothesis's level. The total counts sites, in shape (hypotheses, levels)."""

    name = "level-counts"
    parameters_type = messages_pb2.LevelCounts
    reveals = "for each hypothesis, its sign and which of 7 levels its size has"
    could_give = reveals
    sum_shows = (
        "the levels that the sites have for each hypothesis, though not whose they are. Where "
        "all sites agree on a sign or a level, that is each one's"
    )
    tells_rows = True
    takes = (SIGNED,)
    step = "counts of levels"
    approval_shows = "every row's id and any effect allele, and roughly the share of zeros"
    flags = ("held_by",)

    @classmethod
    def facts_of(cls, version: DatasetVersion, options: SealKeyOptions, sites: int) -> SiteFacts:
        dataset = _signed(version)
        if dataset.has_fixed_labels:
            raise WrongMethodError(
                "Its targets and decoys cannot be combined across sites by id. Have the study "
                "proposed with --method exact-bc."
            )
        if version.repeated_id is not None:
            raise IdsError(
                f"It has the id {version.repeated_id[:60]!r} twice. Keep one row for each "
                "hypothesis."
            )
        if version.view(True, "").duplicate_ids:
            raise IdsError("Several of its rows have no id. Name them, or take them out.")
        listed, rows = _held(version), len(dataset.values)
        return SiteFacts(
            usable=round(coarse(1000 * version.by_row.ranked.size / rows)),
            listed=len(listed),
            numbered=0 if ids_digest(listed["id"]) else len(listed),
        )

    @classmethod
    def own_list(cls, version: DatasetVersion) -> bytes:
        return row_list.serialized(_held(version))

    @classmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: SealKeyOptions) -> Self:
        return cls()

    def caveat(self) -> str:
        return "All sites weigh alike, so it finds far less where only a few carry signal."

    @classmethod
    def on_list(cls, version: DatasetVersion, data: bytes, size: int) -> DatasetVersion:
        """Keep only the rows that it has approved, whichever others the list may name."""
        agreed, rows = row_list.parsed_list(data, size), _held_rows(version)
        if agreed["id"].is_duplicated().any():
            raise ProtocolError("its list holds an id twice")
        return DatasetVersion(version.dataset.at(rows), agreed["id"], agreed=agreed)

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        view = version.view(True, node)
        if version.agreed is not None:
            return OnTheList(view, data=row_list.serialized(version.agreed))
        is_unchecked = _signed(version).alleles is not None
        return OnTheList(view, doubts=["alleles-unchecked"] * is_unchecked)

    def list_facts(self, listed: OnTheList) -> bytes:
        return agreed_list.described(listed.data) if listed.data else b""

    def doubts(self, found: list[str], view: View) -> list[str]:
        """Drop the note on ids beyond the list, which the study's own warning counts."""
        return [doubt for doubt in found if doubt != "some-ids-unlisted"]

    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        return self.counts(listed.view)

    def counts(self, statistics: Statistics) -> Ints:
        return counts_of(statistics.quantizing(MEDIAN_LEVELS, "median")(statistics.values))

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return size * len(LEVELS), nodes

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        counts = sums.reshape(-1, len(LEVELS))
        if counts.sum(axis=1).max(initial=0) > nodes:
            raise ProtocolError("a hypothesis has more levels than there are sites")
        return counts


def _signed(version: DatasetVersion) -> SignedDataset:
    assert isinstance(version.dataset, SignedDataset)
    return version.dataset


def _held_rows(version: DatasetVersion) -> Ints:
    """Return the rows that a site offers, in the order by id: all, or those of its `hypotheses`."""
    rows = version.view(True, "").rows
    return np.arange(len(version.dataset.values)) if rows is None else rows[rows >= 0]


def _held(version: DatasetVersion) -> pl.DataFrame:
    """Return the ids of `_held_rows`, with any effect alleles."""
    dataset = _signed(version)
    ids = row_numbers(len(dataset.values)) if dataset.ids is None else dataset.ids
    alleles = {} if dataset.alleles is None else {"effect_allele": dataset.alleles}
    return pl.DataFrame({"id": ids, **alleles})[_held_rows(version)]
