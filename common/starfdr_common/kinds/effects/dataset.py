"""A node's effects. Only the usable rows of its file are held."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.cells import Cells, compacted
from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import places_in_any_spelling, text_digest
from starfdr_common.base.lazy import pl
from starfdr_common.base.shelf import ShelvedArrays, ShelvedTexts
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.effects.left_out import in_words, unexpected
from starfdr_common.kinds.effects.row_list import serialized_list
from starfdr_common.kinds.effects.stats.pooling import log_p_of
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.effects.stats.variants import (
    ALLELES,
    SiteList,
    as_enum,
    distinct_ids,
    in_order,
)
from starfdr_common.kinds.p_values.stats.bh import looks_filtered
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN

_NEAR_ZERO = 0.1  # A z below this has a p-value above 0.9.
_ROWS_TO_SHELVE = 100_000

# Stored decisions name a snapshot, so the text that it hashes must never change.
_SURVEY_FIELDS = (
    "columns has_derived_se is_numbered left_out n inflation inflation_by_se has_larger_p_values "
    "list_digest list_bytes"
)


@dataclass(frozen=True, eq=False)
class EffectsDataset(Dataset):
    """A site's effects with their standard errors. Its `values` are their z."""

    effects: SiteEffects = field(kw_only=True)

    @property
    def kind(self) -> DataKind:
        return EFFECTS

    @property
    def site_list(self) -> SiteList:
        return self.effects.listed

    def shelved(self) -> Dataset:
        return ShelvedEffects.of(self) if len(self.values) >= _ROWS_TO_SHELVE else self

    def doubts_about(self, view: View) -> list[str]:
        return _doubts_about(self.values)

    def repeated_id(self) -> str | None:
        return self.effects.repeated_id

    def names_digest(self) -> bytes:
        return b""

    def left_out_in_words(self) -> str:
        return in_words(unexpected(self.effects.survey.left_out))

    def as_served(self, hypotheses: pl.Series | None) -> tuple[Dataset, None]:
        """Keep only any agreed ids, and sort them: a file's order could show how its rows rank."""
        effects, ids = self.effects, self.effects.listed["id"]
        if hypotheses is None:
            rows = in_order(effects.listed)
        else:
            held = np.flatnonzero((places := places_in_any_spelling(ids, hypotheses)) >= 0)
            as_listed = hypotheses.gather(places.clip(min=0)).alias("id")
            effects = replace(effects, listed=effects.listed.with_columns(as_listed))
            rows = held[in_order(effects.listed[held])]
            if not len(rows):
                raise InputError(
                    "None of the ids is in --hypotheses. Check --id, and the ids' spelling and "
                    "case."
                )
        effects = effects.at(rows).noting("unlisted", len(ids) - len(rows))
        served = replace(
            self,
            values=effects.numbers["z"],
            ids=distinct_ids(effects.listed),
            rows=None if self.rows is None else self.rows[rows],
            kept=None if self.kept is None else self.kept[rows],
            effects=effects,
        )
        return served, None

    def prepare_answers(self) -> None:
        serialized_list(self.effects)

    def _values_digest(self) -> bytes:
        return hashlib.sha256(self.values.data).digest()

    def first_digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        yield from (
            [self._values_digest()] if is_local else super().first_digest_parts(is_local=False)
        )

    def digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Add its survey and its columns. A local file is known well enough by its z and survey."""
        yield from super().digest_parts(is_local=is_local)
        survey, numbers = self.effects.survey, self.effects.numbers
        described = (f"{name}={getattr(survey, name)!r}" for name in _SURVEY_FIELDS.split())
        yield f"Survey({', '.join(described)})".encode()
        if is_local:
            return
        for name in sorted(numbers.keys() - {"z"}):
            yield np.ascontiguousarray(numbers[name]).data
        for column in self.effects.listed.drop("id"):
            yield text_digest(column) if column.dtype == pl.String else column.to_numpy().tobytes()

    def stored(self) -> Stored:
        survey = {k: v for k, v in vars(self.effects.survey).items() if k != "list_digest"}
        return Stored({"survey": survey}, {**self.effects.numbers}, {"listed": self.effects.listed})

    @classmethod
    def stored_fields(cls, stored: Stored) -> dict[str, Any]:
        fields = stored.about["survey"]
        survey = Survey(**fields | {"columns": tuple(fields["columns"])})
        numbers = {name: stored.arrays[name] for name in survey.columns}
        return {"effects": SiteEffects(stored.frames["listed"], numbers, survey)}

    def counts(self, view: View) -> dict[str, int]:
        return {
            "positive": int((self.values > 0).sum()),
            "negative": int((self.values < 0).sum()),
            "left_out": sum(self.effects.survey.left_out.values()),
        }

    def remark(self) -> str:
        return "Each row's statistic is its z."


class _ShelvedList:
    """A site's list on disk. Alleles are kept as their numbers."""

    def __init__(self, listed: pl.DataFrame) -> None:
        self.columns, self._size, self.ids = listed.columns, len(listed), ShelvedTexts(listed["id"])
        others = [as_enum(one) if one.name in ALLELES else one for one in listed.drop("id")]
        self._kinds = {one.name: one.dtype for one in others}
        arrays = {one.name: one.to_physical().to_numpy() for one in others}
        self._arrays = ShelvedArrays(arrays) if arrays else {}

    def get_column(self, name: str) -> pl.Series:
        if name == "id":
            return self.ids.load()
        if isinstance(kind := self._kinds[name], pl.Enum):
            return kind.categories.cast(kind).gather(self._arrays[name])
        return pl.Series(name, self._arrays[name])

    def __len__(self) -> int:
        return self._size


