"""The first rounds of a run on effects: each site's survey, and the matching of their rows."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from starfdr_common.base.errors import (
    IdsError,
    OptionError,
    ProtocolError,
)
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing, quoted
from starfdr_common.kinds.effects.dataset import list_of
from starfdr_common.kinds.effects.methods.notices import frequency_bins_of
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, Study
from starfdr_common.kinds.effects.questions.plain import EffectsList, EffectsSurvey
from starfdr_common.kinds.effects.row_list import PackedList
from starfdr_common.kinds.effects.stats.frequencies import opposed_frequencies
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.kinds.effects.stats.variants import SiteList
from starfdr_common.methods.plan import Network, Participant, names


def study_of(network: Network, plan: EffectsPlan) -> Study:
    """Ask each node for its survey and for any list that the center lacks, and match the lists."""
    check_not_forked("polars")
    nodes = sorted(plan.nodes, key=lambda node: node.name)
    local = [node.name for node in plan.nodes if node.local]
    surveys = network.ask_some({node.name: EffectsSurvey(not node.local) for node in nodes})
    _check_numbered(nodes, surveys)
    matching = _matched(network, nodes, surveys, plan)
    matching, contrasts = _reversed(held_by(matching, plan.held_by), plan.reverse)
    shown = [node.name for node in nodes if node.info.shows_own]
    is_shrunken = any("shrunken" in node.info.doubts for node in nodes)
    return Study(surveys, matching, shown, local, is_shrunken, contrasts)


def _reversed(matching: Matching, names: Sequence[str]) -> tuple[Matching, list[str]]:
    """Negate these sites' effects, and return those of them whose frequencies stay as they are.

    A site whose frequencies oppose the others' has named the wrong allele, so those turn too.
    """
    if unknown := [repr(name) for name in names if name not in matching.sites]:
        raise OptionError(
            f"--reverse names {listing(unknown)}, and the sites are "
            f"{quoted(matching.sites)}. Give one of those."
        )
    bins = frequency_bins_of(matching)
    sound = {name: own for name, own in bins.items() if name not in names}
    misnamed = [n for n in names if n in bins and n in opposed_frequencies(sound | {n: bins[n]})]
    sites, everywhere = dict(matching.sites), np.ones(len(matching.listed), dtype=bool)
    for name in set(names):
        site = sites[name]
        sites[name] = (
            site.swapped(everywhere) if name in misnamed else replace(site, signs=-site.signs)
        )
    return replace(matching, sites=sites), [name for name in names if name not in misnamed]


def _check_numbered(nodes: Sequence[Participant], surveys: Mapping[str, Survey]) -> None:
    """Refuse rows without ids, unless all sites have only such rows, and equally many."""
    numbered = [node for node in nodes if surveys[node.name].is_numbered]
    lengths = {node.size + sum(surveys[node.name].left_out.values()) for node in nodes}
    if numbered and (len(numbered) < len(surveys) or len(lengths) > 1):
        raise IdsError(
            f"The rows at {names(numbered)} have no ids, and the other sites' rows cannot be "
            "matched with them by number. Name the column of ids with --id."
        )


class _SentList(PackedList):
    """A running site's list, whose faults are laid to that site."""

    def __init__(self, data: bytes, node: Participant, digest: bytes, network: Network) -> None:
        self._blame = partial(network.blame, node.name)
        try:
            if hashlib.sha256(data).digest() != digest:
                raise ProtocolError("its list of ids is not the one that it announced")
            super().__init__(data, node.size)
        except ProtocolError as error:
            raise self._blame(error) from None

    def get_column(self, name: str) -> pl.Series:
        try:
            return super().get_column(name)
        except ProtocolError as error:
            raise self._blame(error) from None


def _matched(
    network: Network, nodes: Sequence[Participant], surveys: Mapping[str, Survey], plan: EffectsPlan
) -> Matching:
    """Return the matching of the hypotheses to test. A center keeps its latest for the next run."""
    known, marks = plan.lists, {name: survey.inflation for name, survey in surveys.items()}
    ranks = sorted(marks, key=marks.__getitem__)
    key = (*ranks, *((node.name, node.size, surveys[node.name].list_digest) for node in nodes))
    remote = {node.name: surveys[node.name] for node in nodes if not node.local}
    is_kept = len(remote) == len(nodes) and plan.hypotheses is None
    if is_kept and (latest := known.latest) and latest[0] == key:
        return cast(Matching, latest[1])
    latest = known.latest = None  # Two would take twice the memory.
    kept = {name: data for name, told in remote.items() if (data := known.get(told.list_digest))}
    sent = network.ask_some(
        {name: EffectsList(told.list_bytes) for name, told in remote.items() if name not in kept}
    )

    def list_at(node: Participant) -> SiteList:
        if node.local:
            return list_of(node.local.dataset)
        data = sent.get(node.name) or kept.pop(node.name, b"")
        listed = _SentList(data, node, surveys[node.name].list_digest, network)
        if sent.pop(node.name, None):
            known.put(data)
        return listed

    lists = {node.name: list_at(node) for node in nodes}
    matching = match(lists, marks)
    check_overlap(matching, names_ids=not remote and not plan.is_stored)
    if is_kept:
        known.latest = key, matching
    if plan.hypotheses is None:
        return matching
    return _some_of(matching.among(plan.hypotheses, lists), "is in --hypotheses")


def check_overlap(matching: Matching, *, names_ids: bool) -> None:
    """Refuse sites that share no id.

    The error of a stored run is shown to every analyst, and so must not name an id.
    """
    if len(matching.sites) < 2 or any(map(matching.shared_by, matching.sites)):
        return
    ids = matching.listed["id"]
    some = [f"{ids[int(site.rows.argmax())][:60]!r} at {n!r}" for n, site in matching.sites.items()]
    examples = f" There are ids such as {listing(some, 5)}." if names_ids else ""
    fix = "Name columns that match with --id."
    if "position" in matching.listed.columns:
        fix = (
            "No position does either, so check the genome builds and --id. If the files are one "
            "site's chromosomes, give their folder."
        )
    raise IdsError(f"No id stands at two sites, so there is nothing to combine.{examples} {fix}")


def held_by(matching: Matching, sites: int | None) -> Matching:
    if sites is None:
        return matching
    kept = matching.only(matching.holders >= sites, "few-sites")
    return _some_of(kept, f"is held by {counted(sites, 'site')}, as --held-by asks")


def _some_of(matching: Matching, what: str) -> Matching:
    if matching.listed.is_empty():
        raise IdsError(f"None of the ids {what}. Check that, and each file's --id.")
    return matching
