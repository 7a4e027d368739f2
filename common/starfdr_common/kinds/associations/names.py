"""When two sites mean the same feature. That of a text is called COLUMN=VALUE."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.ids import places_in_any_spelling
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.subjects.labels import EVENTS, SEXES, TRUTH, plain_name

# F and W may be two values of one column, as of amino acids.
_SAME = SEXES | {"w": "w", "true": "1", "false": "0", "y": "yes", "n": "no"}
_NEGATED = re.compile(r"non.|(not?|without)[\W_].")
_EVENTS = (
    "event death deceased relapse relapsed recurrence progression failure disease diseased ill"
)
_OTHERS = (
    "0 censored censor alive living control ctrl healthy normal unaffected untreated placebo "
    "vehicle mock wt wildtype baseline before pre none never"
)
_RANKS = dict.fromkeys([*EVENTS, *_EVENTS.split(), "sick", "present"], 1)
_RANKS |= dict.fromkeys([*_OTHERS.split(), *(word for word in TRUTH if not TRUTH[word])], -1)


class Category(NamedTuple):
    """A column of text, and its values in the order of `rank`. It `has_more` that stay untold."""

    column: str
    values: tuple[str, ...]
    has_more: bool = False

    @property
    def ids(self) -> list[str]:
        return [f"{self.column}={value}" for value in self.values]

    @property
    def is_truth(self) -> bool:
        """Whether it holds just Yes and No, or such words, which count as the numbers 1 and 0."""
        words = [value.lower() for value in self.values]
        numbers = {TRUTH[word] for word in words if word in TRUTH}
        return len(numbers) == len(words) and words != ["f"] and not self.has_more

    @property
    def features(self) -> list[str]:
        """The ids of its features. Of just two values, the second stands for both."""
        if self.is_truth:
            return [self.column]
        return self.ids[1:] if len(self.values) == 2 and not self.has_more else self.ids


def plain_value(value: str) -> str:
    """Return a value without its letter case and padding, and with one word for each sex."""
    lowered = " ".join(unicodedata.normalize("NFKC", value).casefold().split())
    return _SAME.get(lowered, lowered)


def rank(value: str) -> tuple[int, str]:
    """Return a key by which the value that counts as 1 sorts last.

    It starts with 1 for a word such as "case", with -1 for one such as "control", and else with 0.
    """
    plain = plain_value(value)
    word = plain.rpartition(":")[2]  # cBioPortal writes 1:DECEASED.
    unknown = -1 if _NEGATED.match(word) else 0
    return _RANKS.get(word, _RANKS.get(word.removesuffix("s"), unknown)), plain


def column_of(feature: str) -> str:
    return plain_name(feature.partition("=")[0])


def plain_id(feature: str) -> str:
    _, equals, value = feature.partition("=")
    return column_of(feature) + equals + plain_value(value)


def places_of(wanted: pl.Series, held: pl.Series, *, are_genes: bool) -> Ints:
    """Return the index of each id among those that a site holds, or -1."""
    if wanted.equals(held):
        return np.arange(len(held))
    if are_genes:
        return places_in_any_spelling(wanted, held)
    free = {name: at for at, name in enumerate(held)}
    places = np.array([free.pop(name, -1) for name in wanted], dtype=np.intp)
    unmatched = {at: plain_id(wanted[at]) for at in np.flatnonzero(places < 0).tolist()}
    respelt = {plain_id(name): at for name, at in free.items()}
    counts = Counter([*unmatched.values(), *map(plain_id, free)])
    for at, name in unmatched.items():
        if counts[name] == 2:  # Neither could be a third.
            places[at] = respelt.get(name, -1)
    return places


def union_of(lists: Iterable[pl.Series], *, are_genes: bool) -> pl.Series:
    """Return every id once, as the first list that has it spells it."""
    union = pl.Series([], dtype=pl.String)
    for ids in lists:
        union = pl.concat([union, ids.filter(places_of(ids, union, are_genes=are_genes) < 0)])
    return union


def are_listed(ids: pl.Series, hypotheses: pl.Series, *, are_genes: bool) -> Bools:
    """Mark the ids that are among the agreed ones. A column's name stands for all its values."""
    if are_genes:
        return np.asarray(places_in_any_spelling(ids, hypotheses) >= 0)
    agreed, features = {*map(plain_id, hypotheses)}, Counter(map(column_of, ids))
    # Of just two values, either names their one feature.
    agreed |= {column for column in map(column_of, hypotheses) if features[column] == 1}
    return np.array([not agreed.isdisjoint([plain_id(one), column_of(one)]) for one in ids], bool)


def by_column(each: Iterable[Sequence[Category]]) -> dict[str, list[Category]]:
    """Gather the sites' categories under the plain names of their columns."""
    gathered = defaultdict(list)
    for categories in each:
        for category in categories:
            gathered[column_of(category.column)].append(category)
    return gathered