@dataclass(frozen=True, eq=False, kw_only=True)
class ShelvedEffects(EffectsDataset):
    """A large local file's effects, on disk. A run of many then has one in memory at a time.

    Its `effects` have their numbers there, and an empty list. Its ids are given only by `ids_at`.
    """

    shelved_list: _ShelvedList
    shelved_ids: ShelvedTexts
    digest: bytes
    own_doubts: list[str]

    @classmethod
    def of(cls, whole: EffectsDataset) -> ShelvedEffects:
        assert whole.ids is not None
        listed, numbers = whole.effects.listed, ShelvedArrays(whole.effects.numbers)
        shelved, rows = _ShelvedList(listed), None
        if whole.rows is not None and whole.rows[-1] >= len(listed):  # Some rows were left out.
            rows = ShelvedArrays({"rows": whole.rows})["rows"]
        changes = {"values": numbers["z"], "ids": None, "rows": rows}
        changes["effects"] = replace(whole.effects, listed=listed.clear(), numbers=numbers)
        return cls(
            **vars(whole) | changes,
            shelved_list=shelved,
            shelved_ids=shelved.ids if whole.ids.equals(listed["id"]) else ShelvedTexts(whole.ids),
            digest=whole._values_digest(),
            own_doubts=_doubts_about(whole.values),
        )

    @property
    def site_list(self) -> SiteList:
        return self.shelved_list

    def ids_at(self, rows: Ints) -> Cells:
        return compacted(self.shelved_ids.load().gather(rows))

    def _values_digest(self) -> bytes:
        return self.digest

    def doubts_about(self, view: View) -> list[str]:
        return self.own_doubts


def _doubts_about(z: Floats) -> list[str]:
    found, sizes = [], np.abs(z)
    if sizes.min() > _NEAR_ZERO and looks_filtered(np.exp(log_p_of(sizes, 0)), len(sizes)):
        found.append("filtered")
    positives, negatives = np.count_nonzero(z > 0), np.count_nonzero(z < 0)
    if positives + negatives >= MANY_OF_ONE_SIGN and not (positives and negatives):
        found.append("one-sign")
    return found


def list_of(dataset: Dataset) -> SiteList:
    """Return the list of a dataset that a run has already accepted as of this kind."""
    assert isinstance(dataset, EffectsDataset)
    return dataset.site_list


def effects_of(dataset: Dataset) -> SiteEffects:
    """Return the effects of a dataset that a run has already accepted as of this kind."""
    assert isinstance(dataset, EffectsDataset)  # A node with another kind has refused by now.
    return dataset.effects


DATASET = EffectsDataset
