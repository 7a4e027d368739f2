"""Checks on who answered the opening round: names, ids, and data that looks wrong."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

from starfdr_center.peer import Peer
from starfdr_common.errors import InputError
from starfdr_common.messages import DOUBTS
from starfdr_common.text import counted, listing

_COPY_SIZE = 20


def _groups(nodes: Sequence[Peer], key: Callable[[Peer], Hashable]) -> list[list[Peer]]:
    """The nodes that share a key, the largest group first."""
    groups = defaultdict(list)
    for node in nodes:
        groups[key(node)].append(node)
    return sorted(groups.values(), key=len, reverse=True)


def _names(nodes: Sequence[Peer]) -> str:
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
            f"There are duplicate ids at {_names(repeating)}, and this method matches hypotheses "
            "by id. Remove the repeats, or add an --id column that tells them apart."
        )
    groups = _groups(nodes, lambda node: (node.size, node.info.ids_digest))
    if len(groups) > 1:
        lists = [
            f"{counted(group[0].size, 'id' if group[0].info.ids_digest else 'row number')} "
            f"at {_names(group)}"
            for group in groups
        ]
        raise InputError(
            f"The nodes hold different ids ({'; '.join(lists[:10])}), and this method matches "
            "hypotheses by id. Give every node the agreed list with --hypotheses FILE."
        )


def doubts(nodes: Sequence[Peer]) -> list[str]:
    """Warnings about data that may break the guarantee."""
    warnings = []
    for doubt, text in DOUBTS.items():
        if doubtful := [node for node in nodes if doubt in node.info.doubts]:
            warnings.append(f"At {_names(doubtful)}: {text}")
    for group in _groups(nodes, lambda node: node.info.snapshot):
        if len(group) > 1 and group[0].size >= _COPY_SIZE:
            warnings.append(
                f"{_names(group)} hold identical data. The guarantee needs independent nodes."
            )
    return warnings
