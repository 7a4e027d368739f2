"""replicated-bc, after the partial-conjunction filter of Li, Sesia, Romano, Candès and Sabatti.

A null has signal at R - 1 nodes at most, and a fair coin at each other. So its margin of positive
nodes over negative ones is no likelier to lie above R - 1 than below, which is all that BC needs.
"""

from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

_CAP = 2.5  # So that one site's large value cannot bring a hypothesis to the front.
_UNIT = 1000  # Sums of whole thousandths keep their ties, in any order of the nodes.


def strengths(levels: Sequence[Ints], at_least: int) -> Floats:
    """The order of the hypotheses, which sees no sign. Zero where too few nodes are nonzero."""
    total, nonzero = np.zeros((2, len(levels[0])), dtype=np.int64)
    for own in levels:
        if count := np.count_nonzero(own):
            sizes = np.minimum(np.abs(level_scores(count / len(own))), _CAP)
            total += np.rint(_UNIT * sizes).astype(np.int64)[own + MEDIAN_LEVELS]
            nonzero += own != 0
    return np.where(nonzero >= at_least, total / _UNIT, 0.0)


def margins(levels: Sequence[Ints]) -> Ints:
    """For each hypothesis, the nodes where it is positive less those where it is negative."""
    total = np.zeros(len(levels[0]), dtype=np.int64)
    for own in levels:
        total += np.sign(own)
    return total


def votes(margins: Ints, at_least: int) -> Ints:
    """1 where a hypothesis counts as a discovery, -1 where it counts against them, and else 0."""
    return np.asarray(np.sign(margins - (at_least - 1)))
