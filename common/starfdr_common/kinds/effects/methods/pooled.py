"""The same effects at every site: the pooled meta-analysis, exactly."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import TooLittleDataError
from starfdr_common.base.parallel import parallel_map
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.methods.cohorts import cohort_stops, sample_of
from starfdr_common.kinds.effects.methods.exact import ExactValues
from starfdr_common.kinds.effects.methods.outcome import from_pooled_rows
from starfdr_common.kinds.effects.methods.plan import Backdrop, EffectsPlan, PooledRows, Study
from starfdr_common.kinds.effects.methods.screening import Screened, screen
from starfdr_common.kinds.effects.methods.selection import criterion_of, from_the_smallest, selected
from starfdr_common.kinds.effects.methods.sites import (
    WeighedSite,
    other_units,
    typical_errors,
    weight_gaps,
)
from starfdr_common.kinds.effects.methods.studies import study_of
from starfdr_common.kinds.effects.model import model_of
from starfdr_common.kinds.effects.stats.pooling import Model, rough_log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.selection import LOG_HALF
from starfdr_common.kinds.effects.stats.site import inflation_of
from starfdr_common.kinds.effects.stats.variants import are_variants
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network
from starfdr_common.stats.disagreement import opposed_sites

_STEP_FOR_CHECKS = 0.6745  # Half of all nulls lie in the two cells around 0.


def meta_analysis(network: Network, plan: EffectsPlan) -> Outcome:
    """Screen with coarse values where a bound is known, and pool the survivors' exact ones."""
    study = study_of(network, plan)
    if (plan.at_least or 1) > len(study.surveys):
        raise TooLittleDataError(
            f"--at-least is {plan.at_least:,}, and the run has "
            f"{counted(len(study.surveys), 'node')}. Add nodes, or lower it."
        )
    return from_pooled_rows(_pooled_rows(network, plan, study), plan, study.matching.listed, study)


def _pooled_rows(network: Network, plan: EffectsPlan, study: Study) -> PooledRows:
    model = model_of(plan.model, study.surveys)
    sites = [WeighedSite.of(name, study, model, plan.genomic_control) for name in study.surveys]
    count = len(study.matching.listed)
    criterion = criterion_of(plan, count)
    sample, is_gwas = sample_of(study), are_variants(study.matching.listed)
    needs_all = plan.all_rows or plan.overlap or model == "random" or (plan.at_least or 1) > 1
    screened = (
        None if needs_all else screen(network, plan, sites, criterion, sample, is_gwas=is_gwas)
    )
    places = screened.survivors if screened else np.arange(count)
    exact = ExactValues(network, plan, sites, places)
    correlations = exact.correlations() if plan.overlap else None
    columns = exact.pooled(model, correlations)
    log_p, signs, effects = columns.pop("log_p"), columns.pop("sign"), columns.pop("mean_effect")
    weights = screened.log2_weights if screened and model != "stouffer" else exact.log2_weights()
    gaps, errors = weight_gaps(weights), typical_errors(weights)
    units = other_units({site.name: site.survey.n for site in sites}, gaps)
    if len(gaps) == len(sites) and not (units or study.has_shrunken_effects):
        columns.setdefault("effect", effects)
    opposed = opposed_sites(screened.sign_counts if screened else exact.sign_counts(), count)
    stops = []
    if is_gwas:
        step = screened.step if screened else _STEP_FOR_CHECKS
        cells = screened.sampled if screened else exact.cells(sample, step)
        stops = list(cohort_stops(study, plan, sample, cells, step, errors))
    backdrop = Backdrop(log_p, effects, places)
    inflation = None if screened else inflation_of(columns["z"])
    if screened:
        backdrop = _among_coarse_values(backdrop, screened, model, plan)
        inflation = screened.bulk.inflation if screened.bulk else None

    large = int(np.count_nonzero(log_p > LOG_HALF)) + (screened.large if screened else 0)
    order = from_the_smallest(log_p, study.matching.listed, places)
    discoveries, listed, columns = selected(columns, log_p, order, criterion, large, plan)
    threshold, found = criterion.threshold(discoveries, large), order[:discoveries]
    shown = dict.fromkeys(study.shown, found) | dict.fromkeys(study.local, listed)
    showing = [site for site in sites if site.name in shown]
    numbers = parallel_map(lambda site: exact.own(site, shown[site.name]), showing)
    by_site = dict(zip((site.name for site in showing), numbers, strict=True))
    needed_for = {}
    if plan.leave_one_out:
        without = exact.without_each(found, model, correlations)
        needed_for = _add_influence(without, by_site, threshold, has_effects="effect" in columns)
    return PooledRows(
        model=model,
        places=places[listed],
        discoveries=discoveries,
        threshold=threshold,
        signs=signs[listed].astype(np.int8),
        columns=columns,
        by_site=by_site,
        backdrop=backdrop,
        inflation=inflation,
        own_rows={site.name: site.matched.rows[places[shown[site.name]]] for site in showing},
        errors=errors,
        needed_for=needed_for,
        correlations=None if correlations is None else correlations.round(3).tolist(),
        stops=stops,
        other_units=units,
        opposed=[sites[at].name for at in opposed],
    )


def _add_influence(
    without_each: Iterable[tuple[str, dict[str, Floats]]],
    by_site: dict[str, dict[str, Floats]],
    threshold: float,
    *,
    has_effects: bool,
) -> dict[str, int]:
    """Return how many discoveries need each site, and add the columns without it to its own.

    Beside the pooled row, those columns give a site's values away, so only a shown site gets them.
    """
    needed_for = {}
    for name, others in without_each:
        p_values = np.exp(others["log_p"])
        needed_for[name] = len(p_values) - int(np.count_nonzero(p_values <= threshold))
        if name in by_site:
            by_site[name] |= {"effect_without": others["mean_effect"]} if has_effects else {}
            by_site[name] |= {"p_without": p_values}
    return needed_for


def _among_coarse_values(
    exact: Backdrop, screened: Screened, model: Model, plan: EffectsPlan
) -> Backdrop:
    """Return the backdrop of all hypotheses, given the `exact` one of the survivors."""
    side, places = plan.sides[0].sign, screened.survivors
    log_p, effects = rough_log_p_of(strengths_of(screened.z, side), side), screened.effects
    if model == "stouffer":  # Its cells say nothing of the effects.
        effects[:] = np.nan
    log_p[places], effects[places] = exact.log_p, exact.effects
    return Backdrop(log_p, effects, places, screened.bulk)
