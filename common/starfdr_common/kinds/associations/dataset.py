"""What a node holds of a table or a matrix whose associations it gives."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import json_format

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import IdsError, TooLittleDataError
from starfdr_common.base.ids import agreed_order, text_digest
from starfdr_common.base.lazy import cached_property, pl
from starfdr_common.base.text import counted, quoted
from starfdr_common.data.dataset import Dataset, Stored
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.kinds.associations import ASSOCIATIONS, answers, messages_pb2
from starfdr_common.kinds.associations.answers import Headcount
from starfdr_common.kinds.associations.fits import Fits
from starfdr_common.kinds.associations.names import Category, are_listed, column_of
from starfdr_common.kinds.associations.outline import Outline
from starfdr_common.kinds.associations.stats import sums
from starfdr_common.kinds.associations.stats.disclosure import may_leave
from starfdr_common.kinds.subjects.stats.products import LEAST_CELL

_FEWEST_ELSEWHERE = 4


class SheetRows(NamedTuple):
    """The names on a sample sheet that its matrix has, and those that it lacks."""

    origin: str = ""
    held: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class AssociationsDataset(Dataset):
    """Features with their sums. Its `values` are this site's own z, each feature by itself."""

    ids: pl.Series
    outline: Outline
    headcount: Headcount
    fits: Fits
    min_group: int | None = None
    sheet: SheetRows = SheetRows()
    stored_digest: str = ""  # The `digest` of a stored copy, which has no subjects.

    @property
    def kind(self) -> DataKind:
        return ASSOCIATIONS

    @property
    def raw_bits(self) -> int:
        return 64 * self.headcount.used * (len(self.values) + 1)

    @cached_property
    def digest(self) -> str:
        """A digest of the subjects' numbers, as they were read."""
        if (subjects := self.fits.subjects) is None:
            return self.stored_digest
        digest = hashlib.sha256(json.dumps([astuple(self.outline.model), self.fits.least]).encode())
        for array in (subjects.features, subjects.outcome, subjects.covariates, subjects.times):
            digest.update(b"" if array is None else np.nan_to_num(array, nan=np.inf).tobytes())
        return digest.hexdigest()

    @cached_property
    def listed(self) -> bytes:
        """Its ids, serialized."""
        return answers.serialized_ids(self.ids)

    @property
    def most_bytes(self) -> int:
        return answers.most_bytes(self.outline, self.listed, len(self.ids))

    def describe(self, asked: DataKind, *, is_masked: bool) -> bytes:
        facts = messages_pb2.Facts(most_bytes=0 if is_masked else self.most_bytes)
        return facts.SerializeToString()

    def check_sheet(self, elsewhere: Collection[str] | None) -> None:
        """Raise IdsError if its sheet lists samples that are neither here nor `elsewhere`.

        Where other sites' samples are not known, many absent ones are taken for theirs.
        """
        absent = [name for name in self.sheet.absent if name not in (elsewhere or ())]
        is_shared = len(absent) >= max(_FEWEST_ELSEWHERE, 2 * self.headcount.unlisted + 1)
        if absent and not (elsewhere is None and is_shared):
            raise IdsError(
                f"{self.sheet.origin} lists {counted(len(absent), 'sample')} that no matrix has: "
                f"{quoted(absent, 5)}. Correct the names, or take them off the sheet."
            )

    def as_served(self, hypotheses: pl.Series | None) -> tuple[Dataset, None]:
        """Keep the features that may leave, sorted: a file's order could show how they rank."""
        if self.fits.subjects is None or self.fits.least:
            return self, None
        self.check_sheet(None)
        is_wanted = np.ones(len(self.ids), dtype=bool)
        if hypotheses is not None:
            is_wanted = are_listed(self.ids, hypotheses, are_genes=self.outline.model.is_of_genes)
            if not is_wanted.any():
                raise IdsError("None of its features is in --hypotheses. Check their spelling.")
        return self.guarded(is_wanted), None

    def guarded(self, is_wanted: Any = True) -> AssociationsDataset:
        """Return the wanted features that have enough subjects on each side."""
        subjects, model = self.fits.subjects, self.outline.model
        assert subjects
        least = self.min_group or LEAST_CELL
        is_safe = may_leave(subjects, least, is_two_valued=bool(model.labels))
        if not len(rows := np.flatnonzero(is_safe & is_wanted)):
            raise TooLittleDataError(
                f"No feature has {least:,} subjects on each side, of itself and of the outcome "
                f"{model.outcome!r}, so a running site may send nothing. Check --outcome."
            )
        rows = rows[agreed_order(self.ids.gather(rows))]
        served = self.at(rows)
        told = {*map(column_of, served.ids)} if self.outline.columns else ()
        outline = replace(
            self.outline,
            categories=tuple(_told_of(self.outline.categories, {*served.ids})),
            spreads=self.outline.spreads[slice(None) if model.is_of_genes else np.append(rows, -1)],
            codings=self.outline.codings[rows[:0] if model.is_of_genes else rows],
            columns=tuple(sorted(c if column_of(c) in told else "" for c in self.outline.columns)),
            withheld=int(np.count_nonzero(is_wanted & ~is_safe)),
        )
        known = {False: sums.at(self.fits.known[False], rows)} if False in self.fits.known else {}
        return replace(served, outline=outline, fits=Fits(subjects, rows, known, least))

    def prepare_answers(self) -> None:
        self.fits.get(jointly=False)

    def serving_warnings(self, allowed: Collection[str], lifting: str | None) -> Iterator[str]:
        if self.outline.withheld and ASSOCIATIONS.default_question in allowed:
            features = counted(self.outline.withheld, "feature")
            yield f"leaves {features} out of its associations, for too few subjects on one side."

    def first_digest_parts(self, *, is_local: bool) -> Iterator[Any]:
        """Know a local file by its rounded z, so that a copy in another order is known too."""
        yield text_digest(self.ids)
        if is_local and self.values.any():
            yield self.numbers_digest(self.values).encode()
        else:
            yield self.digest.encode()

    def numbers_digest(self, values_as_read: Floats) -> str:
        """Take each z to three decimals, since the order of the rows sets their last digits."""
        return hashlib.sha256(np.sort(np.abs(self.values)).round(3).data).hexdigest()

    def stored(self) -> Stored:
        outline = json_format.MessageToDict(self.outline.message(jointly=True))
        about = {"outline": outline, "headcount": self.headcount, "digest": self.digest}
        arrays = {
            f"{_MODES[jointly]}.{name}": values
            for jointly, known in list(self.fits.known.items())
            for name, values in known.items()
        }
        return Stored({ASSOCIATIONS.name: about}, arrays, {})

    @classmethod
    def stored_fields(cls, stored: Stored) -> dict[str, Any]:
        about, count = stored.about[ASSOCIATIONS.name], len(stored.arrays["values"])
        known: dict[bool, sums.Sums] = {}
        for key, values in stored.arrays.items():
            mode, _, name = key.partition(".")
            if mode in _MODES:
                known.setdefault(bool(_MODES.index(mode)), {})[name] = values
        told = json_format.ParseDict(about["outline"], messages_pb2.Outline())
        return {
            "outline": Outline.of(told, count),
            "headcount": Headcount(*about["headcount"]),
            "fits": Fits(None, np.arange(count), known),
            "stored_digest": about["digest"],
        }

    def counts(self, view: View) -> dict[str, int]:
        signs: Ints = np.sign(self.values).astype(np.int64)
        zero, positive, negative = np.bincount(signs % 3, minlength=3).tolist()
        return {"positive": positive, "negative": negative, "zero": zero}

    def remark(self) -> str:
        return "The statistics are its own z, one for each feature by itself."


_MODES = ("single", "joint")


def _told_of(categories: Collection[Category], released: Collection[str]) -> Iterator[Category]:
    """Yield the categories without any value whose feature is withheld."""
    for category in categories:
        if all(feature in released for feature in category.features):
            yield category
        elif values := [
            v for v, one in zip(category.values, category.ids, strict=True) if one in released
        ]:
            yield Category(category.column, tuple(values), has_more=True)


def associations_of(dataset: Dataset) -> AssociationsDataset:
    assert isinstance(dataset, AssociationsDataset)
    return dataset


DATASET = AssociationsDataset
