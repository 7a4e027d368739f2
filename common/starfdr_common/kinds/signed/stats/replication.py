"""replicated-bc, after the partial-conjunction filter of Li, Sesia, Romano, Candès and Sabatti.

A null has signal at R - 1 nodes at most, and a fair coin at each other. So its margin of positive
nodes over negative ones is no likelier to lie above R - 1 than below, which is all that BC needs.
"""

from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

_CAP = 2.5  # So that one site's large value cannot bring a hypothesis to the front.


def in_thousandths(scores: Floats) -> Ints:
    """Their capped sizes. Sums of whole numbers keep their ties, in any order of the nodes."""
    return np.asarray(np.rint(1000 * np.minimum(np.abs(scores), _CAP)), np.int64)


def strengths(levels: Sequence[Ints], at_least: int) -> Floats:
    """The order of the hypotheses, which sees no sign. Zero where too few nodes are nonzero."""
    total, nonzero = np.zeros((2, len(levels[0])), dtype=np.int64)
    for own in levels:
        if count := np.count_nonzero(own):
            total += in_thousandths(level_scores(count / len(own)))[own + MEDIAN_LEVELS]
            nonzero += own != 0
    return np.where(nonzero >= at_least, total / 1000, 0.0)


def margins(levels: Sequence[Ints]) -> Ints:
    """For each hypothesis, the nodes where it is positive less those where it is negative."""
    total = np.zeros(len(levels[0]), dtype=np.int64)
    for own in levels:
        total += np.sign(own)
    return total


def votes(margins: Ints, at_least: int) -> Ints:
    """1 where a hypothesis counts as a discovery, -1 where it counts against them, and else 0."""
    return np.asarray(np.sign(margins - (at_least - 1)))
