"""Which features matter in one linear model of all sites' tables?"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import BadValueError, OptionError, ProtocolError, TooLittleDataError
from starfdr_common.base.text import counted, listing
from starfdr_common.kinds.subjects import messages_pb2
from starfdr_common.kinds.subjects.labels import plain_name
from starfdr_common.kinds.subjects.methods.outcome import from_joint_model
from starfdr_common.kinds.subjects.methods.plan import JointModel, SubjectsPlan
from starfdr_common.kinds.subjects.questions.plain import CrossProducts
from starfdr_common.kinds.subjects.stats.products import (
    Products,
    Standardized,
    full_rank,
    noise_variance,
)
from starfdr_common.kinds.subjects.stats.samplers import FixedX
from starfdr_common.kinds.subjects.stats.scales import odd_column
from starfdr_common.kinds.subjects.stats.selection import by_bc, by_e_bh, e_values
from starfdr_common.kinds.subjects.wording import ONE_BY_ONE
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network, SealedNetwork

FURTHER_DRAWS = 25
_NUMBER = re.compile(r"-?[\d.]+(e[+-]\d+)?")


def joint_knockoffs(network: Network, plan: SubjectsPlan) -> Outcome:
    """Draw fixed-X knockoffs of the pooled rows from the sum of the sites' cross-products."""
    by_site = _named_alike(network.ask(CrossProducts()))
    labels = _labels(by_site, plan)
    everywhere = set.intersection(*({*site.features} for site in by_site))
    names = sorted(everywhere)
    matrices = [_of_features(site, names) for site in by_site]
    freedoms = [site.freedom for site in by_site]
    variances = None if plan.equal_noise else _own_variances(matrices, freedoms, plan)
    weighted = [
        matrix / variance
        for matrix, variance in zip(matrices, variances or [1.0] * len(matrices), strict=True)
    ]
    # The order of the terms affects the rounding, so it must not depend on the sites' names.
    total = np.sum(sorted(weighted, key=lambda matrix: matrix.tobytes()), axis=0)

    _check_rows(len(Standardized.of(total).places), by_site)
    model = _fitted(total, names, sum(freedoms), plan)
    others = sorted({name for site in by_site for name in site.features} - everywhere)
    fitted = dict(zip(model.features, model.coefficients, strict=True))
    coefficients = np.array([fitted.get(name, 0.0) for name in names])
    is_assumed = variances is None and not labels
    unequal = _unequal_noise(matrices, freedoms, coefficients) if is_assumed else []
    odd = None
    if len(by_site) > 1:
        each = [_of_features(site, model.features) for site in by_site]
        odd = odd_column(each, freedoms, variances or [1.0] * len(each))
    model = replace(
        model,
        by_site=by_site,
        labels=labels,
        remarks=({"other-features": others} if others else {}) | model.remarks,
        is_weighted=variances is not None,
        unequal_noise=[plan.nodes[at].name for at in unequal],
        odd_column=odd,
    )
    return from_joint_model(model, plan)


def _named_alike(by_site: Sequence[Products]) -> list[Products]:
    """Give one spelling to features whose names differ between sites only in case or spacing."""
    each = [Counter(map(plain_name, site.features)) for site in by_site]
    ambiguous = {name for keys in each for name, count in keys.items() if count > 1}
    names = sorted({name for site in by_site for name in site.features}, reverse=True)
    spelt = {plain_name(name): name for name in names if plain_name(name) not in ambiguous}
    return [
        replace(site, features=tuple(spelt.get(plain_name(name), name) for name in site.features))
        for site in by_site
    ]


def joint_knockoffs_of_sum(network: SealedNetwork, plan: SubjectsPlan) -> Outcome:
    """Run joint-knockoffs under a seal, where each site has divided by its own noise, or none."""
    if plan.equal_noise and network.question.weighted:
        raise OptionError("This study weighs each site by its own noise. Drop --equal-noise.")
    first = plan.nodes[0]
    told = first.list_facts(messages_pb2.Products)
    features = len({*told.features})
    if any(
        node.info.offer.facts != first.info.offer.facts or node.size != features
        for node in plan.nodes
    ):
        raise ProtocolError("The sites' columns are not those of one seal. Check the nodes.")
    total: Products = network.total()
    summed = replace(
        total,
        features=tuple(told.features),
        outcome=told.outcome,
        labels=tuple(told.labels),
        covariates=told.covariates,
    )
    _check_rows(len(Standardized.of(total.matrix).places), [summed])
    names = sorted(summed.features)
    model = _fitted(_of_features(summed, names), names, total.freedom, plan, is_rounded=True)
    model = replace(model, labels=summed.labels, summed=summed)
    return from_joint_model(replace(model, is_weighted=network.question.weighted), plan)


