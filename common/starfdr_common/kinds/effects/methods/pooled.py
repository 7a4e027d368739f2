"""The same effects at every site: the pooled meta-analysis, exactly."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.errors import TooLittleDataError
from starfdr_common.base.parallel import parallel_map
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.methods.exact import ExactValues
from starfdr_common.kinds.effects.methods.outcome import from_pooled_rows
from starfdr_common.kinds.effects.methods.plan import Backdrop, EffectsPlan, PooledRows, Study
from starfdr_common.kinds.effects.methods.screening import screen
from starfdr_common.kinds.effects.methods.selection import criterion_of, from_the_smallest, selected
from starfdr_common.kinds.effects.methods.sites import WeighedSite, other_units
from starfdr_common.kinds.effects.methods.studies import study_of
from starfdr_common.kinds.effects.model import model_of
from starfdr_common.kinds.effects.stats.pooling import log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.selection import LOG_HALF
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network
from starfdr_common.stats.disagreement import opposed_sites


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
    needs_all = plan.all_rows or model == "random" or (plan.at_least or 1) > 1
    screened = None if needs_all else screen(network, plan, sites, criterion)
    places = screened.survivors if screened else np.arange(count)
    exact = ExactValues(network, plan, sites, places)
    columns = exact.pooled(model)
    log_p, signs, effects = columns.pop("log_p"), columns.pop("sign"), columns.pop("mean_effect")
    gaps = screened.weight_gaps if screened and model != "stouffer" else exact.weight_gaps()
    units = other_units({site.name: site.survey.n for site in sites}, gaps)
    if len(gaps) == len(sites) and not (units or study.has_shrunken_effects):
        columns.setdefault("effect", effects)
    opposed = opposed_sites(screened.sign_counts if screened else exact.sign_counts(), count)

    large = int(np.count_nonzero(log_p > LOG_HALF)) + (screened.large if screened else 0)
    order = from_the_smallest(log_p, study.matching.listed["id"], places)
    discoveries, listed, columns = selected(columns, log_p, order, criterion, large, plan)
    shown = dict.fromkeys(study.shown, order[:discoveries]) | dict.fromkeys(study.local, listed)
    showing = [site for site in sites if site.name in shown]
    numbers = parallel_map(lambda site: exact.own(site, shown[site.name]), showing)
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
        other_units=units,
        opposed=[sites[at].name for at in opposed],
    )
