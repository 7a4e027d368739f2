"""A node's effects. Only the usable rows of its file are held."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import agreed_order, places_in_any_spelling, text_digest
from starfdr_common.base.lazy import pl
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.effects import EFFECTS
from starfdr_common.kinds.effects.left_out import in_words, unexpected
from starfdr_common.kinds.effects.row_list import serialized_list
from starfdr_common.kinds.effects.stats.pooling import log_p_of
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.p_values.stats.bh import looks_filtered
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN

_NEAR_ZERO = 0.1  # A z below this has a p-value above 0.9.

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

    def doubts_about(self, view: View) -> list[str]:
        found, sizes = [], np.abs(self.values)
        if sizes.min() > _NEAR_ZERO and looks_filtered(np.exp(log_p_of(sizes, 0)), len(sizes)):
            found.append("filtered")
        positives, negatives = np.count_nonzero(self.values > 0), np.count_nonzero(self.values < 0)
        if positives + negatives >= MANY_OF_ONE_SIGN and not (positives and negatives):
            found.append("one-sign")
        return found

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
            rows = agreed_order(ids)
        else:
            held = np.flatnonzero((places := places_in_any_spelling(ids, hypotheses)) >= 0)
            as_listed = hypotheses.gather(places.clip(min=0)).alias("id")
            effects = replace(effects, listed=effects.listed.with_columns(as_listed))
            rows = held[agreed_order(as_listed.gather(held))]
            if not len(rows):
                raise InputError(
                    "None of the ids is in --hypotheses. Check --id, and the ids' spelling and "
                    "case."
                )
        effects = effects.at(rows).noting("unlisted", len(ids) - len(rows))
        served = replace(
            self,
            values=effects.numbers["z"],
            ids=effects.listed["id"],
            rows=None if self.rows is None else self.rows[rows],
            kept=None if self.kept is None else self.kept[rows],
            effects=effects,
        )
        return served, None

    def prepare_answers(self) -> None:
        serialized_list(self.effects)

    def digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Add its survey and its columns. A local file's list of rows is never sent, or hashed."""
        yield from super().digest_parts(is_local=is_local)
        survey, numbers = self.effects.survey, self.effects.numbers
        described = (f"{name}={getattr(survey, name)!r}" for name in _SURVEY_FIELDS.split())
        yield f"Survey({', '.join(described)})".encode()
        for name in sorted(numbers.keys() - {"z"}):
            yield np.ascontiguousarray(numbers[name]).data
        for column in () if is_local else self.effects.listed.drop("id"):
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


def effects_of(dataset: Dataset) -> SiteEffects:
    """Return the effects of a dataset that a run has already accepted as of this kind."""
    assert isinstance(dataset, EffectsDataset)  # A node with another kind has refused by now.
    return dataset.effects


DATASET = EffectsDataset
