"""A node's data in the two orders that runs use: by row, and by id."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import Cells
from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import (
    NO_IDS,
    agreed_order,
    ids_digest,
    is_repeated,
    names_digest,
    places_in_any_spelling,
    row_numbers,
    text_digest,
)
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import log
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.doubts import for_the_site, with_example
from starfdr_common.kinds.effects.left_out import in_words, unexpected
from starfdr_common.kinds.effects.stats.site import SiteEffects
from starfdr_common.kinds.signed import symmetry_checks as doubting
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.protocol.agreed_list import digest_of_rows
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

# Stored decisions name a snapshot, so the text that it hashes must never change.
_SURVEY_FIELDS = (
    "columns has_derived_se is_numbered left_out n inflation inflation_by_se has_larger_p_values "
    "list_digest list_bytes"
)
_PRODUCTS_FIELDS = "features rows freedom missing rare outcome labels covariates"


@dataclass(frozen=True)
class View(Statistics):
    """Statistics in the order of a run. `rows` maps them to the dataset, with -1 for none."""

    dataset: Dataset
    ids: pl.Series | None
    rows: Ints | None = None
    ids_digest: bytes = b""
    duplicate_ids: bool = False
    unlisted: int = 0

    def ids_at(self, places: Ints) -> Cells:
        return places + 1 if self.ids is None else self.ids.gather(places)

    def shown_at(self, places: Ints) -> Floats:
        """The statistics as outputs show them, which for scores is the user's own."""
        shown = self.dataset.shown
        if shown is None:
            return self.values[places]
        return shown[places] if self.rows is None else np.append(shown, 0.0)[self.rows[places]]

    @cached_property
    def alleles_digest(self) -> bytes:
        """Of the effect alleles in the run's order, or nothing unless every hypothesis has one."""
        alleles = self.dataset.alleles
        if alleles is None or (self.rows is not None and (self.rows < 0).any()):
            return b""
        ordered = alleles if self.rows is None else alleles.gather(self.rows)
        return b"" if (ordered == "").any() else text_digest(ordered)[:8]

    def kept_at(self, places: Ints) -> dict[str, Cells]:
        """The columns of `--keep`, empty for a hypothesis that the node lacks."""
        if self.dataset.kept is None:
            return {}
        rows = pl.Series(places if self.rows is None else self.rows[places])
        wanted = rows if self.rows is None else rows.set(rows < 0, None)
        return {own.name: own.gather(wanted).fill_null("") for own in self.dataset.kept}


