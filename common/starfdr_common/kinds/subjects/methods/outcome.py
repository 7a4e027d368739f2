"""What follows from one model of all sites' tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from starfdr_common.base.text import counted, listing
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds.effects.details import MatchedRows
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.signed.axes import Axis
from starfdr_common.kinds.signed.methods import curves
from starfdr_common.kinds.subjects.details import FittedFeature, SubjectsDetails
from starfdr_common.kinds.subjects.methods.plan import JointModel, SubjectsPlan
from starfdr_common.kinds.subjects.signed_runs import local_model
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.kinds.subjects.wording import LEFT_OUT_CAUSES, ONE_BY_ONE
from starfdr_common.methods.outcome import Outcome
from starfdr_common.protocol import rules
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Block
from starfdr_common.stats.bc import tails_of


def from_joint_model(model: JointModel, plan: SubjectsPlan) -> Outcome:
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
    columns: Block = {"id": [one.id for one in found]}
    for name in ("coefficient", "stability", "statistic"):
        columns[name] = np.array([getattr(one, name) for one in found])
    directions = np.array([*signs.values()], np.int8)
    seen, why = [], f"No feature is selected often enough over the {plan.draws:,} draws."
    if plan.draws == 1:
        faced = {0: tails_of(model.statistics)}
        seen = curves.of_tails(
            faced, curves.StopsByLevel.of(faced, plan).places, plan, Axis.KNOCKOFF
        )
        why = curves.why_none_passed(seen, plan)
    each = [model.summed] * len(plan.nodes) if model.summed else model.by_site
    named = () if model.summed else zip(plan.nodes, model.by_site, strict=True)
    sites = [_site_rows(node.name, products) for node, products in named]
    is_exact = not (model.is_weighted or model.labels or "other-features" in model.remarks)
    adjusted_for = local_model(plan)[1]
    if not adjusted_for and (count := each[0].covariates):
        adjusted_for = f"{counted(count, 'column')} that only the sites can name"
    details = SubjectsDetails(
        outcome=each[0].outcome, adjusted_for=adjusted_for, site_rows=sites, features=features
    )
    return Outcome(
        rules=[_rule(products, signs) for products in each],
        discoveries=len(found),
        curves=seen,
        explanation=None if found else f"{why} {ONE_BY_ONE}",
        shared=SharedRows(np.arange(len(found)), directions, columns["statistic"], columns=columns),
        parameters=_parameters(model, plan),
        guarantee="finite-sample" if is_exact else "approximate",
        thresholds={plan.alternative: seen[0].chosen if seen else None},
        hypotheses=len(features),
        notices=list(_notices(model, sites, plan)),
        doubts=list(_doubts(model, plan)),
        details=details,
    )


def _doubts(model: JointModel, plan: SubjectsPlan) -> Iterator[Notice]:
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
        yield Notice("other-scale", names if len(names) == 2 else [here], facts)
    elif model.unequal_noise:
        yield Notice("unequal-noise", model.unequal_noise)


def _rule(products: Products, signs: dict[str, int]) -> rules.Rule:
    held = np.array([signs.get(name, 0) for name in products.features])
    return rules.Hypotheses({sign: np.flatnonzero(held == sign) for sign in (1, -1)}, len(held))


def _parameters(model: JointModel, plan: SubjectsPlan) -> dict[str, Any]:
    noise, labels = "by site" if model.is_weighted else "equal", model.labels
    binary = {"event": labels[1]} if labels else {}
    summed = {"rows": model.summed.rows} if model.summed else {}
    return {"seed": plan.seed, "draws": plan.draws, "noise": noise, **binary, **summed}


def _site_rows(name: str, products: Products) -> MatchedRows:
    left_out = {cause: count for cause in LEFT_OUT_CAUSES if (count := getattr(products, cause))}
    rows = products.rows + sum(left_out.values())
    return MatchedRows(name=name, rows=rows, used=products.rows, left_out=left_out)


def _notices(model: JointModel, sites: list[MatchedRows], plan: SubjectsPlan) -> Iterator[Notice]:
    if model.summed and not (model.labels or model.is_weighted):
        yield Notice("unchecked-noise")
    if model.summed and (lost := _site_rows("", model.summed).left_out):
        yield Notice("lost-rows", facts={"rows": in_words(lost, LEFT_OUT_CAUSES)})
    for site, node in zip(sites, plan.nodes, strict=False):
        if site.left_out and not node.local:  # The reader of a local table has said so already.
            yield Notice(LEFT_OUT, [site.name], {"rows": in_words(site.left_out, LEFT_OUT_CAUSES)})
    for cause, names in model.remarks.items():
        facts = {"features": counted(len(names), "feature"), "named": names}
        yield Notice(cause, facts=facts)
    models = {(site.outcome, site.labels, site.covariates) for site in model.by_site}
    if len(models) > 1:
        each = [
            f"{products.outcome!r} with {products.covariates} at {site.name!r}"
            for site, products in zip(sites, model.by_site, strict=True)
        ]
        yield Notice("other-models", facts={"models": listing(each)})
