"""The rules that also give each discovery a q-value. `levels` ascend, and end at alpha."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.protocol.messages import DIRECTIONS, packed, unpacked
from starfdr_common.protocol.packing import bits, pack, unpack
from starfdr_common.protocol.rules import Hypotheses, Threshold
from starfdr_common.stats.held import Held
from starfdr_common.stats.q_values import grades_of
from starfdr_common.v1 import node_pb2 as pb


def _levels(given: Sequence[float]) -> Floats:
    if not (given and all(low < high for low, high in pairwise([0, *given, 1]))):
        raise ProtocolError("the levels of q-values must ascend, between 0 and 1")
    return np.array(given)


@dataclass(frozen=True)
class GradedThreshold(Threshold):
    """`by_level` holds a direction's threshold at each level, or infinity where none passes."""

    levels: Floats
    by_level: Mapping[int, Floats]

    def message(self) -> pb.DecideRequest:
        cuts = {DIRECTIONS[sign]: self.by_level[sign].tolist() for sign in self.cuts}
        rule = super().message().threshold
        graded = pb.DecideRequest.GradedThreshold(rule=rule, levels=self.levels.tolist(), **cuts)
        return pb.DecideRequest(graded_threshold=graded)

    @classmethod
    def read(cls, message: Any, size: int) -> Self:
        rule, levels = Threshold.read(message.rule, size), _levels(message.levels)
        by_level = {sign: np.array(getattr(message, DIRECTIONS[sign])) for sign in rule.cuts}
        for sign, cuts in by_level.items():
            is_whole = len(cuts) == len(levels) and cuts[-1] == rule.cuts[sign]
            if not (is_whole and (cuts[:-1] >= cuts[1:]).all()):
                raise ProtocolError("the levels' thresholds must fall to that of the rule")
        return cls(rule.cuts, rule.scale, levels, by_level)

    def q_values(self, held: Held, places: Ints) -> Floats:
        least = {
            sign: held.ranked.magnitude_at(held.ranked.cuts(cuts, self.scale))
            for sign, cuts in self.by_level.items()
        }
        return self.levels[grades_of(held.values[places], least)]


@dataclass(frozen=True)
class GradedHypotheses(Hypotheses):
    """`grades` holds the place among the levels of each selected hypothesis, in the order by id."""

    levels: Floats
    grades: Ints

    def message(self) -> pb.DecideRequest:
        graded = pb.DecideRequest.GradedHypotheses(
            rule=super().message().hypotheses,
            levels=self.levels.tolist(),
            grades=packed(pack(self.grades, bits(len(self.levels)))),
        )
        return pb.DecideRequest(graded_hypotheses=graded)

    @classmethod
    def read(cls, message: Any, size: int) -> Self:
        rule, levels = Hypotheses.read(message.rule, size), _levels(message.levels)
        found = unpack(
            unpacked(message.grades), sum(map(len, rule.cuts.values())), bits(len(levels))
        )
        if found.max(initial=0) >= len(levels):
            raise ProtocolError("a q-value is none of the levels")
        return cls(rule.cuts, size, levels, found)

    def q_values(self, held: Held, places: Ints) -> Floats:
        return self.levels[self.grades]
