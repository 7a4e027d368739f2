"""Comparing the sites' models and features, from an open run's answers or a study's approvals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain, combinations, islice

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import IdsError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.kinds.associations import names
from starfdr_common.kinds.associations.outline import (
    FROM_MINUS_ONE,
    FROM_ONE,
    FROM_ZERO,
    OTHER_NUMBERS,
    Outline,
)
from starfdr_common.kinds.associations.stats import spreads
from starfdr_common.kinds.subjects.labels import plain_name
from starfdr_common.results.notices import Notice

# In steps of the spreads. Their intervals must lie 2.8 times apart, or 1.4 times to be suspect.
OTHER_UNIT, SUSPECT = 6, 2


def of_models(outlines: Mapping[str, Outline], *, jointly: bool) -> Iterator[Notice]:
    """Yield a stop for another name of the outcome, and one for other covariates."""
    outcomes = {site: one.model.outcome for site, one in outlines.items()}
    if len({*map(plain_name, outcomes.values())}) > 1:
        how = listing([f"{name!r} at {site!r}" for site, name in outcomes.items()])
        yield Notice("other-outcomes", facts={"how": how})
    lists = {"--adjust-for": {site: one.model.covariates for site, one in outlines.items()}}
    if jointly:
        lists["features for --jointly"] = {site: one.columns for site, one in outlines.items()}
    for what, columns in lists.items():
        # A site has "" for each column that it does not name, which may be any of the others'.
        named = {site: {*map(plain_name, filter(None, own))} for site, own in columns.items()}
        count = max(len(set.union(*named.values())), *map(len, columns.values()))
        if any(len(own) < count for own in columns.values()):
            everywhere = set.intersection(*named.values())
            further = {
                site: [
                    one or "a withheld column" for one in own if plain_name(one) not in everywhere
                ]
                for site, own in columns.items()
            }
            said = [f"{site!r} has {quoted(own)}" for site, own in further.items() if own]
            how = f"{listing(said, 5)}, which not all have"
            yield Notice("other-covariates", facts={"how": how, "what": what})
            return


def of_withheld(outlines: Mapping[str, Outline]) -> Iterator[Notice]:
    for site, outline in outlines.items():
        if outline.withheld:
            yield Notice("withheld", [site], {"features": counted(outline.withheld, "feature")})


def of_codings(
    outlines: Mapping[str, Outline],
    own_ids: Mapping[str, pl.Series],
    ids: pl.Series,
    rows: Mapping[str, Ints],
) -> list[Notice]:
    """Return a stop for the first column that two sites code differently, if there is one."""
    return [*islice(chain(_of_texts(outlines, own_ids), _of_numbers(outlines, ids, rows)), 1)]


def _of_texts(outlines: Mapping[str, Outline], ids: Mapping[str, pl.Series]) -> Iterator[Notice]:
    """Yield a stop for a column that is text at one site and not at another, or is other text."""
    texts = {
        site: {names.column_of(category.column): category for category in outline.categories}
        for site, outline in outlines.items()
    }
    numbers = {
        s: {*map(names.plain_id, own)} - texts[s].keys()
        for s, own in ids.items()
        if any(texts.values())
    }
    for one, other in combinations(texts, 2):
        for site, elsewhere in ((one, other), (other, one)):
            for column in sorted(texts[site].keys() & numbers.get(elsewhere, ())):
                if not texts[site][column].is_truth:
                    how = f"It holds text at {site!r}, and numbers at {elsewhere!r}."
                    yield other_scale([site, elsewhere], how, texts[site][column].column)
        for column in sorted(texts[one].keys() & texts[other].keys()):
            pair = texts[one][column], texts[other][column]
            ours, theirs = ({*map(names.plain_value, category.values)} for category in pair)
            are_truths = pair[0].is_truth and pair[1].is_truth
            if min(len(ours), len(theirs)) > 1 and ours.isdisjoint(theirs) and not are_truths:
                how = f"None of its values at {one!r} stands at {other!r}."
                yield other_scale([one, other], how, pair[0].column)


def _of_numbers(
    outlines: Mapping[str, Outline], ids: pl.Series, rows: Mapping[str, Ints]
) -> Iterator[Notice]:
    """Yield a stop for a feature that is 0 or 1 at one site, and 1 or 2, or -1 too, at another."""
    sites = [site for site in rows if len(outlines[site].codings)]
    each = [np.where(rows[site] < 0, 0, outlines[site].codings[rows[site]]) for site in sites]
    codings = np.reshape(each, (len(sites), len(ids)))
    is_usual = (codings == FROM_ZERO) & ~(codings == OTHER_NUMBERS).any(axis=0)
    # A site with other features of -1, 0 and 1, such as copy numbers, may lack a -1 by chance.
    lacks_minus = ~(codings == FROM_MINUS_ONE).any(axis=1, keepdims=True)
    for words, pair in {
        "1 and 2": (is_usual, codings == FROM_ONE),
        "-1, which may mean missing,": (is_usual & lacks_minus, codings == FROM_MINUS_ONE),
    }.items():
        for at in np.flatnonzero(pair[0].any(axis=0) & pair[1].any(axis=0)).tolist():
            one, other = (sites[is_so[:, at].argmax()] for is_so in pair)
            how = f"It holds 0 and 1 at {one!r}, and {words} at {other!r}."
            yield other_scale([one, other], how, ids[at])


def other_scale(sites: list[str], how: str, column: str | None) -> Notice:
    return Notice("other-scale", sites, {"how": how} | ({"named": [column]} if column else {}))


def check_overlap(rows: Mapping[str, Ints]) -> None:
    """Refuse a site none of whose features another has. `rows` are -1 where a site lacks one."""
    holders = np.sum([own >= 0 for own in rows.values()], axis=0)
    alone = [site for site, own in rows.items() if not (holders[own >= 0] > 1).any()]
    if alone and len(rows) > 1:
        raise IdsError(
            f"No feature of {quoted(alone)} stands at another site, so there is nothing to pool. "
            "Name the columns alike, or for a matrix give --id a column of ids that all sites have."
        )


class Units:
    """The sites' spreads, for the features that have these `rows` and then for the outcome."""

    def __init__(
        self, outlines: Mapping[str, Outline], ids: pl.Series, rows: Mapping[str, Ints]
    ) -> None:
        self.sites, model = [*rows], next(iter(outlines.values())).model
        self.columns: list[str | None] = [*([None] if model.is_of_genes else ids), model.outcome]
        each = []
        for site, own in rows.items():
            told = outlines[site].spreads.astype(np.float64)
            if not model.is_of_genes:
                told = np.vstack([np.where(own[:, None] < 0, spreads.UNKNOWN, told[own]), told[-1]])
            each.append(told)
        self._bounds: Floats = np.array(each)
        self.wide, self.narrow = self._bounds[..., 0].argmax(0), self._bounds[..., 1].argmin(0)
        self.gaps: Floats = self._bounds[..., 0].max(axis=0) - self._bounds[..., 1].min(axis=0)

    def ratio(self, column: int) -> float:
        """Return roughly how many times the widest site's spread is the narrowest one's."""
        wide, narrow = (self._bounds[sites[column], column] for sites in (self.wide, self.narrow))
        return float(2 ** ((wide.mean() - narrow.mean()) / spreads.STEPS))

    def stop(self, column: int) -> Notice:
        wide, narrow = self.sites[self.wide[column]], self.sites[self.narrow[column]]
        what = "its spread" if self.columns[column] else "the whole matrix's spread"
        times = f"{float(f'{self.ratio(column):.2g}'):,g}"
        how = f"At {wide!r} {what} is about {times} times that at {narrow!r}."
        return other_scale([wide, narrow], how, self.columns[column])

    def plain_stops(self, least_ratio: float = 0) -> list[Notice]:
        """Return a stop for the column whose spreads differ most, if that shows another unit."""
        apart = np.flatnonzero(self.gaps >= OTHER_UNIT).tolist()
        worst = max(apart, key=self.ratio, default=None)
        return [] if worst is None or self.ratio(worst) < least_ratio else [self.stop(worst)]
