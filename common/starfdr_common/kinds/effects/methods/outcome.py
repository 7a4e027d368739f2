"""What follows from a meta-analysis: each site's discoveries, the pooled table, and its plot."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds import registry
from starfdr_common.kinds.effects.details import EffectsDetails, MatchedRows, PointState
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.methods.notices import of_matching, of_pooling
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, PooledRows, Study
from starfdr_common.kinds.effects.stats.genome import genome_axis
from starfdr_common.kinds.effects.stats.matching import MatchedSite
from starfdr_common.methods.outcome import Outcome
from starfdr_common.protocol import rules
from starfdr_common.results.notices import Notice
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Block

_ACROSS, _UP = 800, 200  # A plot keeps one point in each cell of such a grid.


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
    table = _rows(decision, listed), _points(decision, listed), names
    if study:
        left_out = {site.name: site.left_out for site in sites}
        each = [_rule(study.matching.sites[node.name], places, signs) for node in plan.nodes]
        notices = [_with_example(one, plan) for one in of_matching(study.matching, left_out)]
        notices += of_pooling(study, decision, plan)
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
        explanation=None if found else _why_none(plan),
        shared=SharedRows(np.arange(found), signs, decision.columns["z"][:found], q_values, *table),
        parameters=_parameters(decision, plan),
        guarantee="none" if plan.p_below else "asymptotic",
        thresholds={plan.alternative: decision.threshold if found else None},
        hypotheses=len(listed),
        notices=[notice for notice in notices if notice.code not in stops],
        doubts=[notice for notice in notices if notice.code in stops],
        details=EffectsDetails(site_rows=sites),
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


def _parameters(decision: PooledRows, plan: EffectsPlan) -> dict[str, Any]:
    selecting = {"p_below": float(plan.p_below)} if plan.p_below else {"adjust": plan.adjust}
    others = ("at_least", "held_by", "genomic_control", "all_rows")
    given = {name: value for name in others if (value := getattr(plan, name))}
    given |= {"reverse": list(plan.reverse)} if plan.reverse else {}
    return {"model": decision.model, **selecting, **given}


def _why_none(plan: EffectsPlan) -> str:
    passing = f"is below {float(plan.p_below):g}" if plan.p_below else "passes at this alpha"
    return f"No pooled p-value {passing}. That does not show that all are null."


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
    )


def _rows(decision: PooledRows, listed: pl.DataFrame) -> Block:
    texts = listed.drop("chromosome", "position", "sites", strict=False)[decision.places]
    by_site = {
        f"{s}:{name}": v for s, numbers in decision.by_site.items() for name, v in numbers.items()
    }
    return {**texts.to_dict(), **decision.columns, **by_site}


def _points(decision: PooledRows, listed: pl.DataFrame) -> Block:
    """Return the points of a Manhattan plot, or of a volcano plot if most rows have no position."""
    log_p, effects, exact = decision.backdrop
    states = np.full(len(log_p), PointState.COARSE, dtype=np.int8)
    states[exact] = PointState.EXACT
    states[decision.places[: decision.discoveries]] = PointState.DISCOVERY
    rows: Ints
    if "chromosome" in listed.columns and 2 * (listed["chromosome"] > 0).sum() > len(listed):
        chromosomes, positions = listed["chromosome"].to_numpy(), listed["position"].to_numpy()
        rows = np.flatnonzero(chromosomes)
        across = genome_axis(chromosomes[rows], positions[rows].astype(np.float64)).places
        rows = rows[_thinned(across, log_p[rows], states[rows])]
        where = {"chromosome": chromosomes[rows], "position": positions[rows]}
    elif len(rows := np.flatnonzero(~np.isnan(effects))):
        across = np.arcsinh(effects[rows] / (np.median(np.abs(effects[rows])) or 1))
        rows = rows[_thinned(across, log_p[rows], states[rows])]
        where = {"effect": effects[rows]}
    else:
        rows = _thinned(np.arange(len(log_p), dtype=np.float64), log_p, states)
        where = {"row": rows + 1}
    points = {**where, "log10_p": log_p[rows] / np.log(10), "state": states[rows]}
    return {name: values.astype(np.float64) for name, values in points.items()}


def _thinned(across: Floats, log_p: Floats, states: Ints) -> Ints:
    """Return the index of one point for each state in each cell. Cells are finest near p = 1."""

    def cells(values: Floats, count: int) -> Ints:
        return np.asarray((values - values.min()) * (count / (np.ptp(values) or 1)), np.int32)

    keys = cells(across, _ACROSS - 1) * _UP + cells(np.log1p(-log_p), _UP - 1)
    chosen = np.full((len(PointState), _ACROSS * _UP), -1, dtype=np.int32)
    chosen[states, keys] = np.arange(len(keys), dtype=np.int32)
    return np.asarray(chosen[chosen >= 0])
