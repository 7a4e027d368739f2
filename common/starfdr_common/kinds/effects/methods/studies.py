"""The first rounds of a run on effects: each site's survey, and the matching of their rows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from starfdr_center.run.network import RunNetwork, explain
from starfdr_center.run.options import RunOptions
from starfdr_center.run.roster import Roster, names
from starfdr_center.storage.history import History
from starfdr_center.storage.row_lists import RowLists
from starfdr_center.transport.peer import Peer
from starfdr_common.base import limits
from starfdr_common.base.errors import (
    IdsError,
    OptionError,
    ProtocolError,
    TooLargeError,
)
from starfdr_common.base.forking import before_using
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing
from starfdr_common.kinds.effects.methods.selecting import model_of
from starfdr_common.kinds.effects.questions.plain import EffectsList, EffectsSurvey
from starfdr_common.kinds.effects.questions.row_list import parsed_list
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.kinds.effects.stats.sums import SummedModel
from starfdr_common.methods.options import MethodOptions
from starfdr_common.methods.plan import Study
from starfdr_common.v1 import node_pb2 as pb


def study_of(
    network: RunNetwork, listed: Roster, options: RunOptions, history: History | None
) -> Study:
    before_using("polars")
    nodes = sorted(network.nodes, key=lambda node: node.name)
    surveys = network.ask_some({n: EffectsSurvey(n.name not in listed.lists) for n in nodes})
    _check_numbered(surveys)
    matching = _matched(network, surveys, listed, history.row_lists if history else RowLists())
    check_overlap(matching, names_ids=len(listed.lists) == len(nodes) and not history)
    if listed.hypotheses is not None:
        matching = _some_of(matching.among(listed.hypotheses), "is in --hypotheses")
    matching = _reversed(held_by(matching, options.held_by), options.reverse)
    check_stored_rows(len(matching.listed), options, history)
    shown = [node.name for node in nodes if node.info.shows_own]
    is_shrunken = any(pb.DOUBT_SHRUNKEN in node.info.doubts for node in nodes)
    by_name = {node.name: own for node, own in surveys.items()}
    return Study(by_name, matching, shown, [*listed.lists], is_shrunken)


def _reversed(matching: Matching, sites: Sequence[str]) -> Matching:
    if unknown := [repr(name) for name in sites if name not in matching.sites]:
        raise OptionError(
            f"--reverse names {listing(unknown)}, and the sites are "
            f"{listing(list(map(repr, matching.sites)))}. Give one of those."
        )
    turned = {n: replace(matching.sites[n], signs=-matching.sites[n].signs) for n in sites}
    return replace(matching, sites=matching.sites | turned)


def check_stored_rows(rows: int, options: MethodOptions, history: History | None) -> None:
    if history and options.all_rows and rows > limits.STORED_ROWS:
        raise TooLargeError(
            f"With running nodes or --state, --all-rows gives at most {limits.STORED_ROWS:,} rows, "
            f"and there are {rows:,}. Drop it, or serve each chromosome by itself."
        )


def summed_model(options: MethodOptions, told: Mapping[str, pb.Survey]) -> SummedModel:
    """For a masked sum, from what each site says of its columns."""
    surveys = {
        name: Survey(columns=tuple(own.columns), has_derived_se=own.has_derived_se)
        for name, own in told.items()
    }
    return "stouffer" if model_of(options, surveys) == "stouffer" else "fixed"


def _check_numbered(surveys: Mapping[Peer, Survey]) -> None:
    """Rows without ids can be matched only by their places."""
    numbered = [node for node, own in surveys.items() if own.is_numbered]
    lengths = {node.size + sum(own.left_out.values()) for node, own in surveys.items()}
    if numbered and (len(numbered) < len(surveys) or len(lengths) > 1):
        raise IdsError(
            f"The rows at {names(numbered)} have no ids, and the other sites' rows cannot be "
            "matched with them by number. Name the column of ids with --id."
        )


def _matched(
    network: RunNetwork, surveys: Mapping[Peer, Survey], listed: Roster, known: RowLists
) -> Matching:
    key = [(node.name, node.size, own.list_digest) for node, own in surveys.items()]
    if not listed.lists and (latest := known.latest) and latest[0] == tuple(key):
        return latest[1]
    known.latest = None  # Two would take twice the memory.
    remote = {node: own for node, own in surveys.items() if node.name not in listed.lists}
    data = {node: found for node, own in remote.items() if (found := known.get(own.list_digest))}
    sent = network.ask_some(
        {n: EffectsList(own.list_bytes) for n, own in remote.items() if n not in data}
    )

    def parsed(node: Peer) -> pl.DataFrame:
        own = sent.get(node) or data.pop(node, b"")
        try:
            if hashlib.sha256(own).digest() != surveys[node].list_digest:
                raise ProtocolError("its list of ids is not the one that it announced")
            rows = parsed_list(own, node.size)
        except ProtocolError as error:
            raise ProtocolError(explain([(node, error)])) from None
        if sent.pop(node, None):
            known.put(own)
        return rows

    def lists() -> Iterator[tuple[str, pl.DataFrame]]:
        for node in surveys:
            yield node.name, parsed(node) if node in remote else listed.lists[node.name]

    matching = match(lists())
    if not listed.lists:
        known.latest = tuple(key), matching
    return matching


def check_overlap(matching: Matching, *, names_ids: bool) -> None:
    """The error of a stored run is shown to every analyst, and so must not name an id."""
    if len(matching.sites) < 2 or any(map(matching.shared_by, matching.sites)):
        return
    ids = matching.listed["id"]
    some = [f"{ids[int(own.rows.argmax())][:60]!r} at {n!r}" for n, own in matching.sites.items()]
    examples = f" There are ids such as {listing(some, 5)}." if names_ids else ""
    raise IdsError(
        f"No id stands at two sites, so there is nothing to combine.{examples} Name columns that "
        "match with --id, and check the genome builds."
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
