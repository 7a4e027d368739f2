"""One site's effect estimates, with their ids and a summary of them all."""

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

# The largest magnitude that is accepted, so that no sum of powers overflows.
LARGEST = 1e60
_MEDIAN_CHI_SQUARED = 0.454936423119573


@dataclass(frozen=True, kw_only=True)
class Survey:
    """The summary of its effects that a site sends first.

    `columns` names the numbers that it can give, and `n` is its median sample size or 0.
    `inflation` and `inflation_by_se` are the genomic inflation factors of z and of effect / se.
    messages.proto explains the other fields.
    """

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
    """A site's usable rows, each of another hypothesis.

    `listed` has those columns of messages.proto's RowList that the file gives. `numbers` always has
    "z", and may have "effect", "se", "n" and "frequency". `repeated_id` is an example of an id that
    was dropped for occurring more than once.
    """

    listed: pl.DataFrame
    numbers: Mapping[str, Floats]
    survey: Survey
    repeated_id: str | None = None

    def at(self, rows: Ints) -> SiteEffects:
        """Return the given rows, with the survey unchanged."""
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        return replace(self, listed=self.listed[rows], numbers=numbers)

    def noting(self, cause: str, count: int) -> SiteEffects:
        """Return a copy whose survey counts `count` more rows as left out for this cause."""
        left_out = added(self.survey.left_out, {cause: count})
        return replace(self, survey=replace(self.survey, left_out=left_out))


def columns_for(weight: Weight) -> tuple[str, ...]:
    """Return the names of the columns that `z_and_weights` needs for this kind of weight."""
    return {"se": ("effect", "se"), "n": ("z", "n"), "": ("z",)}[weight]


def z_and_weights(numbers: Mapping[str, Floats], weight: Weight) -> tuple[Floats, Floats | None]:
    """Return each row's z-score and its weight a in the pooled Z = sum(a z) / sqrt(sum(a^2)).

    The weights are 1 / se or sqrt(n), or None if all rows weigh the same.
    """
    if weight == "se":
        return numbers["effect"] / numbers["se"], 1 / numbers["se"]
    return numbers["z"], np.sqrt(numbers["n"]) if weight else None


def is_usable(column: str, values: Floats) -> Bools:
    """Mark the values that are finite and within range. "se" and "n" must also be positive."""
    if column == "frequency":  # A row may lack it.
        return ~((values < 0) | (values > 1))
    lowest = 1 / LARGEST if column in ("se", "n") else -LARGEST
    return (lowest <= values) & (values <= LARGEST)


def inflation_of(z: Floats) -> float:
    """Return the genomic inflation factor: the median of z^2 over that of chi-squared(1).

    The result is 0 if `z` is empty.
    """
    return median_of(z * z) / _MEDIAN_CHI_SQUARED if len(z) else 0.0


def median_of(values: Floats) -> float:
    """Return the median, in a third of the time that `np.median` takes.

    The values must hold no NaN, and are reordered in place.
    """
    values.partition(middle := len(values) // 2)
    return float(
        values[middle] if len(values) % 2 else (values[:middle].max() + values[middle]) / 2
    )
