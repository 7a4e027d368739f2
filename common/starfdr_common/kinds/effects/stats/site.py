"""One site's effects: what its rows are called, their numbers, and a few figures on them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.left_out import added

# The column that gives each row its weight. It is empty where all of a site's rows weigh the same.
Weight: TypeAlias = Literal["se", "n", ""]

# The sizes that a number may have, so that no sum of their powers overflows.
LARGEST = 1e60
_MEDIAN_CHI_SQUARED = 0.454936423119573


@dataclass(frozen=True, kw_only=True)
class Survey:
    """What a site says of its effects as a whole. node.proto explains the fields."""

    columns: tuple[str, ...]
    has_derived_se: bool = False
    is_numbered: bool = False
    left_out: Mapping[str, int] = field(default_factory=dict)
    n: float = 0.0
    inflation: float = 0.0
    inflation_by_se: float = 0.0
    has_larger_p_values: bool = False
    list_digest: bytes = b""
    list_bytes: int = 0


@dataclass(frozen=True, eq=False)
class SiteEffects:
    """A site's usable rows, each with an id of its own.

    `listed` has those columns of node.proto's RowList that the file gives. `numbers` always has
    "z", and may have "effect", "se" and "n". `repeated_id` is one that was left out.
    """

    listed: pl.DataFrame
    numbers: Mapping[str, Floats]
    survey: Survey
    repeated_id: str | None = None

    def at(self, rows: Ints) -> SiteEffects:
        numbers = {name: own[rows] for name, own in self.numbers.items()}
        return replace(self, listed=self.listed[rows], numbers=numbers)

    def noting(self, cause: str, count: int) -> SiteEffects:
        """With so many more rows counted as left out."""
        left_out = added(self.survey.left_out, {cause: count})
        return replace(self, survey=replace(self.survey, left_out=left_out))


def columns_for(weight: Weight) -> tuple[str, ...]:
    return {"se": ("effect", "se"), "n": ("z", "n"), "": ("z",)}[weight]


def z_and_weights(numbers: Mapping[str, Floats], weight: Weight) -> tuple[Floats, Floats | None]:
    """The weights are a, in the pooled Z = sum(a z) / sqrt(sum(a^2))."""
    if weight == "se":
        return numbers["effect"] / numbers["se"], 1 / numbers["se"]
    return numbers["z"], np.sqrt(numbers["n"]) if weight else None


def is_usable(column: str, values: Floats) -> Bools:
    least = 1 / LARGEST if column in ("se", "n") else -LARGEST
    return (least <= values) & (values <= LARGEST)


def inflation_of(z: Floats) -> float:
    """Lambda: the median of z^2, over that of nulls."""
    return median_of(z * z) / _MEDIAN_CHI_SQUARED if len(z) else 0.0


def median_of(values: Floats) -> float:
    """As numpy's, in a third of its time. It may reorder the values, which hold no NaN."""
    values.partition(middle := len(values) // 2)
    return float(
        values[middle] if len(values) % 2 else (values[:middle].max() + values[middle]) / 2
    )