class DatasetVersion:
    """One version of a dataset. It never changes, which is what pins a run to a snapshot."""

    def __init__(
        self,
        dataset: Dataset,
        hypotheses: pl.Series | None = None,
        *,
        is_local: bool = False,
        agreed: pl.DataFrame | None = None,
    ) -> None:
        """A file that `is_local` is the analyst's own, so the order of its rows is no secret.

        `agreed` holds the `hypotheses` with any alleles and places, for masked sums of effects.
        `as_effects` is set where a table of p-values is served as effects too.
        """
        self.as_effects: DatasetVersion | None = None
        self.agreed, self.values_as_read = agreed, dataset.values  # Also those that are unlisted.
        if dataset.effects and not is_local:
            dataset, hypotheses = _as_listed(dataset, dataset.effects, hypotheses), None
        self.dataset, self.hypotheses = dataset, hypotheses
        self._lock = threading.Lock()
        self._by_id: View | None = None
        strata, effects = dataset.strata, dataset.effects
        ranked = Ranked(np.empty(0) if effects else dataset.values)
        self.by_row = View(
            dataset.values,
            ranked,
            dataset,
            dataset.ids,
            strata=strata,
            effects=effects,
            products=dataset.table.products if dataset.table else None,
        )
        self.size = self.by_row.size
        digest = hashlib.sha256(dataset.values.data)
        for ids in (dataset.ids, None if hypotheses is None else hypotheses.sort()):
            digest.update(b"-" if ids is None else text_digest(ids))
        if dataset.origin.knockoffs > 1:
            digest.update(b"%d" % dataset.origin.knockoffs)
        digest.update((dataset.kind.stated_name or "").encode())
        if strata:
            digest.update(repr(strata.names).encode())
            digest.update(strata.of_rows.data)
        if effects:
            _add_effects(digest.update, effects, with_list=not is_local)
        if agreed is not None:
            digest.update(digest_of_rows(agreed))
        if products := self.by_row.products:
            _add_products(digest.update, products)
        self.snapshot = int.from_bytes(digest.digest()[:8])
        self.repeated_id = effects.repeated_id if effects else self._find_repeated_id()
        self.names_digest = b"" if dataset.origin.labelled or effects else names_digest(dataset.ids)
        self._doubts_of_kind = doubting.CHECKS[dataset.source_kind](dataset.origin, self.by_row)

    @property
    def readings(self) -> list[DatasetVersion]:
        """Itself, and then its table as effects if that is served too."""
        return [self, self.as_effects] if self.as_effects else [self]

    @property
    def rows(self) -> int:
        """Its size for a seal. It counts missing p-values too, whose number the data decides."""
        return len(self.dataset.values)

    def _find_repeated_id(self) -> str | None:
        """An id that stands twice. A decoy may share its target's, and is never a discovery."""
        ids = self.dataset.ids
        if ids is None:
            return None
        if self.dataset.origin.labelled:
            ids = ids.filter(self.dataset.values > 0)
        elif self.size < len(ids):
            ids = ids.filter(~np.isnan(self.dataset.values))
        repeated = ids.filter(is_repeated(ids))
        repeated = repeated.filter(~repeated.is_in(NO_IDS))
        return repeated[0] if len(repeated) else None

    def doubts(
        self, by_id: View | None = None, *, by_strata: bool = True
    ) -> list[pb.Doubt.ValueType]:
        """Signs that these statistics are not what the methods assume."""
        unlisted, size = by_id.unlisted if by_id else 0, len(self.dataset.values)
        is_matched = by_id is not None or self.dataset.effects is not None
        checks = {
            pb.DOUBT_REPEATED_IDS: not is_matched and self.repeated_id is not None,
            pb.DOUBT_ONLY_ZEROS: self.dataset.source_kind.has_signs
            and 0 < size == self.by_row.ranked.zeros,
            pb.DOUBT_PAIRED: self.dataset.origin.paired,
            pb.DOUBT_MATCHED_BY_ROW: by_id is not None and self.dataset.unused_names,
            pb.DOUBT_SOME_IDS_UNLISTED: 0 < unlisted < size,
            pb.DOUBT_ALL_IDS_UNLISTED: 0 < unlisted == size,
        }
        bears = {
            pb.DOUBT_STRATA_FOLLOW_SIGNS: by_strata,
            pb.DOUBT_DATES: is_matched,
            pb.DOUBT_MATCHED_BY_ROW: is_matched,
            pb.DOUBT_NO_NEGATIVES: pb.DOUBT_LIKE_P_VALUES not in self.dataset.doubts,
        }
        found = dict.fromkeys([*self.dataset.doubts, *self._doubts_of_kind])
        found |= dict.fromkeys(doubt for doubt, holds in checks.items() if holds)
        return [doubt for doubt in found if bears.get(doubt, True)]

    @property
    def evidence(self) -> dict[pb.Doubt.ValueType, str]:
        """What the file shows of each doubt. It names rows and ids, so it stays at the site."""
        repeated = with_example("", self.repeated_id).lstrip()
        return {**self.dataset.doubts, pb.DOUBT_REPEATED_IDS: repeated}

    def warnings(self) -> list[str]:
        """The doubts in words, for the node's own operator."""
        said = [for_the_site(doubt, self.evidence.get(doubt, "")) for doubt in self.doubts()]
        if self.dataset.effects and (left_out := unexpected(self.dataset.effects.survey.left_out)):
            said.append(with_example(f"it leaves out {in_words(left_out)}.", self.repeated_id))
        return said

    def view(self, by_id: bool, name: str) -> View:
        """Effects have one order only, since the center matches them."""
        is_numbered = self.dataset.ids is None and self.hypotheses is None
        if not by_id or is_numbered or self.dataset.effects:
            return self.by_row
        with self._lock:
            if self._by_id is None:
                self._by_id = self._align(name)
            return self._by_id

    def _align(self, name: str) -> View:
        values, own = self.dataset.values, self.dataset.ids
        own = row_numbers(len(values)) if own is None else own
        if own.n_unique() < len(own):
            # Callers are told no ids, so the example goes to the site's own log.
            log.warning("Node %r has the id %r twice.", name, own.filter(own.is_duplicated())[0])
            # No run goes on from here. It has its usual size, which masks do not hide.
            ids = own if self.hypotheses is None else self.hypotheses
            zeros, rows = np.zeros(len(ids)), np.full(len(ids), -1)
            return View(zeros, Ranked(zeros), self.dataset, ids, rows, duplicate_ids=True)
        if self.hypotheses is None:
            rows = agreed_order(own)
            ids = own[rows]
            return View(values[rows], self.by_row.ranked, self.dataset, ids, rows, ids_digest(ids))
        ids = self.hypotheses.gather(agreed_order(self.hypotheses))
        rows = places_in_any_spelling(ids, own).astype(np.int64)
        unlisted = len(own) - int((rows >= 0).sum())
        aligned = np.append(values, self.dataset.kind.missing)[rows]
        digest = ids_digest(ids)
        return View(aligned, Ranked(aligned), self.dataset, ids, rows, digest, unlisted=unlisted)


