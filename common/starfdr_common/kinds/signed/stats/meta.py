"""The statistic of meta-bc, which combines the nodes' median levels for each shared hypothesis.

FDR control needs the flip-sign property: negating all of one hypothesis's levels must negate its W
and change nothing else. `combined` shows the model each hypothesis only with its first nonzero
level made positive. The property therefore holds exactly, whatever the model and its rounding.
"""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.stats.levels import MEDIAN_LEVELS

_CELLS_AT_ONCE = 1 << 20


def combined(levels: Sequence[Ints], model: Callable[[Ints, Ints], Floats]) -> Floats:
    """Return the statistic W of each hypothesis, given one vector of levels for each node.

    `model` gets the distinct oriented vectors, with shape (nodes, vectors), and the number of
    hypotheses that have each. It returns one W for each vector. All-zero nodes are left out.
    """
    orientation = np.zeros(len(levels[0]), dtype=np.int8)
    if not (active := [node_levels for node_levels in levels if node_levels.any()]):
        return np.zeros(len(orientation))
    for node_levels in active:
        orientation = np.where(orientation == 0, np.sign(node_levels), orientation)
    oriented = np.stack([(orientation * row).astype(np.int8) for row in active], axis=1)
    distinct, inverse, counts = np.unique(
        oriented.view(f"V{len(active)}").ravel(), return_inverse=True, return_counts=True
    )
    columns = np.ascontiguousarray(distinct.view(np.int8).reshape(-1, len(active)).T)
    return np.asarray(orientation * model(columns, counts)[inverse] + 0.0)


def in_own_order(levels: Sequence[Ints]) -> list[int]:
    """Return the nodes' indices in an order that depends on their levels, and not on their names.

    Nodes are sorted by digests. The first is of the joint histogram of the node's magnitudes and
    the hypotheses' total magnitudes, which no order of rows changes. The second is of its
    magnitudes row by row. Nodes that still tie differ only in signs, and a digest of those stands
    in for a random draw.
    """
    totals = np.zeros(len(levels[0]), dtype=np.int64)
    for node_levels in levels:
        totals += np.abs(node_levels)

    def key(node: int) -> list[bytes]:
        node_levels = levels[node].astype(np.int8)
        tally = np.bincount((MEDIAN_LEVELS + 1) * totals + np.abs(node_levels)).astype("<i8")
        parts = tally, np.abs(node_levels), node_levels
        return [hashlib.sha256(part.data).digest() for part in parts]

    return sorted(range(len(levels)), key=key)


def halves(levels: Sequence[Ints]) -> tuple[Floats, Ints]:
    """Split the nodes in two for each hypothesis, and return the statistic of two-sided meta-bc.

    With a and b the summed levels of the halves, the results are |ab| with the sign of a + b, and
    the sign of ab. Both have shape (hypotheses,).

    The nodes are dealt to the halves as A, B, B, A, A, ... from the largest magnitude down, and
    ties keep the order of `levels`. The split thus depends on no sign, and the halves are about
    equally strong.
    """
    is_in_a = np.isin(np.arange(len(levels)) % 4, (0, 3))
    a, b = np.zeros((2, len(levels[0])), dtype=np.int64)
    for block in blocks(len(a), max(_CELLS_AT_ONCE // len(levels), 1)):
        table = np.stack([node_levels[block] for node_levels in levels], axis=1)
        dealt = np.take_along_axis(table, np.argsort(-np.abs(table), kind="stable"), axis=1)
        a[block], b[block] = dealt[:, is_in_a].sum(axis=1), dealt[:, ~is_in_a].sum(axis=1)
    return np.where(a * b == 0, 0.0, np.copysign(a * b, a + b)), np.sign(a * b)
