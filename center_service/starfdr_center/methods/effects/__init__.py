"""The same effects at every site: the pooled meta-analysis, exactly."""

from __future__ import annotations

import numpy as np

from starfdr_center.methods.decisions import Backdrop, PooledRows
from starfdr_center.methods.effects.exact import ExactValues
from starfdr_center.methods.effects.screening import screen
from starfdr_center.methods.effects.sites import WeighedSite
from starfdr_center.methods.plan import Network, Plan, Study
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import InputError
from starfdr_common.base.lazy import pl
from starfdr_common.base.pairs import two_at_a_time
from starfdr_common.base.text import counted, listing
from starfdr_common.stats.effects.pooling import Model, log_p_of, strengths_of
from starfdr_common.stats.effects.selecting import LOG_HALF, Criterion


def meta_analysis(network: Network, plan: Plan) -> PooledRows:
    """Screen with coarse values where a bound is known, and pool the survivors' exact ones."""
    assert plan.study
    study, model = plan.study, _model(plan, plan.study)
    sites = [WeighedSite.of(name, plan, model) for name in study.surveys]
    count, p_below = len(study.matching.listed), plan.p_below and float(plan.p_below)
    criterion = Criterion(count, plan.alpha, plan.adjust, p_below or None)
    needs_all = plan.all_rows or model == "random" or (plan.at_least or 1) > 1
    screened = None if needs_all else screen(network, plan, sites, criterion)
    places = screened.survivors if screened else np.arange(count)
    exact = ExactValues(network, plan, sites, places)
    columns = exact.pooled(model)
    log_p, signs, effects = columns.pop("log_p"), columns.pop("sign"), columns.pop("mean_effect")

    order = _from_the_smallest(log_p, study.matching.listed["id"], places)
    ascending = log_p[order]
    large = int(np.count_nonzero(log_p > LOG_HALF)) + (screened.large if screened else 0)
    discoveries = criterion.count(ascending, large)
    listed = order if plan.all_rows else order[:discoveries]
    columns = {name: own[listed] for name, own in columns.items()}
    columns["log10_p"] = ascending[: len(listed)] / np.log(10)
    if not p_below:
        columns["log10_q"] = criterion.log_q(ascending, large)[: len(listed)] / np.log(10)
    shown = dict.fromkeys(study.shown, order[:discoveries]) | dict.fromkeys(study.local, listed)
    showing = [site for site in sites if site.name in shown]
    numbers = two_at_a_time(lambda site: exact.own(site, shown[site.name]), showing)
    by_site = dict(zip((site.name for site in showing), numbers, strict=True))

    backdrop = Backdrop(log_p, effects, places)
    if screened:
        side = plan.sides[0].sign
        coarse = log_p_of(strengths_of(screened.z, side), side)
        backdrop = Backdrop(coarse, screened.effects, places)
        if model == "stouffer":  # Its cells say nothing of the effects.
            backdrop.effects[:] = np.nan
        backdrop.log_p[places], backdrop.effects[places] = log_p, effects
    return PooledRows(
        model=model,
        places=places[listed],
        discoveries=discoveries,
        threshold=criterion.threshold(discoveries, large),
        signs=signs[listed].astype(np.int8),
        columns=columns,
        by_site=by_site,
        backdrop=backdrop,
        weight_gaps=screened.weight_gaps if screened else exact.weight_gaps(),
    )


def _model(plan: Plan, study: Study) -> Model:
    """Checked against what the sites have."""
    surveys = study.surveys
    if (plan.at_least or 1) > len(surveys):
        raise InputError(
            f"--at-least is {plan.at_least:,}, and the run has {counted(len(surveys), 'node')}. "
            "Add nodes, or lower it."
        )
    without_se = [repr(name) for name, own in surveys.items() if "se" not in own.columns]
    if plan.model in ("fixed", "random") and without_se:
        raise InputError(
            f"--model {plan.model} needs standard errors, and there are none at "
            f"{listing(without_se)}. Name their column with --se, or use --model stouffer."
        )
    are_given = not (without_se or any(own.has_derived_se for own in surveys.values()))
    model = plan.model or ("fixed" if are_given else "stouffer")
    without_n = [repr(name) for name, own in surveys.items() if not own.n]
    if model == "stouffer" and 0 < len(without_n) < len(surveys):
        raise InputError(
            f"Stouffer's method weighs the sites by their sample sizes, and there is none at "
            f"{listing(without_n)}. Give it as --n NUMBER where that file is read."
        )
    return model


def _from_the_smallest(log_p: Floats, ids: pl.Series, places: Ints) -> Ints:
    """Ties go by id, so that the order of a file's rows changes nothing."""
    order = log_p.argsort()
    same = np.flatnonzero(np.diff(log_p[order]) == 0)
    if len(tied := np.union1d(same, same + 1)):
        rows = order[tied]
        keys = pl.DataFrame({"log_p": log_p[rows], "id": ids.gather(places[rows]), "row": rows})
        order[tied] = keys.sort("log_p", "id")["row"].to_numpy()
    return order