def _fitted(
    total: Floats,
    names: Sequence[str],
    freedom: int,
    plan: SubjectsPlan,
    *,
    is_rounded: bool = False,
) -> JointModel:
    """Return the model and the selection that follow from the sum alone."""
    varying, table = Standardized.of(total).places, full_rank(total, is_rounded=is_rounded)
    _check_features(len(table.places), plan)
    knockoffs = FixedX(table, freedom, plan.checkpoint)
    drawn = knockoffs.statistics(table.generator(plan.seed), plan.draws + FURTHER_DRAWS).T
    statistics, selected = drawn[0], by_bc(drawn[0], plan.alpha)
    if plan.draws > 1:
        statistics = np.mean([e_values(draw, plan.alpha) for draw in drawn[: plan.draws]], axis=0)
        selected = by_e_bh(statistics, plan.alpha)

    remarks = {
        "constant-features": [name for at, name in enumerate(names) if at not in varying],
        "collinear-features": [names[at] for at in np.setdiff1d(varying, table.places)],
    }
    remarks["nearly-collinear"] = [names[at] for at in table.nearly_determined()]
    return JointModel(
        by_site=[],
        labels=(),
        features=[names[at] for at in table.places],
        statistics=statistics,
        selected=selected,
        coefficients=knockoffs.coefficients / table.lengths,
        stability=np.mean([by_bc(draw, plan.alpha) for draw in drawn[plan.draws :]], axis=0),
        remarks={code: named for code, named in remarks.items() if named},
        is_weighted=False,
        unequal_noise=[],
    )


def _of_features(products: Products, names: Sequence[str]) -> Floats:
    """Return a site's matrix for these features in this order, and then the outcome."""
    place_of = {name: at for at, name in enumerate(products.features)}
    places = [*(place_of[name] for name in names), -1]
    return products.matrix[np.ix_(places, places)]


def _labels(by_site: Sequence[Products], plan: SubjectsPlan) -> tuple[str, ...]:
    """Return the outcome's two values, if it has just two at any site."""
    labelled = {
        node.name: site.labels
        for node, site in zip(plan.nodes, by_site, strict=True)
        if site.labels
    }
    others = [node.name for node in plan.nodes if node.name not in labelled]
    is_text = not all(_NUMBER.fullmatch(label) for pair in labelled.values() for label in pair)
    if len(set(labelled.values())) > 1 or (is_text and others):
        each = [f"{low!r} and {high!r} at {name!r}" for name, (low, high) in labelled.items()]
        each += [f"more than two numbers at {name!r}" for name in others]
        raise BadValueError(
            f"The outcome's values differ: {listing(each)}. Code it alike at all sites."
        )
    return next(iter(labelled.values()), ())


def _check_rows(features: int, by_site: Sequence[Products]) -> None:
    if (lacking := 2 * features + 1 - sum(site.freedom for site in by_site)) > 0:
        rows = sum(site.rows for site in by_site)
        raise TooLittleDataError(
            f"joint-knockoffs needs {rows + lacking:,} rows for {counted(features, 'feature')}, "
            f"and the sites give {rows:,}. Add sites, or --drop features without a look at the "
            f"outcome. {ONE_BY_ONE}"
        )


def _check_features(features: int, plan: SubjectsPlan) -> None:
    if features < plan.fewest_discoveries:
        fix = "Check their names" if features < 2 else "Raise --alpha"
        raise TooLittleDataError(
            f"The sites have {counted(features, 'usable feature')} in common. At --alpha "
            f"{float(plan.alpha):g}, knockoffs select none or at least "
            f"{plan.fewest_discoveries:,}. {fix}. {ONE_BY_ONE}"
        )


def _own_variances(
    matrices: Sequence[Floats], freedoms: Sequence[int], plan: SubjectsPlan
) -> list[float] | None:
    """Return each site's residual variance, if there are several and all have rows enough."""
    variances = []
    for matrix, freedom in zip(matrices, freedoms, strict=True):
        plan.checkpoint()
        if (variance := noise_variance(matrix, freedom)) is None:
            return None
        variances.append(variance)
    return variances if len(variances) > 1 else None


def _unequal_noise(
    matrices: Sequence[Floats], freedoms: Sequence[int], coefficients: Floats
) -> list[int]:
    """Return the quietest and the noisiest site, if Bartlett's test finds that they differ."""
    from scipy.special import chdtrc

    contrast, weights = np.r_[coefficients, -1], np.array(freedoms)
    variances = (
        np.array([max(contrast @ matrix @ contrast, 1e-300) for matrix in matrices]) / weights
    )
    spread = weights @ np.log(weights @ variances / weights.sum() / variances)
    if variances.max() < 2 * variances.min() or chdtrc(len(weights) - 1, spread) > 1e-4:
        return []
    return [int(variances.argmin()), int(variances.argmax())]
