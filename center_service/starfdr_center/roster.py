"""Checks on who answered the opening round: names, ids, and data that looks wrong."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence

from starfdr_center.peer import Peer
from starfdr_common.doubts import DOUBTS, IDENTICAL, with_example
from starfdr_common.errors import InputError
from starfdr_common.text import counted, listing
from starfdr_common.v1 import node_pb2 as pb


def _groups(nodes: Sequence[Peer], key: Callable[[Peer], Hashable]) -> list[list[Peer]]:
    """The nodes that share a key, the largest group first."""
    groups = defaultdict(list)
    for node in nodes:
        groups[key(node)].append(node)
    return sorted(groups.values(), key=len, reverse=True)


def names(nodes: Sequence[Peer]) -> str:
    return listing([repr(node.name) for node in nodes])


def check_names(nodes: Sequence[Peer]) -> None:
    twins = _groups(nodes, lambda node: node.name)[0]
    if len(twins) == 1:
        return
    where = listing([node.link.address for node in twins])
    if len({node.info.instance for node in twins}) < len(twins):
        raise InputError(
            f"The same node, {twins[0].name!r}, is listed twice: at {where}. List each node once."
        )
    raise InputError(
        f"The nodes at {where} have the same name, {twins[0].name!r}. Give each its own --name."
    )


def check_ids(nodes: Sequence[Peer]) -> None:
    """Setting III matches hypotheses by id, so every node must hold the same ones, once each."""
    if repeating := [node for node in nodes if node.info.duplicate_ids]:
        raise InputError(
            f"There are duplicate ids at {names(repeating)}, and this method matches hypotheses "
            "by id. Remove the repeats, or add an --id column that tells them apart."
        )
    groups = _groups(nodes, lambda node: (node.size, node.info.ids_digest))
    if len(groups) > 1:
        lists = [
            f"{counted(group[0].size, 'id' if group[0].info.ids_digest else 'row number')} "
            f"at {names(group)}"
            for group in groups
        ]
        raise InputError(
            f"The nodes hold different ids ({'; '.join(lists[:10])}), and this method matches "
            "hypotheses by id. Give every node the agreed list with --hypotheses FILE."
        )


def doubts(nodes: Sequence[Peer], repeated: Mapping[str, str | None]) -> list[tuple[str, str]]:
    """The code and the warning for each doubt about the data.

    `repeated` holds an id that stands twice at each node in this process. Other nodes tell none.
    """
    found = []
    for value, doubt in DOUBTS.items():
        if doubtful := [node for node in nodes if value in node.info.doubts]:
            example = repeated.get(doubtful[0].name) if value == pb.DOUBT_REPEATED_IDS else None
            found.append((doubt.code, with_example(f"At {names(doubtful)}: {doubt.text}", example)))
    for group in _groups(nodes, lambda node: node.info.snapshot):
        first = group[0]
        if len(group) > 1 and first.size > 1 and pb.DOUBT_ONLY_ZEROS not in first.info.doubts:
            found.append((IDENTICAL.code, f"{names(group)} {IDENTICAL.text}"))
    return found


def shared_ids_hint(nodes: Sequence[Peer]) -> list[str]:
    """For Setting I, which takes each node's hypotheses for its own."""
    groups = _groups(nodes, lambda node: node.info.ids_digest)
    if len(nodes) < 2 or len(groups) > 1 or not nodes[0].info.ids_digest:
        return []
    return [
        "All nodes hold the same ids, and this method tests each of them once at every node. To "
        "combine the nodes' evidence on each id, use Setting III: --method averaged-bc."
    ]
