"""Who takes part in a run, and checks on what they said when it was opened."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from starfdr_center.methods import METHODS
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Peer
from starfdr_common.base.address import Route
from starfdr_common.base.errors import IdsError, InputError, WrongMethodError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.identity.analysts import in_every
from starfdr_common.kinds import registry
from starfdr_common.methods.method import Method
from starfdr_common.methods.plan import Participant, names
from starfdr_common.results.notices import Notice

Node = TypeVar("Node", Peer, Participant)


@dataclass(frozen=True)
class Roster:
    """The nodes of a run, and what is known of them before it starts.

    `words` are the arguments that name them to `starfdr run`. `absent` nodes were expected but have
    no link, and those `left_out` were not among `--sites`. `local` holds the data of the nodes in
    this process, and `hypotheses` any ids that the analyst has given.
    """

    links: Sequence[Link]
    words: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    absent: Sequence[str] = ()
    left_out: Sequence[str] = ()
    sealed: Sequence[str] = ()  # The sites of the dataset's study, if the center knows one.
    local: Mapping[str, DatasetVersion] = field(default_factory=dict)
    hypotheses: pl.Series | None = None


def groups_of(nodes: Sequence[Node], key: Callable[[Node], Hashable]) -> list[list[Node]]:
    """Group the nodes by `key`, and return the groups from the largest to the smallest."""
    groups = defaultdict(list)
    for node in nodes:
        groups[key(node)].append(node)
    return sorted(groups.values(), key=len, reverse=True)


def check_names(nodes: Sequence[Peer]) -> None:
    """Raise InputError if two nodes have the same name, or one node is listed twice."""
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
    """Raise WrongMethodError, which suggests a fix, unless the method takes every node's data."""
    if not (misfits := [node for node in nodes if node.kind not in method.takes]):
        return
    held = {node.kind for node in nodes}
    valid = [
        other.name for other in METHODS.values() if all(kind.serves(other.takes) for kind in held)
    ]
    if valid and method.name not in valid:
        misfits = groups_of(misfits, lambda node: node.kind)[0]
        kind = misfits[0].kind
        cause = f"There are {kind.words} at {names(misfits)}, for which {method.name} is not valid."
        first, *others = sorted(valid, key=lambda name: name != kind.default_method)
        listed = ", ".join(others)
        fix = f"use --method {first}{f', or one of {listed}' if others else ''}."
    else:
        groups = groups_of(nodes, lambda node: node.kind)
        holdings = [
            f"{g[0].kind.words} at {names(g)}, for {g[0].kind.default_method}" for g in groups
        ]
        cause = f"The nodes hold different kinds of data: {'; '.join(holdings)}."
        fix = "give every node the same kind of data, or run each kind by itself."
        if valid:
            fix = f"name a method that takes both, such as --method {method.name}."
    for taken in method.takes:
        if taken.second and held == {taken.second}:
            served = f"A dataset that is read as {taken.second.words} serves no {taken.words}"
            raise WrongMethodError(f"{cause} {served}, so {fix}")
    for kind in reversed(registry.DATA_KINDS.values()):
        if kind.reading_hint and kind in (*held, *method.takes) and held != {kind}:
            raise WrongMethodError(f"{cause} {kind.reading_hint} Otherwise {fix}")
    raise WrongMethodError(f"{cause} {fix[0].upper()}{fix[1:]}")


def which_question(kind: DataKind, for_the_second: str = "") -> InputError:
    """Return the error for tables that hold this kind of data, and its second kind too."""
    second = kind.second
    assert second
    width = max(len(one.default_method) for one in (kind, second))
    return InputError(
        f"These tables hold both {second.words} and {kind.words}, so say which question you ask.\n"
        f"  --method {second.default_method:{width}}  {second.purpose}{for_the_second}\n"
        f"  --method {kind.default_method:{width}}  {kind.purpose}",
        code="which-question",
    )


def check_one_question(with_second: Sequence[DataKind], sites: int) -> None:
    """Refuse a run without a method, if some of its several sites hold a second kind too."""
    if (undecided := [kind for kind in with_second if kind.purpose]) and sites > 1:
        raise which_question(undecided[0])


def check_ids(nodes: Sequence[Peer]) -> None:
    """Raise IdsError unless all nodes hold the same ids, each once, as matching by id needs."""
    if repeating := [node for node in nodes if node.info.duplicate_ids]:
        raise IdsError(
            f"There are duplicate ids at {names(repeating)}, and this method matches hypotheses "
            "by id. Remove the repeats, or add an --id column that tells them apart."
        )
    groups = groups_of(nodes, lambda node: (node.size, node.info.ids_digest))
    if len(groups) < 2:
        return
    nouns = {
        peer: "id" if peer.info.ids_digest or peer.is_masked else "row number" for peer in nodes
    }
    lists = [f"{counted(group[0].size, nouns[group[0]])} at {names(group)}" for group in groups]
    first = "Name each file's ids with --id. " if "row number" in nouns.values() else ""
    is_named = bool(nodes[0].info.dataset)
    how = "as `hypotheses` in its site's config" if is_named else "with --hypotheses FILE"
    raise IdsError(
        f"The nodes hold different ids ({'; '.join(lists[:10])}), and this method matches "
        f"hypotheses by id. {first}Give every node the agreed list {how}."
    )


def readers(nodes: Sequence[Peer]) -> list[str] | None:
    """Return the analysts whom every node admits, or None if no node restricts them."""
    lists = [node.info.analysts for node in nodes if node.info.analysts]
    return in_every(lists) if lists else None
