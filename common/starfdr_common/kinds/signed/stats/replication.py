"""The statistic of replicated-bc, which looks for signal at R or more nodes.

It follows the partial-conjunction filter of Li, Sesia, Romano, Candès and Sabatti. A null has
signal at no more than R - 1 nodes, and a fair sign at every other. Its margin of positive over
negative nodes is therefore no likelier to lie above R - 1 than below, which is all that BC needs. R
is called `at_least` here.
"""

from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.stats.levels import MEDIAN_LEVELS, level_scores

_CAP = 2.5  # So that one site's large value cannot bring a hypothesis to the front.


def in_thousandths(scores: Floats) -> Ints:
    """Return min(|score|, 2.5) in whole thousandths.

    Sums of integers keep their ties, whatever the order of the nodes.
    """
    return np.asarray(np.rint(1000 * np.minimum(np.abs(scores), _CAP)), np.int64)


def strengths(levels: Sequence[Ints], at_least: int) -> Floats:
    """Return each hypothesis's sum of capped |normal scores| over the nodes, which is BC's |W|.

    It depends on no sign, and is 0 where fewer than `at_least` nodes have a nonzero level.
    """
    total, nonzero = np.zeros((2, len(levels[0])), dtype=np.int64)
    for node_levels in levels:
        if count := np.count_nonzero(node_levels):
            by_level = in_thousandths(level_scores(count / len(node_levels)))
            total += by_level[node_levels + MEDIAN_LEVELS]
            nonzero += node_levels != 0
    return np.where(nonzero >= at_least, total / 1000, 0.0)


def margins(levels: Sequence[Ints]) -> Ints:
    """Return each hypothesis's number of positive nodes less its number of negative ones."""
    total = np.zeros(len(levels[0]), dtype=np.int64)
    for node_levels in levels:
        total += np.sign(node_levels)
    return total


def votes(margins: Ints, at_least: int) -> Ints:
    """Return the sign that BC gives each hypothesis, which is that of margin - (at_least - 1)."""
    return np.asarray(np.sign(margins - (at_least - 1)))
