"""The doubts about a run's data, and the stop that they lead to. docs/stops.md has the rule."""

from collections.abc import Iterator, Sequence

import numpy as np

from starfdr_center.run.network import RunNetwork
from starfdr_center.run.options import RunOptions
from starfdr_center.run.roster import Roster, groups_of
from starfdr_center.transport.peer import Peer
from starfdr_common.base.errors import InputError
from starfdr_common.data import doubts
from starfdr_common.data.doubts import DOUBTS, STOPS
from starfdr_common.kinds.signed.questions.quantize import Quantize
from starfdr_common.results.notices import Notice
from starfdr_common.stats.disagreement import opposed_sites, sign_counts
from starfdr_common.v1 import node_pb2 as pb

_FEWEST_LIKE_P_VALUES = 5
_CLEAR_LEVELS = (1.0, 1.5, 2.5)  # In root mean squares of a site's levels.
_COMPARED_LEVELS = 1_000_000


class StopError(InputError):
    """The answer would be wrong. `public` is the message without any name from the data."""

    public = ""


def check(found: Sequence[Notice], options: RunOptions) -> None:
    """Raise unless each doubt that stops a run was accepted, or follows from a flag."""
    chosen = {
        DOUBTS[pb.DOUBT_SMALL_SAMPLES].code: options.model in ("fixed", "random"),
        doubts.UNEQUAL_NOISE.code: options.equal_noise,
    }
    stops = [
        doubt
        for doubt in found
        if doubt.code in STOPS and doubt.code not in options.accept and not chosen.get(doubt.code)
    ]
    if not stops:
        return
    codes = ",".join(dict.fromkeys(stop.code for stop in stops))
    anyway = f"To go on anyway, and with no guarantee, give --accept {codes}."
    error = StopError("\n".join([*(stop.words() for stop in stops), anyway]), code=stops[0].code)
    error.public = "\n".join([*(stop.words(with_ids=False) for stop in stops), anyway])
    raise error


def at_the_opening(nodes: Sequence[Peer], listed: Roster, options: RunOptions) -> list[Notice]:
    """Return the doubts that are known before any question is asked."""
    found = [*_of_alleles(nodes, listed), *_reported(nodes, listed, options)]
    for first, *copies in groups_of(nodes, lambda node: node.info.snapshot):
        if copies and first.size > 1 and pb.DOUBT_ONLY_ZEROS not in first.info.doubts:
            found.append(Notice(doubts.IDENTICAL.code, [node.name for node in (first, *copies)]))
    return found


def of_own_knockoffs(nodes: Sequence[Peer], options: RunOptions) -> list[Notice]:
    gaussian = [node.name for node in nodes if node.info.own_knockoffs == pb.OWN_KNOCKOFFS_GAUSSIAN]
    is_combined = options.chosen.by_id and len(gaussian) > 1
    return [Notice(doubts.GAUSSIAN_KNOCKOFFS.code, gaussian)] if is_combined else []


def _of_alleles(nodes: Sequence[Peer], listed: Roster) -> Iterator[Notice]:
    differ = len({node.info.alleles_digest for node in nodes} - {b""}) > 1
    if differing := [
        node.name
        for node in nodes
        if node.name in listed.other_alleles or (differ and node.info.alleles_digest)
    ]:
        yield Notice(doubts.OTHER_ALLELES.code, differing)


def _reported(nodes: Sequence[Peer], listed: Roster, options: RunOptions) -> Iterator[Notice]:
    by_doubt: dict[pb.Doubt.ValueType, list[Peer]] = {value: [] for value in DOUBTS}
    for node in nodes:
        for value in by_doubt.keys() & node.info.doubts:
            by_doubt[value].append(node)
    if any(node.info.alleles_digest for node in nodes):  # Also those that have no such column.
        by_doubt[pb.DOUBT_ALLELES_UNCHECKED] = [n for n in nodes if not n.info.alleles_digest]
    if options.model == "stouffer":
        del by_doubt[pb.DOUBT_SHRUNKEN]
    if not _are_like_p_values([node.size for node in by_doubt[pb.DOUBT_LIKE_P_VALUES]], len(nodes)):
        del by_doubt[pb.DOUBT_LIKE_P_VALUES]
    for value, doubtful in by_doubt.items():
        if doubtful:
            shown = listed.evidence.get(doubtful[0].name, {}).get(value)
            facts = {"shown": shown} if shown else {}
            yield Notice(DOUBTS[value].code, [node.name for node in doubtful], facts)


def _are_like_p_values(sizes: Sequence[int], sites: int) -> bool:
    """Among many small sites, a few hold only values from 0 to 1 by chance."""
    is_everywhere = len(sizes) == sites and sum(sizes) >= _FEWEST_LIKE_P_VALUES
    return is_everywhere or max(sizes, default=0) >= 3 * _FEWEST_LIKE_P_VALUES


def under_masks(found: Sequence[Notice], nodes: Sequence[Peer]) -> list[Notice]:
    """Return those of a masked sum's doubts that hold. Each tells only at how many sites it is."""
    sizes = sorted(node.size for node in nodes)
    return [
        doubt
        for doubt in found
        if doubt.code != DOUBTS[pb.DOUBT_LIKE_P_VALUES].code
        or _are_like_p_values(sizes[: doubt.facts["unnamed"]], len(nodes))
    ]


def of_levels(network: RunNetwork, options: RunOptions) -> list[Notice]:
    """Compare the sites' signs, where each has sent a level for every shared hypothesis."""
    method, nodes = options.chosen, network.nodes
    if not (method.by_id and method.question is Quantize and len(nodes) > 1 and nodes[0].size):
        return []
    stride = len(nodes) * nodes[0].size // _COMPARED_LEVELS + 1
    levels = np.array([own[::stride] for own in network.last_answers], dtype=np.float64)
    levels /= np.sqrt(np.mean(levels * levels, axis=1, keepdims=True)).clip(min=1e-9)
    opposed = [nodes[at].name for at in opposed_sites(sign_counts(levels, _CLEAR_LEVELS))]
    return [Notice(doubts.OPPOSITE_SIGNS.code, opposed)] if opposed else []
