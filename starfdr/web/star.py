"""Where each site stands in the picture of the star, whose center is at (0, 0)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from starfdr.web.sites import by_name, label
from starfdr_center.transport.status import NodeStatus

_MOST_NAMED, _LONGEST_NAME = 10, 13
_INNER, _OUTER = 48.0, 140.0


class Position(NamedTuple):
    """Where a node is drawn, and at `text_y` its `name`, unless there are too many for names."""

    node: NodeStatus
    x: float
    y: float
    radius: float
    name: str = ""
    text_y: float = 0


def star_of(nodes: Sequence[NodeStatus]) -> list[Position]:
    """Place the sites around the center.

    A site keeps its place when it goes down. Those that are down come last, to lie on top.
    """
    ordered = sorted(nodes, key=by_name)
    place = _on_a_ring if len(nodes) <= _MOST_NAMED else _in_a_disc
    points = [place(node, at, len(nodes)) for at, node in enumerate(ordered)]
    return sorted(points, key=lambda point: not point.node.healthy)


def _on_a_ring(node: NodeStatus, at: int, count: int) -> Position:
    angle = 2 * math.pi * at / count + (math.pi / 2 if count == 2 else 0)
    x, y, name = 145 * math.sin(angle), -112 * math.cos(angle), label(node)
    if len(name) > _LONGEST_NAME:  # Names often differ only at the end.
        name = f"{name[:6]}…{name[-6:]}"
    return Position(node, x, y, 11, name, y + (28 if y > -1 else -18))


def _in_a_disc(node: NodeStatus, at: int, count: int) -> Position:
    """Place a site in the pattern of a sunflower, which leaves no gaps at any count."""
    angle = at * math.pi * (3 - math.sqrt(5))
    distance = math.sqrt(_INNER**2 + (_OUTER**2 - _INNER**2) * (at + 0.5) / count)
    radius = min(9, 85 / math.sqrt(count))
    radius = radius if node.healthy else max(radius, 7)
    return Position(node, 1.3 * distance * math.sin(angle), -distance * math.cos(angle), radius)
