"""Who takes part in a run, and checks on what they said when it was opened."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from starfdr_center.methods import METHODS, Method
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Peer
from starfdr_common.base.address import Route
from starfdr_common.base.errors import IdsError, InputError, WrongMethodError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing
from starfdr_common.data.kind import COMPETITION, EFFECTS, P_VALUES, TABLE
from starfdr_common.identity.analysts import in_every
from starfdr_common.methods.plan import Participant, Plan
from starfdr_common.protocol.messages import BETTER
from starfdr_common.results.notices import Notice
from starfdr_common.v1 import node_pb2 as pb

_READING_EFFECTS = (
    "A running site serves a table's effects only with --allow effects. Where their columns have "
    "unusual names, give --effect and --se, or --z."
)
_READING_P_VALUES = "If a file holds p-values, name their column with --p-value where it is read."
_BETTER_BY_VALUE = {value: name for name, value in BETTER.items()}


@dataclass(frozen=True)
class Roster:
    """The nodes of a run, and what is known of them before it starts.

    `words` name them to `starfdr run`. `absent` were expected but have no link, and `left_out`
    were not among `--sites`. `repeated_ids` holds an id that stands twice at each node in this
    process; other nodes tell none, nor the `column` that their statistics come from.
    `other_alleles` are those in this process that disagree on an effect allele. `lists` are the
    rows of those in this process that hold effects, and `hypotheses` any agreed ids for these.
    `evidence` is what the files in this process show of each doubt.
    """

    links: Sequence[Link]
    words: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    absent: Sequence[str] = ()
    left_out: Sequence[str] = ()
    repeated_ids: Mapping[str, str | None] = field(default_factory=dict)
    column: str | None = None
    other_alleles: Sequence[str] = ()
    lists: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    hypotheses: pl.Series | None = None
    evidence: Mapping[str, Mapping[pb.Doubt.ValueType, str]] = field(default_factory=dict)


def participant(node: Peer) -> Participant:
    info = node.info
    better = _BETTER_BY_VALUE.get(info.better)
    knockoffs, tags = max(info.knockoffs, 1), list(info.strata)
    return Participant(
        node.name,
        node.position,
        node.kind,
        knockoffs,
        better,
        info.labelled,
        info.size,
        tags,
        bool(info.own_knockoffs),
    )


def groups_of(nodes: Sequence[Peer], key: Callable[[Peer], Hashable]) -> list[list[Peer]]:
    """The nodes that share a key, the largest group first."""
    groups = defaultdict(list)
    for node in nodes:
        groups[key(node)].append(node)
    return sorted(groups.values(), key=len, reverse=True)


def names(nodes: Sequence[Peer | Participant]) -> str:
    return listing([repr(node.name) for node in nodes])


def check_names(nodes: Sequence[Peer]) -> None:
    twins = groups_of(nodes, lambda node: node.name)[0]
    if len(twins) == 1:
        return
    where = listing([node.link.address for node in twins])
    if any(node.link.route is Route.DIALS_OUT for node in twins):
        raise InputError(
            f"A node that dials out and the one at {twins[0].link.address} have the same name, "
            f"{twins[0].name!r}. Stop the first, or drop the second from the center's --node."
        )
    if len({node.info.instance for node in twins}) < len(twins):
        raise InputError(
            f"The same node, {twins[0].name!r}, is listed twice: at {where}. List each node once."
        )
    raise InputError(
        f"The nodes at {where} have the same name, {twins[0].name!r}. Give each its own --name."
    )


def check_kinds(nodes: Sequence[Peer], method: Method) -> None:
    if not (misfits := [node for node in nodes if node.kind not in method.takes]):
        return
    held = {node.kind for node in nodes}
    valid = [one.name for one in METHODS.values() if all(kind.serves(one.takes) for kind in held)]
    if valid and method.name not in valid:
        misfits = groups_of(misfits, lambda node: node.kind)[0]
        kind = misfits[0].kind
        cause = f"There are {kind.words} at {names(misfits)}, for which {method.name} is not valid."
        first, *others = sorted(valid, key=lambda name: name != kind.default_method)
        listed = ", ".join(others)
        fix = f"use --method {first}{f', or one of {listed}' if others else ''}."
    else:
        groups = groups_of(nodes, lambda node: node.kind)
        each = [f"{g[0].kind.words} at {names(g)}, for {g[0].kind.default_method}" for g in groups]
        cause = f"The nodes hold different kinds of data: {'; '.join(each)}."
        fix = "give every node the same kind of data, or run each kind by itself."
        if valid:
            fix = f"name a method that takes both, such as --method {method.name}."
    if TABLE in (*held, *method.takes) and held != {TABLE}:
        hint = "If a file has a row for each subject, give --outcome where it is read."
        raise WrongMethodError(f"{cause} {hint} Otherwise {fix}")
    if EFFECTS in (*held, *method.takes) and held != {EFFECTS}:
        raise WrongMethodError(f"{cause} {_READING_EFFECTS} Otherwise {fix}")
    if held == {EFFECTS} and P_VALUES in method.takes:
        raise WrongMethodError(
            f"{cause} A dataset that is read as effects serves no p-values, so {fix}"
        )
    if P_VALUES in (*held, *method.takes) and held != {P_VALUES}:
        raise WrongMethodError(f"{cause} {_READING_P_VALUES} Otherwise {fix}")
    raise WrongMethodError(f"{cause} {fix[0].upper()}{fix[1:]}")


def check_one_question(both: int, sites: int) -> None:
    """For a run without a method, where so many of its sites hold `both` p-values and effects."""
    if both and sites > 1:
        raise InputError(
            "These tables hold both effects and p-values, so say which question you ask.\n"
            "  --method meta-analysis  The sites test the same hypotheses: pool their effects.\n"
            "  --method exact-bh       Each site has hypotheses of its own: test them together.",
            code="which-question",
        )


def check_direction(plan: Plan) -> None:
    if not plan.kind.has_directions and plan.alternative != "greater":
        raise WrongMethodError(
            f"The nodes hold {plan.kind.words}, whose own tests have already chosen a direction, "
            f"or both. Drop --alternative {plan.alternative}."
        )
    if (
        plan.kind.has_signs
        and plan.alternative != "greater"
        and (own := [n for n in plan.nodes if n.has_table])
    ):
        raise WrongMethodError(
            f"At {names(own)} a feature that matters has a positive W, whatever the sign of its "
            f"effect. Drop --alternative {plan.alternative}."
        )
    one_sided = [node for node in plan.nodes if node.labelled or node.kind is COMPETITION]
    if one_sided and plan.alternative != "greater":
        raise WrongMethodError(
            f"At {names(one_sided)} a negative statistic means that a decoy or knockoff won, so "
            f"only greater can be tested. Drop --alternative {plan.alternative}. If small "
            "scores are the good ones, read the file with --lower-is-better."
        )


def check_ids(nodes: Sequence[Peer]) -> None:
    """For a method that matches hypotheses by id: every node must hold the same ones, once each."""
    if repeating := [node for node in nodes if node.info.duplicate_ids]:
        raise IdsError(
            f"There are duplicate ids at {names(repeating)}, and this method matches hypotheses "
            "by id. Remove the repeats, or add an --id column that tells them apart."
        )
    groups = groups_of(nodes, lambda node: (node.size, node.info.ids_digest))
    if len(groups) < 2:
        return
    nouns = {one: "id" if one.info.ids_digest or one.is_masked else "row number" for one in nodes}
    lists = [f"{counted(group[0].size, nouns[group[0]])} at {names(group)}" for group in groups]
    first = "Name each file's ids with --id. " if "row number" in nouns.values() else ""
    is_named = bool(nodes[0].info.dataset)
    how = "as `hypotheses` in its site's config" if is_named else "with --hypotheses FILE"
    raise IdsError(
        f"The nodes hold different ids ({'; '.join(lists[:10])}), and this method matches "
        f"hypotheses by id. {first}Give every node the agreed list {how}."
    )


def readers(nodes: Sequence[Peer]) -> list[str] | None:
    """The analysts whom every node admits, or None if none of them names any."""
    lists = [node.info.analysts for node in nodes if node.info.analysts]
    return in_every(lists) if lists else None


def hold_the_same_names(nodes: Sequence[Peer]) -> bool:
    """Whether several nodes all hold the same ids, and those are more than row numbers."""
    digests = {node.info.ids_digest for node in nodes}
    return len(nodes) > 1 and len(digests) == 1 and all(digests)
