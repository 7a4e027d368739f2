"""A BC decision at each level of a run with q-values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starfdr_center.methods.plan import Plan
from starfdr_center.results.summary import AtLevel, Scores
from starfdr_common.arrays import Floats
from starfdr_common.messages import DIRECTIONS
from starfdr_common.stats.bc import Cuts, barber_candes
from starfdr_common.stats.scores import worst_scores


@dataclass(frozen=True)
class Ladder:
    """`thresholds` holds each tested direction's at each level, or infinity where none passes."""

    levels: Floats
    discoveries: list[int]
    thresholds: dict[int, Floats]

    @classmethod
    def of(cls, cuts: Cuts, plan: Plan) -> Self:
        each = [barber_candes(cuts.tails, plan.sides_at(level)) for level in plan.fdr_levels]
        return cls(
            np.array(plan.fdr_levels, dtype=float),
            [one.discoveries for one in each],
            {s: np.array([one.thresholds.get(s, np.inf) for one in each]) for s, _ in plan.sides},
        )

    def by_level(self, plan: Plan, scores: Scores | None = None) -> list[AtLevel]:
        """With `scores`, the thresholds are shown as such."""
        shown = {}
        for sign, cuts in self.thresholds.items():
            own = worst_scores(cuts, scores == "lower") if scores else cuts
            pairs = zip(own.tolist(), cuts, strict=True)
            shown[DIRECTIONS[sign]] = [value if cut < np.inf else None for value, cut in pairs]
        rows = []
        for at, level in enumerate(self.levels.tolist()):
            each = {direction: values[at] for direction, values in shown.items()}
            rows.append(AtLevel(level, self.discoveries[at], each.get(plan.alternative), each))
        return rows
