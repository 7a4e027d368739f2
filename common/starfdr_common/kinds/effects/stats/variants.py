"""What makes a row a variant: its place on the genome and its alleles.

A site's *list* is a table with a row for each of its effects. It has the column `id`, and those of
the others in messages.proto's RowList that the file gives.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Protocol

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.ids import agreed_order, is_repeated
from starfdr_common.base.lazy import pl

ALLELES = ["effect_allele", "other_allele"]
PLACE = ["chromosome", "position"]
FREQUENCY_BINS = 20


class MatchedBy(IntEnum):
    """How a row that has a place is matched. The first three go by that place and the alleles."""

    PLACE = 0
    EFFECT_IS_REFERENCE = 1
    OTHER_IS_REFERENCE = 2
    ID = 3


class SiteList(Protocol):
    """A site's list. A data frame is one, and others load each column when it is asked for."""

    @property
    def columns(self) -> list[str]: ...

    def get_column(self, name: str) -> pl.Series: ...

    def __len__(self) -> int: ...


def allele_columns(listed: SiteList) -> int:
    return len({*ALLELES} & {*listed.columns})


def are_variants(listed: pl.DataFrame) -> bool:
    """Test whether a list has alleles, or else dbSNP's ids."""
    some = listed["id"].gather_every(len(listed) // 100 + 1)
    return bool(allele_columns(listed) or 2 * some.str.contains(r"^rs\d+$").sum() > len(some))


def place_keys(chromosomes: Ints, positions: Ints) -> Ints:
    """Return a number for each place, which ascends along the genome."""
    keys = chromosomes.astype(np.int64)
    keys <<= 32
    keys |= positions
    return keys


def complement(alleles: pl.Series) -> pl.Series:
    """Return the reverse complement of each allele."""
    return alleles.str.reverse().str.replace_many(list("ACGT"), list("TGCA"))


def as_enum(alleles: pl.Series) -> pl.Series:
    """Return alleles as numbers into the list of the distinct ones, most often a byte each."""
    if isinstance(alleles.dtype, pl.Enum):
        return alleles
    bases = alleles.rechunk().cast(pl.Enum(list("ACGT")), strict=False)
    if not bases.has_nulls():
        return bases
    is_other = bases.is_null()
    others = alleles.filter(is_other)
    kind = pl.Enum([*"ACGT", *others.unique()])
    numbers = bases.to_physical().cast(pl.UInt32)
    numbers.scatter(is_other.arg_true(), others.cast(kind).to_physical().cast(pl.UInt32))
    return kind.categories.cast(kind).gather(numbers).alias(alleles.name)


def frequency_bins(frequencies: Floats) -> Ints:
    """Return each frequency's bin from 1, or 0 for NaN. The other allele's is its mirror image."""
    half, offsets = FREQUENCY_BINS // 2, frequencies - 0.5
    steps = np.minimum(np.abs(offsets) * FREQUENCY_BINS + 1e-9, half - 1)
    steps = np.nan_to_num(steps, copy=False).astype(np.uint8)
    bins: Ints = np.where(offsets < 0, half - steps, half + 1 + steps) * ~np.isnan(offsets)
    return bins


def leaning_of(bins: Ints) -> Ints:
    """Return -1 for a frequency below 0.4, 1 for one above 0.6, and otherwise 0."""
    is_rarer = (bins > 0) & (bins <= 0.4 * FREQUENCY_BINS)
    return (bins > 0.6 * FREQUENCY_BINS).astype(np.int8) - is_rarer


def in_order(listed: pl.DataFrame) -> Ints:
    """Return the order by id. Variants that share an id go by their places and alleles."""
    order = agreed_order(listed["id"])
    ids = listed["id"].gather(order)
    same = np.flatnonzero((ids[1:] == ids[:-1]).to_numpy())
    if len(tied := np.union1d(same, same + 1)):
        rows = listed[order[tied]].with_columns(row=order[tied], run=ids.rle_id().gather(tied))
        keys = [name for name in (*PLACE, *ALLELES, "matched_by") if name in listed.columns]
        order = order.copy()
        order[tied] = rows.sort("run", *keys)["row"].to_numpy()
    return order


def distinct_ids(listed: pl.DataFrame) -> pl.Series:
    """Return ids that tell the rows apart, for a site's own file of discoveries.

    An id that stands for several variants gains their other and effect alleles, and if that is not
    enough, their places.
    """
    ids = listed["id"]
    for columns in (ALLELES[::-1], PLACE, ["matched_by"]):
        if not (repeated := is_repeated(ids)).any():
            break
        if parts := [name for name in columns if name in listed.columns]:
            longer = pl.concat_str(pl.lit(ids), *parts, separator=":")
            ids = listed.select(id=pl.when(pl.lit(repeated)).then(longer).otherwise(ids))["id"]
    return ids
