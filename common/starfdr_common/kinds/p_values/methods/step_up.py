"""Which of each site's own p-values hold signal?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.text import counted
from starfdr_common.kinds.p_values.methods.outcome import Cutoff, from_cutoffs
from starfdr_common.kinds.p_values.options import PValueMethodOptions
from starfdr_common.kinds.p_values.questions import ProbeLines
from starfdr_common.kinds.p_values.stats.bh import Adjust, Line, RankSearch, harmonic
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network, Plan, SealedNetwork
from starfdr_common.results.notices import Notice
from starfdr_common.stats.search import IntRange

_TENTHS = Line(Fraction(1, 10), [IntRange(1, 1, 9)])
HALF = 0.5


@dataclass(kw_only=True)
class PValuePlan(Plan, PValueMethodOptions):
    """It adds only the option --adjust."""


class _Counts:
    """The pooled count at each threshold that was asked. The first round adds the tenths."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.seen: dict[float, int] = {}

    def ask(self, lines: Sequence[Line]) -> list[Ints]:
        probe = ProbeLines(lines if self.seen else [*lines, _TENTHS])
        total = self._network.total(probe)
        self.seen |= zip(probe.thresholds.tolist(), total.tolist(), strict=True)
        return [probe.counts_on(line, total) for line in lines]

    def histogram(self, m: int) -> list[int]:
        edges = [self.seen[tenth] for tenth in _TENTHS.thresholds().tolist()]
        return [int(held) for held in np.diff([0, *edges, m])]


def slope_divisor(m: int, above_half: int, adjust: Adjust) -> Fraction:
    """Return the number that divides alpha to give the slope of BH's line."""
    if adjust == "storey":  # Twice the p-values above a half estimate the nulls.
        return Fraction(2 * (1 + above_half))
    return max(m, 1) * (harmonic(m) if adjust == "by" and m else Fraction(1))


def exact_bh(network: Network, plan: PValuePlan) -> Outcome:
    """Find pooled BH's selection, by asking for counts wherever a higher rank could pass."""
    m, counts = sum(node.size for node in plan.nodes), _Counts(network)
    if plan.adjust == "storey" or not m:
        counts.ask([])
    most, highest = (counts.seen[HALF], HALF) if plan.adjust == "storey" else (m, 1.0)
    tests = slope_divisor(m, m - most, plan.adjust)
    slopes = [level / tests for level in plan.fdr_levels]
    # Storey's line ends at a half. If it gets there, every p-value up to a half passes.
    searches = [RankSearch(slope, most) for slope in slopes if float(slope * most) <= highest]
    _narrow(searches, counts)
    cutoffs = [Cutoff(search.threshold, search.passed, search.counted_at) for search in searches]
    cutoffs += [Cutoff(highest, most, highest)] * (len(slopes) - len(searches))
    end = min(float(slopes[-1] * m), highest)
    seen = {threshold: held for threshold, held in counts.seen.items() if threshold <= end}
    return from_cutoffs(cutoffs, float(slopes[-1]), seen, counts.histogram(m), plan)


def _narrow(searches: Sequence[RankSearch], counts: _Counts) -> None:
    """Narrow the searches until all have ended. They share each round."""
    for round_number in count(1):
        room = limits.PROBES_PER_ROUND // 2 // max(len(searches), 1)
        lines = {search: search.next_line(round_number, room) for search in searches}
        if not (lines := {search: line for search, line in lines.items() if line.ranks}):
            return
        answers = counts.ask([*lines.values()])
        for (search, line), answer in zip(lines.items(), answers, strict=True):
            search.learn(line, answer)


def exact_bh_on_a_grid(network: SealedNetwork, plan: PValuePlan) -> Outcome:
    """Apply BH to a sealed histogram. It is exact on the rounded p-values."""
    counts = network.total()
    points, at_most = network.question.grid_of.points, counts[0].cumsum()
    m, seen = int(at_most[-1]), dict(zip(points.tolist(), at_most.tolist(), strict=True))
    tests = slope_divisor(m, m - seen[HALF], plan.adjust)
    highest = HALF if plan.adjust == "storey" else 1.0
    held = (counts[0] > 0) & (points <= highest)
    cutoffs = [_cutoff(points[held], at_most[held], level / tests) for level in plan.fdr_levels]
    slope = float(plan.alpha / tests)
    shown = {point: seen[point] for point in points[held].tolist() if point <= slope * m}
    tenths = np.diff([0, *(seen[tenth / 10] for tenth in range(1, 11))]).tolist()
    outcome = from_cutoffs(cutoffs, slope, shown, tenths, plan)
    # Those above 0 and below the grid's range are ties, which may have cost every discovery.
    if not outcome.discoveries and (tied := int(counts[0, 1])):
        outcome.notices.append(Notice("coarse-grid", facts={"values": counted(tied, "value")}))
    if missing := sum(node.size for node in plan.nodes) - m:
        rows = f"{counted(missing, 'row')} without a p-value"
        outcome.notices.append(Notice("lost-rows", facts={"rows": rows}))
    return replace(outcome, hypotheses=m)


def _cutoff(points: Floats, at_most: Ints, slope: Fraction) -> Cutoff:
    """Return the highest point on or below the line. Where there is none, no p-value is 0."""
    pairs = zip(points.tolist(), at_most.tolist(), strict=True)
    passing = [(point, count) for point, count in pairs if point <= float(slope * count)]
    threshold, found = max(passing, default=(0.0, 0))
    return Cutoff(threshold, found, threshold)
