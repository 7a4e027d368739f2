"""Asking the sites about some hypotheses, each by the rows of its own list."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.methods.plan import OtherUnits, Study
from starfdr_common.kinds.effects.questions.plain import RowSet
from starfdr_common.kinds.effects.stats.matching import MatchedSite
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.effects.stats.site import Survey, Weight
from starfdr_common.methods.plan import Network, Plan
from starfdr_common.protocol.question import Answer, Question

# How many times larger one site's standard errors may be than another's, before their units are
# doubted: at the same sample size, and where a sample size is not known.
_AT_ONE_SIZE, _AT_ANY_SIZE = 2, 10
_FEW_ROWS = 64  # For one row in so many, a search is quicker than counting through all.


@dataclass(frozen=True)
class WeighedSite:
    """One site under a model. Its z and its weights count with the two scales.

    If `has_reversed_contrast`, its frequencies are aligned against its effects.
    """

    name: str
    matched: MatchedSite
    survey: Survey
    weight: Weight
    z_scale: float
    weight_scale: float
    has_reversed_contrast: bool

    @classmethod
    def of(cls, name: str, study: Study, model: Model, genomic_control: bool) -> "WeighedSite":
        survey, matched = study.surveys[name], study.matching.sites[name]
        inflation = survey.inflation if model == "stouffer" else survey.inflation_by_se
        z_scale = 1 / math.sqrt(max(inflation, 1)) if genomic_control else 1.0
        is_reversed = name in study.reversed_contrasts
        if model != "stouffer":
            return cls(name, matched, survey, "se", z_scale, z_scale, is_reversed)
        if "n" in survey.columns:
            return cls(name, matched, survey, "n", z_scale, 1.0, is_reversed)
        return cls(name, matched, survey, "", z_scale, math.sqrt(survey.n or 1), is_reversed)


class Wanted:
    """A site's rows for some hypotheses, and the way from its answer back to their order."""

    def __init__(self, site: MatchedSite, places: Ints | slice) -> None:
        rows, self.signs = site.rows[places], site.signs[places]
        # If all of its rows are wanted, none need be marked. The last stands for the row -1.
        wanted = np.full(site.size + 1, is_whole := np.count_nonzero(self.signs) == site.size)
        if not is_whole:
            wanted[rows] = True
        self.rows = RowSet.of(wanted[:-1])
        self._in_answer = rows
        if self.rows.size < site.size // _FEW_ROWS:
            self._in_answer = np.where(rows < 0, -1, np.flatnonzero(wanted).searchsorted(rows))
        elif not is_whole:
            self._in_answer = np.where(rows < 0, -1, wanted.cumsum(dtype=np.int32)[rows] - 1)

    def spread(self, answer: Any, filler: float, part: Ints | slice = slice(None)) -> Any:
        """Return an entry for each hypothesis, or for a `part` of them. A site may lack some."""
        places = self._in_answer[part]
        if not self.rows.size:
            return np.full((*answer.shape[:-1], len(places)), filler, dtype=answer.dtype)
        found = answer.take(places, axis=-1)
        np.copyto(found, filler, where=places < 0, casting="unsafe")
        return found


def ask_each(
    network: Network,
    plan: Plan,
    sites: list[WeighedSite],
    places: Ints | slice,
    question: Callable[[WeighedSite, RowSet], Question[Answer]],
) -> list[tuple[Wanted, Answer]]:
    """Ask about the hypotheses at these places, and return the answers in the order of `sites`."""
    wanted = dict(parallel_map(lambda site: (site.name, Wanted(site.matched, places)), sites))
    questions = {site.name: question(site, wanted[site.name].rows) for site in sites}
    names = [node.name for node in plan.nodes]
    answers = dict(zip(names, network.ask([questions[name] for name in names]), strict=True))
    return [(wanted[site.name], answers[site.name]) for site in sites]


def weight_gaps(
    log2_weights: Mapping[str, Floats], middle: Callable[[Floats], Any] = np.median
) -> dict[str, float]:
    """Return each site's typical log2 weight over the first's, on the rows where neither is NaN."""
    gaps = {name: own - next(iter(log2_weights.values())) for name, own in log2_weights.items()}
    known = ((name, gap[~np.isnan(gap)]) for name, gap in gaps.items())
    return {name: float(middle(gap)) for name, gap in known if len(gap)}


def typical_errors(log2_weights: Mapping[str, Floats]) -> dict[str, float]:
    """Return the geometric mean that each site's standard errors would have on the first's rows."""
    if not (gaps := weight_gaps(log2_weights, np.mean)):
        return {}
    first = np.nanmean(next(iter(log2_weights.values())))
    return {name: float(f"{2 ** -(first + gap):.3g}") for name, gap in gaps.items()}


def other_units(sizes: Mapping[str, float], gaps: dict[str, float]) -> OtherUnits | None:
    """Return two sites whose `weight_gaps` are too far apart for one unit, at these `sizes`."""
    at_one_size = {n: gap - math.log2(sizes[n]) / 2 for n, gap in gaps.items() if sizes[n]}
    checks = [(at_one_size, _AT_ONE_SIZE)]
    if len(at_one_size) < len(gaps):
        checks.append((gaps, _AT_ANY_SIZE))
    for weights, most in checks:
        if len(weights) > 1:
            wide, *_, narrow = sorted(weights, key=weights.__getitem__)
            if (times := 2 ** (weights[narrow] - weights[wide])) > most:
                return OtherUnits(wide, narrow, times, weights is at_one_size)
    return None