def _as_listed(dataset: Dataset, effects: SiteEffects, hypotheses: pl.Series | None) -> Dataset:
    """Only any agreed ids, and sorted. The order of a file could show how its p-values rank."""
    ids = effects.listed["id"]
    if hypotheses is None:
        rows = agreed_order(ids)
    else:
        held = np.flatnonzero((places := places_in_any_spelling(ids, hypotheses)) >= 0)
        as_listed = hypotheses.gather(places.clip(min=0)).alias("id")
        effects = replace(effects, listed=effects.listed.with_columns(as_listed))
        rows = held[agreed_order(as_listed.gather(held))]
        if not len(rows):
            raise InputError(
                "None of the ids is in --hypotheses. Check --id, and the ids' spelling and case."
            )
    effects = effects.at(rows).noting("unlisted", len(ids) - len(rows))
    return replace(
        dataset,
        values=effects.numbers["z"],
        ids=effects.listed["id"],
        rows=None if dataset.rows is None else dataset.rows[rows],
        kept=None if dataset.kept is None else dataset.kept[rows],
        effects=effects,
    )


def _add_effects(add: Callable[[Any], None], effects: SiteEffects, *, with_list: bool) -> None:
    """A change to any of these changes some answer. A local file's list is never sent."""
    described = (f"{name}={getattr(effects.survey, name)!r}" for name in _SURVEY_FIELDS.split())
    add(f"Survey({', '.join(described)})".encode())
    for name in sorted(effects.numbers.keys() - {"z"}):
        add(np.ascontiguousarray(effects.numbers[name]).data)
    if with_list:
        for column in effects.listed.drop("id"):
            add(text_digest(column) if column.dtype == pl.String else column.to_numpy().tobytes())


def _add_products(add: Callable[[Any], None], products: Products) -> None:
    """To five digits, since their last bits depend on the machine that added them up."""
    lengths = np.sqrt(products.matrix.diagonal())
    correlations = products.matrix / np.outer(lengths, lengths).clip(min=1e-300)
    add(repr([getattr(products, name) for name in _PRODUCTS_FIELDS.split()]).encode())
    add(" ".join(f"{length:.4e}" for length in lengths).encode())
    add((correlations.round(5) + 0.0).tobytes())
