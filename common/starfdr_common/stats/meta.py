"""meta-bc: one statistic for each shared hypothesis, from every node's median level.

The guarantee needs W to be negated, and all else to stay, when a hypothesis's levels are all
negated. `combined` turns each hypothesis so that its first nonzero level is positive, and only then
shows it to a model. So that holds exactly, whatever the model and its rounding.
"""

from collections.abc import Callable, Sequence

import numpy as np

from starfdr_common.arrays import Floats, Ints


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


def halves(levels: Sequence[Ints]) -> tuple[Floats, Ints]:
    """With a and b the summed levels of alternate nodes: |a| + |b|, and the sign of ab.

    The first has the sign of a + b, and is zero where a or b is. Nodes of zeros take no turn.
    """
    sums = np.zeros((2, len(levels[0])), dtype=np.int64)
    for at, own in enumerate(own for own in levels if own.any()):
        sums[at % 2] += own
    a, b = sums
    return np.where(a * b == 0, 0.0, np.copysign(np.abs(a) + np.abs(b), a + b)), np.sign(a * b)
