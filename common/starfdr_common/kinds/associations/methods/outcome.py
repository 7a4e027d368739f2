"""From the total of the sites' sums to the discoveries, the pooled table and its notices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.errors import TooLittleDataError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, quoted
from starfdr_common.kinds import registry
from starfdr_common.kinds.associations.details import AssociationsDetails, SiteSubjects
from starfdr_common.kinds.associations.methods.plan import AssociationsPlan
from starfdr_common.kinds.associations.outline import Model
from starfdr_common.kinds.associations.stats import pooling
from starfdr_common.kinds.associations.stats.linear import Estimates
from starfdr_common.kinds.associations.stats.sums import Sums
from starfdr_common.kinds.effects.details import PointState
from starfdr_common.kinds.effects.methods import selection
from starfdr_common.kinds.effects.methods.points import volcano_points
from starfdr_common.kinds.effects.stats.selection import LOG_HALF
from starfdr_common.methods.outcome import Outcome
from starfdr_common.protocol.rules import Hypotheses
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows


class Fitted(NamedTuple):
    """The features' `ids`, the `total` of their sums, and how many sites gave each."""

    model: Model
    ids: pl.Series
    total: Sums
    holders: Ints
    jointly: bool


def outcome_of(
    fitted: Fitted,
    plan: AssociationsPlan,
    own_rows: Sequence[Ints],
    notices: list[Notice],
    sites: list[SiteSubjects],
) -> Outcome:
    """Test and select. `own_rows` has each node's row for each feature, or -1."""
    model, pooled = fitted.model, pooling.pooled(fitted.total, fitted.model.family, len(plan.nodes))
    is_tested = ~np.isnan(pooled.estimates.statistic)
    if not len(tested := np.flatnonzero(is_tested)):
        raise TooLittleDataError(
            f"No feature can be tested. Within each site, the outcome {model.outcome!r} or the "
            "features are constant, or follow from the covariates, or the subjects are too few. "
            "Check --outcome and --adjust-for."
        )
    estimates = Estimates(*(values[tested] for values in pooled.estimates))
    log_p = _log_p_values(estimates, plan.sides[0].sign)
    criterion = selection.criterion_of(plan, len(tested))
    large = int(np.count_nonzero(log_p > LOG_HALF))
    order = selection.from_the_smallest(log_p, fitted.ids.to_frame("id"), tested)
    reaches = pooling.reaches(estimates)
    columns: dict[str, Any] = {
        "effect": estimates.effect,
        "se": estimates.se,
        "ci_low": estimates.effect - reaches,
        "ci_high": estimates.effect + reaches,
        "sites": fitted.holders[tested].astype(np.int64),
        "n": fitted.total["n"][tested].astype(np.int64),
    }
    found, listed, columns = selection.selected(columns, log_p, order, criterion, large, plan)
    statistics, places = estimates.statistic[order[:found]], tested[order[:found]]
    signs = np.where(statistics < 0, -1, 1).astype(np.int8)
    states = np.full(len(tested), PointState.EXACT)
    states[order[:found]] = PointState.DISCOVERY
    notices = [*notices, *_notices(fitted, pooled, is_tested)]
    return Outcome(
        rules=[
            Hypotheses({s: np.setdiff1d(rows[places[signs == s]], -1) for s in (1, -1)}, node.size)
            for rows, node in zip(own_rows, plan.nodes, strict=True)
        ],
        discoveries=found,
        explanation=None if found else selection.why_none(plan),
        shared=SharedRows(
            np.arange(found),
            signs,
            statistics,
            10 ** columns["log10_q"][:found] if "log10_q" in columns else None,
            {"id": fitted.ids.gather(tested[listed])} | columns,
            volcano_points(estimates.effect, log_p, states) if model.is_of_genes else {},
        ),
        parameters=_parameters(fitted, plan),
        guarantee="none" if plan.p_below else "approximate" if model.is_of_genes else "asymptotic",
        thresholds={plan.alternative: criterion.threshold(found, large) if found else None},
        hypotheses=len(tested),
        notices=[notice for notice in notices if notice.code not in registry.STOPS],
        doubts=[notice for notice in notices if notice.code in registry.STOPS],
        details=AssociationsDetails(
            outcome=model.outcome,
            event=model.event or None,
            reference=model.reference or None,
            time=model.time or None,
            adjusted_for=quoted(model.covariates, len(model.covariates)) or None,
            untested=len(is_tested) - len(tested),
            site_rows=sites,
        ),
    )


def _log_p_values(estimates: Estimates, side: int) -> Floats:
    tails = pooling.log_tails(estimates)
    if not side:
        return np.minimum(tails + math.log(2), 0)
    return np.where(estimates.statistic * side > 0, tails, np.log1p(-np.exp(tails)))


def _parameters(fitted: Fitted, plan: AssociationsPlan) -> dict[str, Any]:
    selecting = {"p_below": float(plan.p_below)} if plan.p_below else {"adjust": plan.adjust}
    given = {
        "transform": fitted.model.transform,
        "jointly": fitted.jointly,
        "held_by": plan.held_by,
        "all_rows": plan.all_rows,
    }
    return {"model": fitted.model.family, **selecting, **{k: v for k, v in given.items() if v}}


def _notices(fitted: Fitted, pooled: pooling.Pooled, is_tested: Bools) -> Iterator[Notice]:
    """Yield the warnings about features. Genes without a test are usual, and only counted."""
    are_genes, percent = fitted.model.is_of_genes, round(100 * (pooled.widening.max() ** 0.5 - 1))
    marked = {
        "untested": ~is_tested & (not are_genes),
        "unbounded": is_tested & np.isinf(pooled.estimates.effect),
        "widened": is_tested & (pooled.widening > 1),
    }
    for code, is_marked in marked.items():
        if count := int(is_marked.sum()):
            facts: dict[str, Any] = {"features": counted(count, "feature")}
            facts |= {"percent": percent} if code == "widened" else {}
            facts |= {} if are_genes else {"named": fitted.ids.filter(is_marked).to_list()}
            yield Notice(code, facts=facts)
