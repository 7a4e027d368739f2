"""The first rounds of a run on effects: each site's survey, and the matching of their rows."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from starfdr_common.base.errors import (
    IdsError,
    OptionError,
    ProtocolError,
)
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.kinds.effects.dataset import effects_of
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, Study
from starfdr_common.kinds.effects.questions.plain import EffectsList, EffectsSurvey
from starfdr_common.kinds.effects.row_list import parsed_list
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.methods.plan import ListCache, Network, Participant, names


def study_of(network: Network, plan: EffectsPlan) -> Study:
    """Ask each node for its survey and for any list that the center lacks, and match the lists."""
    check_not_forked("polars")
    nodes = sorted(plan.nodes, key=lambda node: node.name)
    local = [node.name for node in plan.nodes if node.local]
    surveys = network.ask_some({node.name: EffectsSurvey(not node.local) for node in nodes})
    _check_numbered(nodes, surveys)
    matching = _matched(network, nodes, surveys, plan.lists)
    check_overlap(matching, names_ids=len(local) == len(nodes) and not plan.is_stored)
    if plan.hypotheses is not None:
        matching = _some_of(matching.among(plan.hypotheses), "is in --hypotheses")
    matching = _reversed(held_by(matching, plan.held_by), plan.reverse)
    plan.check_stored_rows(len(matching.listed))
    shown = [node.name for node in nodes if node.info.shows_own]
    is_shrunken = any("shrunken" in node.info.doubts for node in nodes)
    return Study(surveys, matching, shown, local, is_shrunken)


def _reversed(matching: Matching, sites: Sequence[str]) -> Matching:
    if unknown := [repr(name) for name in sites if name not in matching.sites]:
        raise OptionError(
            f"--reverse names {listing(unknown)}, and the sites are "
            f"{quoted(matching.sites)}. Give one of those."
        )
    turned = {n: replace(matching.sites[n], signs=-matching.sites[n].signs) for n in sites}
    return replace(matching, sites=matching.sites | turned)


def _check_numbered(nodes: Sequence[Participant], surveys: Mapping[str, Survey]) -> None:
    """Refuse rows without ids, unless all sites have only such rows, and equally many."""
    numbered = [node for node in nodes if surveys[node.name].is_numbered]
    lengths = {node.size + sum(surveys[node.name].left_out.values()) for node in nodes}
    if numbered and (len(numbered) < len(surveys) or len(lengths) > 1):
        raise IdsError(
            f"The rows at {names(numbered)} have no ids, and the other sites' rows cannot be "
            "matched with them by number. Name the column of ids with --id."
        )


def _matched(
    network: Network, nodes: Sequence[Participant], surveys: Mapping[str, Survey], known: ListCache
) -> Matching:
    key = tuple((node.name, node.size, surveys[node.name].list_digest) for node in nodes)
    remote = {node.name: surveys[node.name] for node in nodes if not node.local}
    are_remote = len(remote) == len(nodes)
    if are_remote and (latest := known.latest) and latest[0] == key:
        return cast(Matching, latest[1])
    latest = known.latest = None  # Two would take twice the memory.
    kept = {name: data for name, told in remote.items() if (data := known.get(told.list_digest))}
    sent = network.ask_some(
        {name: EffectsList(told.list_bytes) for name, told in remote.items() if name not in kept}
    )

    def list_of(node: Participant) -> pl.DataFrame:
        if node.local:
            return effects_of(node.local.dataset).listed
        data = sent.get(node.name) or kept.pop(node.name, b"")
        try:
            if hashlib.sha256(data).digest() != surveys[node.name].list_digest:
                raise ProtocolError("its list of ids is not the one that it announced")
            rows = parsed_list(data, node.size)
        except ProtocolError as error:
            raise network.blame(node.name, error) from None
        if sent.pop(node.name, None):
            known.put(data)
        return rows

    matching = match((node.name, list_of(node)) for node in nodes)
    if are_remote:
        known.latest = key, matching
    return matching


def check_overlap(matching: Matching, *, names_ids: bool) -> None:
    """Refuse sites that share no id.

    The error of a stored run is shown to every analyst, and so must not name an id.
    """
    if len(matching.sites) < 2 or any(map(matching.shared_by, matching.sites)):
        return
    ids = matching.listed["id"]
    some = [f"{ids[int(site.rows.argmax())][:60]!r} at {n!r}" for n, site in matching.sites.items()]
    examples = f" There are ids such as {listing(some, 5)}." if names_ids else ""
    builds = ", and check the genome builds" if "position" in matching.listed.columns else ""
    raise IdsError(
        f"No id stands at two sites, so there is nothing to combine.{examples} Name columns that "
        f"match with --id{builds}."
    )


def held_by(matching: Matching, sites: int | None) -> Matching:
    if sites is None:
        return matching
    kept = matching.only(matching.holders >= sites, "few-sites")
    return _some_of(kept, f"is held by {counted(sites, 'site')}, as --held-by asks")


def _some_of(matching: Matching, what: str) -> Matching:
    if matching.listed.is_empty():
        raise IdsError(f"None of the ids {what}. Check that, and each file's --id.")
    return matching
