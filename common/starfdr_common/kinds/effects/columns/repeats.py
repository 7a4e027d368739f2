"""The rows of one table that stand for the same hypothesis."""

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import has_repeated_key, is_repeated
from starfdr_common.kinds.effects.stats.variants import (
    ALLELES,
    PLACE,
    MatchedBy,
    place_keys,
)

_MOSTLY_REPEATED = 0.2
_EFFECT, _OTHER = map(pl.col, ALLELES)
_IS_INDEL = _EFFECT.str.len_bytes() != _OTHER.str.len_bytes()


def without_repeats(listed: pl.DataFrame, has_own_id: Bools) -> tuple[pl.DataFrame, Bools]:
    """Return the list with its final `matched_by`, and a mask of the rows that repeat another.

    Rows that may be two variants, such as an insertion and a deletion, go by their ids. If many
    rows share their variants, as in a table of genes by variants, all go by their ids.
    """
    by_id, repeated = np.ones(len(listed), dtype=bool), np.zeros(len(listed), dtype=bool)
    if "position" in listed.columns:
        rules = listed["matched_by"].to_numpy(writable=True)
        by_id = (listed["chromosome"].to_numpy() == 0) | (rules == MatchedBy.ID)
        twins = _same_variant(listed, by_id)
        if np.count_nonzero(has_own_id[twins]) > max(_MOSTLY_REPEATED * len(listed), 3):
            by_id[:] = True
        else:
            repeated[twins] = ~(has_own_id[twins] & _may_differ(listed[twins]))
            by_id[twins] = True
        rules[by_id] = MatchedBy.ID
        listed = listed.with_columns(matched_by=rules)
        if not rules.any():
            listed = listed.drop("matched_by")
    rows = np.flatnonzero(by_id)
    if len(rows := rows[is_repeated(listed["id"].filter(by_id))]):
        repeated[rows] |= _are_alike(listed[rows], ["id"])
    return listed, repeated


def _same_variant(listed: pl.DataFrame, by_id: Bools) -> Ints:
    """Return the rows that have the place and the alleles of another."""
    keys = place_keys(*(listed[name].to_numpy() for name in PLACE))
    keys[by_id] = -1 - np.arange(np.count_nonzero(by_id))
    rows = np.flatnonzero(has_repeated_key(keys))
    return rows[_are_alike(listed[rows], PLACE)]


def _may_differ(twins: pl.DataFrame) -> Bools:
    """Mark the twins that lack an allele, or are indels whose effect allele is theirs alone."""
    if "other_allele" not in twins.columns:
        return np.ones(len(twins), dtype=bool)
    differs = _IS_INDEL & ~pl.struct(*PLACE, *ALLELES).is_duplicated()
    return twins.select(differs | (_OTHER == "").any().over(PLACE)).to_series().to_numpy()


def _are_alike(rows: pl.DataFrame, keys: list[str]) -> Bools:
    """Return a mask of the rows whose alleles do not tell them from another with these keys."""
    if "other_allele" not in rows.columns:
        return np.ones(len(rows), dtype=bool)
    reference = pl.lit("")
    if "matched_by" in rows.columns:
        reference = (
            pl.when(_IS_INDEL & (pl.col("matched_by") == MatchedBy.EFFECT_IS_REFERENCE.value))
            .then(_EFFECT)
            .when(_IS_INDEL & (pl.col("matched_by") == MatchedBy.OTHER_IS_REFERENCE.value))
            .then(_OTHER)
            .otherwise(reference)
        )
    low, high = pl.min_horizontal(ALLELES), pl.max_horizontal(ALLELES)
    is_same = pl.struct(*keys, low=low, high=high, reference=reference).is_duplicated()
    return rows.select(is_same | (_OTHER == "").any().over(keys)).to_series().to_numpy()
