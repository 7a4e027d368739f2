"""What follows from a meta-analysis: each site's discoveries, the pooled table, and its notices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds import registry
from starfdr_common.kinds.effects.details import EffectsDetails, MatchedRows
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.methods.notices import frequency_bins_of, of_matching, of_pooling
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, PooledRows, Study
from starfdr_common.kinds.effects.methods.points import overview_points
from starfdr_common.kinds.effects.methods.selection import why_none
from starfdr_common.kinds.effects.stats.frequencies import grids_of
from starfdr_common.kinds.effects.stats.genome import CHROMOSOMES, CODES
from starfdr_common.kinds.effects.stats.loci import loci_of
from starfdr_common.kinds.effects.stats.matching import MatchedSite
from starfdr_common.kinds.effects.stats.quantiles import qq_points
from starfdr_common.kinds.effects.stats.variants import ALLELES, PLACE
from starfdr_common.methods.outcome import Outcome
from starfdr_common.protocol import rules
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Block


def from_pooled_rows(
    decision: PooledRows, plan: EffectsPlan, listed: pl.DataFrame, study: Study | None = None
) -> Outcome:
    """Return the outcome for these `listed` hypotheses. A masked sum has no `study`."""
    found = decision.discoveries
    places, signs = decision.places[:found], decision.signs[:found]
    sites = [_site_rows(name, study, decision) for name in study.surveys] if study else []
    names = tuple(sorted(node.name for node in plan.nodes))
    log10_q = decision.columns.get("log10_q")
    q_values = None if log10_q is None else 10 ** log10_q[:found]
    rows, backdrop = _rows(decision, listed, plan), decision.backdrop
    points = overview_points(decision, listed)
    points |= qq_points(backdrop.log_p, plan.sides[0].sign, backdrop.bulk)
    if study:
        left_out = {site.name: site.left_out for site in sites}
        each = [_rule(study.matching.sites[node.name], places, signs) for node in plan.nodes]
        notices = [_with_example(one, plan) for one in of_matching(study.matching, left_out)]
        notices += [*of_pooling(study, decision, plan), *decision.stops]
        grids = grids_of(frequency_bins_of(study.matching)).items()
        points |= {f"{name}:frequencies": grid.ravel() for name, grid in grids if grid.any()}
    else:  # Each site turns the directions from the list's alleles to its own.
        cuts = {sign: np.sort(places[signs == sign]) for sign in (1, -1)}
        each = [rules.Hypotheses(cuts, len(listed))] * len(plan.nodes)
        coarse = {"weights": counted(decision.coarse_weights, "pooled weight")}
        notices = [Notice("coarse-weights", facts=coarse)] if decision.coarse_weights else []
    # The FDR holds under any weights, so with a model that was asked for, units are only a note.
    stops = registry.STOPS - ({"other-units"} if plan.model else set())
    return Outcome(
        rules=each,
        discoveries=found,
        explanation=None if found else why_none(plan),
        shared=SharedRows(
            np.arange(found),
            signs,
            decision.columns["z"][:found],
            q_values,
            rows,
            points,
            names,
            own_rows=decision.own_rows,
        ),
        parameters=_parameters(decision, plan, listed),
        guarantee="none" if plan.p_below else "asymptotic",
        thresholds={plan.alternative: decision.threshold if found else None},
        hypotheses=len(listed),
        notices=[notice for notice in notices if notice.code not in stops],
        doubts=[notice for notice in notices if notice.code in stops],
        details=EffectsDetails(
            site_rows=sites,
            inflation=decision.inflation,
            loci=int(rows["lead"].sum()) if "lead" in rows else None,
            correlations=decision.correlations,
        ),
    )


def _with_example(notice: Notice, plan: EffectsPlan) -> Notice:
    """Add an id that a local file repeats to the warning about its rows."""
    local = next((node.local for node in plan.nodes if node.name in notice.nodes), None)
    if notice.code != LEFT_OUT or not (local and local.repeated_id):
        return notice
    return replace(notice, facts=notice.facts | {"example": local.repeated_id})


def _rule(site: MatchedSite, places: Ints, signs: Ints) -> rules.Rule:
    """Return the rule for a site's discoveries, in the direction of its own effect allele."""
    site_signs = signs * site.signs[places]
    cuts = {sign: np.sort(site.rows[places[site_signs == sign]]) for sign in (1, -1)}
    return rules.Hypotheses(cuts, site.size)


def _parameters(decision: PooledRows, plan: EffectsPlan, listed: pl.DataFrame) -> dict[str, Any]:
    selecting = {"p_below": float(plan.p_below)} if plan.p_below else {"adjust": plan.adjust}
    others = ("at_least", "held_by", "genomic_control", "overlap", "leave_one_out", "all_rows")
    given = {name: value for name in others if (value := getattr(plan, name))}
    given |= {"reverse": list(plan.reverse)} if plan.reverse else {}
    given |= {"locus_kb": plan.locus_kb} if "position" in listed.columns else {}
    return {"model": decision.model, **selecting, **given}


def _site_rows(name: str, study: Study, decision: PooledRows) -> MatchedRows:
    survey, site = study.surveys[name], study.matching.sites[name]
    return MatchedRows(
        name=name,
        rows=site.size + sum(survey.left_out.values()),
        used=site.used,
        flipped=site.flipped,
        other_strand=site.other_strand,
        left_out=added(survey.left_out, site.left_out),
        inflation=survey.inflation if decision.model == "stouffer" else survey.inflation_by_se,
        n=survey.n or None,
        shown=name in decision.by_site,
        se=decision.errors.get(name),
        needed_for=decision.needed_for.get(name),
    )


def _rows(decision: PooledRows, listed: pl.DataFrame, plan: EffectsPlan) -> Block:
    named = [name for name in ("id", *ALLELES) if name in listed.columns]
    rows: Block = {name: listed[name].gather(decision.places).cast(pl.String) for name in named}
    if "position" in listed.columns:
        chromosomes, positions = (listed[name].to_numpy()[decision.places] for name in PLACE)
        found = slice(decision.discoveries)
        loci, leads = np.zeros((2, len(positions)), dtype=np.int32)
        loci[found], leads[found] = loci_of(
            chromosomes[found], positions[found], 1000 * plan.locus_kb
        )
        texts = pl.Series([CHROMOSOMES.get(code, "") for code in range(CODES)]).gather(chromosomes)
        rows |= {"chromosome": texts, "position": positions.astype(np.int64)}
        rows |= {"locus": loci, "lead": leads}
    by_site = {
        f"{s}:{name}": v for s, numbers in decision.by_site.items() for name, v in numbers.items()
    }
    return rows | decision.columns | by_site
