"""Each site's own hypotheses, from a sealed histogram. Each is exact on the rounded values."""

from fractions import Fraction

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.p_values.methods.exact_bh import HALF, tests_of
from starfdr_common.kinds.signed.methods.decisions import FromPValues, FromThreshold, Stop, UpToLine
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.methods.plan import Plan
from starfdr_common.stats.bc import Tails, barber_candes, tail_sums
from starfdr_common.stats.pvalues import Signs


def exact_bc(counts: Ints, question: Histogram, plan: Plan) -> FromThreshold:
    held = counts.any(axis=0)
    tails = Tails(question.grid_of.points[held], *tail_sums(counts[:, held]))
    return FromThreshold(barber_candes(tails, plan.sides))


def sign(counts: Ints, question: Histogram, plan: Plan) -> FromPValues:
    signs = Signs(*counts.sum(axis=1).tolist())
    return FromPValues([signs.test(side.sign) for side in plan.sides])


def exact_bh(counts: Ints, question: Histogram, plan: Plan) -> UpToLine:
    points, at_most = question.grid_of.points, counts[0].cumsum()
    m, seen = int(at_most[-1]), dict(zip(points.tolist(), at_most.tolist(), strict=True))
    tests = tests_of(m, m - seen[HALF], plan.adjust)
    highest = HALF if plan.adjust == "storey" else 1.0
    held = (counts[0] > 0) & (points <= highest)
    stops = [_stop(points[held], at_most[held], level / tests) for level in plan.fdr_levels]
    slope = float(plan.alpha / tests)
    shown = {point: seen[point] for point in points[held].tolist() if point <= slope * m}
    tenths = np.diff([0, *(seen[tenth / 10] for tenth in range(1, 11))]).tolist()
    return UpToLine(stops, slope, shown, tenths)


def _stop(points: Floats, at_most: Ints, slope: Fraction) -> Stop:
    """The highest point on or below the line. Where there is none, no p-value is 0 either."""
    pairs = zip(points.tolist(), at_most.tolist(), strict=True)
    passing = [(point, count) for point, count in pairs if point <= float(slope * count)]
    threshold, found = max(passing, default=(0.0, 0))
    return Stop(threshold, found, threshold)
