"""What a site says of its model and its features, and whether all sites mean one model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, cast, get_args

import numpy as np
from numpy.typing import NDArray

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import BadValueError, ProtocolError, TooLittleDataError
from starfdr_common.base.text import is_name, listing
from starfdr_common.kinds.associations import messages_pb2
from starfdr_common.kinds.associations.names import Category, plain_value
from starfdr_common.kinds.associations.options import Transform
from starfdr_common.kinds.associations.stats.subjects import Family

FROM_ZERO, FROM_ONE, FROM_MINUS_ONE, OTHER_NUMBERS = 1, 2, 3, 4
_FEWEST_CODED = 30  # Among fewer subjects, a third value may be absent by chance.


@dataclass(frozen=True)
class Model:
    """A model in the names of its columns. messages.proto explains the fields."""

    family: Family
    outcome: str
    time: str = ""
    covariates: tuple[str, ...] = ()
    event: str = ""
    reference: str = ""
    transform: str = ""

    @property
    def is_of_genes(self) -> bool:
        return self.family == "limma"

    @property
    def labels(self) -> list[str]:
        """The outcome's values, unless it has more than two."""
        return [label for label in (self.reference, self.event) if label]

    def message(self) -> messages_pb2.Model:
        return messages_pb2.Model(**vars(self))

    @classmethod
    def of(cls, told: messages_pb2.Model) -> Self:
        """Invert `message`. Raise ProtocolError for what no honest node sends."""
        texts = filter(None, [told.time, told.event, told.reference])
        transforms = get_args(Transform) if told.family == "limma" else [""]
        is_known = told.family in get_args(Family) and told.transform in transforms
        if not (is_known and all(map(is_name, [told.outcome, *told.covariates, *texts]))):
            raise ProtocolError("its model is unknown")
        names = told.outcome, told.time, tuple(told.covariates)
        return cls(cast(Family, told.family), *names, told.event, told.reference, told.transform)


@dataclass(frozen=True, eq=False)
class Outline:
    """All that a site says beside its ids and sums. messages.proto explains the fields.

    `spreads` has a row of two bounds for each feature, or one for a whole matrix, and a last one
    for the outcome.
    """

    model: Model
    categories: tuple[Category, ...]
    spreads: Ints
    codings: NDArray[np.uint8]
    columns: tuple[str, ...] = ()
    withheld: int = 0

    def message(self, *, jointly: bool) -> messages_pb2.Outline:
        """Return its message, which names the `columns` only for a joint model."""
        return messages_pb2.Outline(
            model=self.model.message(),
            categories=[messages_pb2.Category(**one._asdict()) for one in self.categories],
            spreads=self.spreads.astype("<i2").tobytes(),
            codings=self.codings.tobytes(),
            columns=self.columns if jointly else (),
            withheld=self.withheld,
        )

    @classmethod
    def of(cls, told: messages_pb2.Outline, features: int) -> Self:
        """Invert `message`. Raise ProtocolError unless it fits so many features."""
        model = Model.of(told.model)
        if len(told.spreads) != 4 * (2 if model.is_of_genes else features + 1):
            raise ProtocolError("its spreads do not fit its features")
        if len(codings := np.frombuffer(told.codings, np.uint8)) != features * (
            not model.is_of_genes
        ):
            raise ProtocolError("its codings do not fit its features")
        categories = tuple(Category(c.column, tuple(c.values), c.has_more) for c in told.categories)
        if not all(category.values for category in categories):
            raise ProtocolError("one of its texts has no value")
        spreads = np.frombuffer(told.spreads, "<i2").reshape(-1, 2)
        return cls(model, categories, spreads, codings, tuple(told.columns), told.withheld)


def codings_of(features: Floats) -> NDArray[np.uint8]:
    """Return how each row of numbers is coded."""
    counts = {value: np.count_nonzero(features == value, axis=1) for value in (-1, 0, 1, 2)}
    held = np.count_nonzero(~np.isnan(features), axis=1)
    cases = {
        0: (held < _FEWEST_CODED) | (counts[1] == held),
        FROM_ZERO: counts[0] + counts[1] == held,
        FROM_ONE: counts[1] + counts[2] == held,
        FROM_MINUS_ONE: counts[-1] + counts[0] + counts[1] == held,
    }
    return np.select([*cases.values()], [*cases], OTHER_NUMBERS).astype(np.uint8)


def adds_nothing(own: Model, model: Model) -> bool:
    """Test whether a site's outcome is constant, so that it could not know the model's family."""
    return own.family == "logistic" and model.family == "linear"


def agreed_model(models: Mapping[str, Model]) -> Model:
    """Return the one model that these sites mean, or raise InputError with how they differ."""

    def each(words: Mapping[str, str]) -> str:
        return listing([f"{said} at {site!r}" for site, said in words.items()])

    data = {site: _data_in_words(model) for site, model in models.items()}
    if len({*data.values()}) > 1:
        raise BadValueError(f"The sites' data differs: {each(data)}. Read it alike at all sites.")
    # Only a Cox model learns from a site whose subjects all have one value.
    telling = [one for one in models.values() if len(one.labels) != 1 or (one.time and one.event)]
    if not telling:
        first = next(iter(models.values()))
        cause = "marks no event at any" if first.time else "is constant within every"
        raise TooLittleDataError(
            f"The outcome {first.outcome!r} {cause} site. Subjects are compared only with others "
            "of their own site, so there is nothing to test. Check --outcome."
        )
    model = max(telling, key=lambda one: len(one.labels))
    codes = {
        (plain_value(one.event), plain_value(one.reference or model.reference)) for one in telling
    }
    labels = {plain_value(label) for one in models.values() for label in one.labels}
    if len(codes) > 1 or (model.labels and len(labels) > 2):
        values = {
            site: " and ".join(map(repr, one.labels)) or "more than two numbers"
            for site, one in models.items()
        }
        raise BadValueError(
            f"The outcome's values differ: {each(values)}. Code it alike at all sites, and give "
            "all the same --event, if any."
        )
    return model


def _data_in_words(model: Model) -> str:
    if model.is_of_genes:
        return "a matrix of counts" if model.transform == "log-cpm" else "a matrix"
    return "a table with --time" if model.time else "a table without --time"
