"""What follows from one model of all sites' tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from starfdr_common.base.text import counted, listing
from starfdr_common.data.doubts import OTHER_SCALE, UNEQUAL_NOISE
from starfdr_common.kinds.effects.left_out import added, in_words
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.signed.methods.decisions import Axis, JointModel
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.methods.outcome import Outcome, PooledOutcome
from starfdr_common.methods.plan import Plan
from starfdr_common.protocol import rules
from starfdr_common.results.notices import LEFT_OUT, Notice
from starfdr_common.results.summary import FittedFeature, Shared, SiteRows
from starfdr_common.stats.bc import tails_of


def from_joint_model(model: JointModel, plan: Plan) -> Outcome:
    features = [
        FittedFeature(
            id=model.features[at],
            coefficient=float(model.coefficients[at]),
            stability=float(model.stability[at]),
            statistic=float(model.statistics[at]),
            selected=bool(model.selected[at]),
        )
        for at in np.lexsort((-model.stability, -model.statistics))
    ]
    found = [one for one in features if one.selected]
    signs = {one.id: -1 if one.coefficient < 0 else 1 for one in found}
    statistics = np.array([one.statistic for one in found])
    seen, why = [], f"No feature is selected often enough over the {plan.draws:,} draws."
    if plan.draws == 1:
        faced = {0: tails_of(model.statistics)}
        seen = curves.of_tails(
            faced, curves.StopsByLevel.of(faced, plan).places, plan, Axis.KNOCKOFF
        )
        why = curves.why_none_passed(seen, plan)
    each = [model.summed] * len(plan.nodes) if model.summed else model.by_site
    named = () if model.summed else zip(plan.nodes, model.by_site, strict=True)
    sites = [_site_rows(node.name, own) for node, own in named]
    is_exact = not (model.is_weighted or model.labels or "other-features" in model.remarks)
    pooled = PooledOutcome(
        _parameters(model, plan),
        "finite-sample" if is_exact else "approximate",
        seen[0].chosen if seen else None,
        len(features),
        sites,
        features=features,
    )
    return Outcome(
        rules=[_rule(own, signs) for own in each],
        discoveries=len(found),
        curves=seen,
        explanation=None if found else why,
        shared=Shared(np.arange(len(found)), np.array([*signs.values()], np.int8), statistics),
        notices=list(_notices(model, sites)),
        doubts=list(_doubts(model, plan)),
        pooled=pooled,
    )


def _doubts(model: JointModel, plan: Plan) -> Iterator[Notice]:
    if odd := model.odd_column:
        names = [node.name for node in plan.nodes]
        here, column = (
            names[odd.site],
            [*model.features, model.by_site[odd.site].outcome][odd.column],
        )
        how = f"At {here!r} its standard deviation is {odd.spread:.2g} times that elsewhere."
        if odd.is_reversed:
            how = f"At {here!r} its effect has the opposite sign."
        facts = {"how": how, "named": [column]}
        yield Notice(OTHER_SCALE.code, names if len(names) == 2 else [here], facts)
    elif model.unequal_noise:
        yield Notice(UNEQUAL_NOISE.code, model.unequal_noise)


def _rule(products: Products, signs: dict[str, int]) -> rules.Rule:
    own = np.array([signs.get(name, 0) for name in products.features])
    return rules.Hypotheses({sign: np.flatnonzero(own == sign) for sign in (1, -1)}, len(own))


def _parameters(model: JointModel, plan: Plan) -> dict[str, Any]:
    noise, labels = "by site" if model.is_weighted else "equal", model.labels
    binary = {"event": labels[1]} if labels else {}
    summed = {"rows": model.summed.rows} if model.summed else {}
    return {"seed": plan.seed, "draws": plan.draws, "noise": noise, **binary, **summed}


def _site_rows(name: str, products: Products) -> SiteRows:
    left_out = added({"missing": products.missing, "rare": products.rare})
    rows = products.rows + sum(left_out.values())
    return SiteRows(name=name, rows=rows, used=products.rows, left_out=left_out)


def _notices(model: JointModel, sites: list[SiteRows]) -> Iterator[Notice]:
    if model.summed and not model.labels:
        yield Notice("unchecked-noise")
    for site in sites:
        if site.left_out:
            yield Notice(LEFT_OUT, [site.name], {"rows": in_words(site.left_out)})
    for cause, names in model.remarks.items():
        facts = {"features": counted(len(names), "feature"), "named": names}
        yield Notice(cause, facts=facts)
    if len({(own.outcome, own.labels, own.covariates) for own in model.by_site}) > 1:
        each = [
            f"{own.outcome!r} with {own.covariates} at {site.name!r}"
            for site, own in zip(sites, model.by_site, strict=True)
        ]
        yield Notice("other-models", facts={"models": listing(each)})
