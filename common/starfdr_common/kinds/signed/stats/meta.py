"""meta-bc: one statistic for each shared hypothesis, from every node's median level.

The guarantee needs W to be negated, and all else to stay, when a hypothesis's levels are all
negated. `combined` turns each hypothesis so that its first nonzero level is positive, and only then
shows it to a model. So that holds exactly, whatever the model and its rounding.
"""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.stats.levels import MEDIAN_LEVELS

_CELLS_AT_ONCE = 1 << 20


def combined(levels: Sequence[Ints], model: Callable[[Ints, Ints], Floats]) -> Floats:
    """The model gets the distinct vectors as columns, and their counts. It gives each one's W."""
    turns = np.zeros(len(levels[0]), dtype=np.int8)
    if not (active := [own for own in levels if own.any()]):
        return np.zeros(len(turns))
    for own in active:
        turns = np.where(turns == 0, np.sign(own), turns)
    turned = np.stack([(turns * own).astype(np.int8) for own in active], axis=1)
    distinct, which, counts = np.unique(
        turned.view(f"V{len(active)}").ravel(), return_inverse=True, return_counts=True
    )
    columns = np.ascontiguousarray(distinct.view(np.int8).reshape(-1, len(active)).T)
    return np.asarray(turns * model(columns, counts)[which] + 0.0)


def in_own_order(levels: Sequence[Ints]) -> list[int]:
    """The nodes' places in an order that their levels decide, and no name or listing.

    It goes by digests of the sizes: first their tally beside the hypotheses' total sizes, which no
    order of rows changes, and then row by row. Nodes with the very same sizes differ in nothing but
    signs. A digest of all those then stands in for a random draw.
    """
    totals = np.zeros(len(levels[0]), dtype=np.int64)
    for own in levels:
        totals += np.abs(own)

    def key(place: int) -> list[bytes]:
        own = levels[place].astype(np.int8)
        tally = np.bincount((MEDIAN_LEVELS + 1) * totals + np.abs(own)).astype("<i8")
        return [hashlib.sha256(part.data).digest() for part in (tally, np.abs(own), own)]

    return sorted(range(len(levels)), key=key)


def halves(levels: Sequence[Ints]) -> tuple[Floats, Ints]:
    """For two halves' summed levels a and b: |ab| with the sign of a + b, and the sign of ab.

    Each hypothesis deals its nodes out as A, B, B, A, A, …, from its largest level down. Equal
    sizes keep the order of `levels`. So the halves see no sign, and are about equally strong.
    """
    is_in_a = np.isin(np.arange(len(levels)) % 4, (0, 3))
    a, b = np.zeros((2, len(levels[0])), dtype=np.int64)
    for block in blocks(len(a), max(_CELLS_AT_ONCE // len(levels), 1)):
        table = np.stack([own[block] for own in levels], axis=1)
        dealt = np.take_along_axis(table, np.argsort(-np.abs(table), kind="stable"), axis=1)
        a[block], b[block] = dealt[:, is_in_a].sum(axis=1), dealt[:, ~is_in_a].sum(axis=1)
    return np.where(a * b == 0, 0.0, np.copysign(a * b, a + b)), np.sign(a * b)
