"""One site's effects: what its rows are called, their numbers, and a few figures on them all."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted

# The column that gives each row its weight. It is empty where all of a site's rows weigh the same.
Weight: TypeAlias = Literal["se", "n", ""]

# The sizes that a number may have, so that no sum of their powers overflows.
LARGEST = 1e60
_MEDIAN_CHI_SQUARED = 0.454936423119573

# Why a row is left out. Each completes "3 rows".
CAUSES = {
    "other-test": "of covariates or further tests",
    "no-id": "without an id",
    "no-value": "without a usable effect or test",
    "no-se": "whose standard error is missing or zero",
    "no-allele": "without an effect allele",
    "repeated-id": "whose id stands more than once",
    "unlisted": "whose id is not in --hypotheses",
    "other-alleles": "whose alleles match the first site's neither way",
    "few-sites": "at fewer sites than --held-by",
}
_EXPECTED = ("other-test", "unlisted", "few-sites")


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


def added(*counts: Mapping[str, int]) -> dict[str, int]:
    """Rows by cause, without the causes that have none."""
    totals = {cause: sum(own.get(cause, 0) for own in counts) for cause in CAUSES}
    return {cause: total for cause, total in totals.items() if total}


def in_words(left_out: Mapping[str, int]) -> str:
    said = (f"{counted(n, 'row')} {CAUSES.get(cause, cause)}" for cause, n in left_out.items())
    return "; ".join(said)


def unexpected(left_out: Mapping[str, int]) -> dict[str, int]:
    """The causes that deserve a warning, since no one asked for them."""
    return {cause: count for cause, count in left_out.items() if cause not in _EXPECTED}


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
