"""A BC decision at each level of a run with q-values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from starfdr_center.methods.plan import Plan
from starfdr_center.results.summary import AtLevel, Scores
from starfdr_common.base.arrays import Floats
from starfdr_common.protocol.messages import SIDES
from starfdr_common.stats.bc import Tails
from starfdr_common.stats.scores import worst_scores


@dataclass(frozen=True)
class Ladder:
    """`thresholds` holds each tested direction's at each level, or infinity where none passes.

    `stops` holds where those that pass at alpha lie among their counts.
    """

    levels: Floats
    discoveries: list[int]
    thresholds: dict[int, Floats]
    stops: dict[int, int]

    @classmethod
    def of(cls, faced: Mapping[int, Tails], plan: Plan) -> Self:
        """From each side's counts, with the values in its favour as the positives."""
        count = len(plan.fdr_levels)
        discoveries, thresholds = [0] * count, {sign: np.full(count, np.inf) for sign in faced}
        stops = {}  # The levels ascend, so alpha's stop comes last.
        for at, level in enumerate(plan.fdr_levels):
            for sign, alpha in plan.sides_at(level):
                if (place := faced[sign].first_passing(alpha)) is not None:
                    discoveries[at] += int(faced[sign].positives[place])
                    thresholds[sign][at] = faced[sign].thresholds[place]
                    stops[sign] = place
        return cls(np.array(plan.fdr_levels, dtype=float), discoveries, thresholds, stops)

    def by_level(self, plan: Plan, scores: Scores | None = None) -> list[AtLevel]:
        """With `scores`, the thresholds are shown as such."""
        shown = {}
        for sign, cuts in self.thresholds.items():
            own = worst_scores(cuts, scores == "lower") if scores else cuts
            pairs = zip(own.tolist(), cuts, strict=True)
            shown[SIDES[sign]] = [value if cut < np.inf else None for value, cut in pairs]
        rows = []
        for at, level in enumerate(self.levels.tolist()):
            each = {direction: values[at] for direction, values in shown.items()}
            rows.append(AtLevel(level, self.discoveries[at], each.get(plan.alternative), each))
        return rows
