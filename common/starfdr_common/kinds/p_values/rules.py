"""What a decision tells a node with p-values to select."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.protocol.messages import NO_SIGN
from starfdr_common.protocol.rules import Rule, q_value_levels
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class AtMost(Rule):
    """Select the p-values at or below the one cut, whose key is NO_SIGN.

    For q-values, `levels` ascend to alpha, and `by_level` holds the cut at each.
    """

    levels: Sequence[float] = ()
    by_level: Sequence[float] = ()

    field_name = "at_most"

    @classmethod
    def fits(cls, kind: DataKind) -> bool:
        return kind is P_VALUES

    def message(self) -> pb.DecideRequest:
        rule = pb.DecideRequest.AtMost(
            threshold=self.cuts[NO_SIGN], levels=self.levels, by_level=self.by_level
        )
        return pb.DecideRequest(at_most=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.AtMost, size: int) -> Self:
        cut, by_level = message.threshold, list(message.by_level)
        if not 0 <= cut <= 1:
            raise ProtocolError("a threshold on p-values must be from 0 to 1")
        if not (message.levels or by_level):
            return cls({NO_SIGN: cut})
        levels = q_value_levels(message.levels).tolist()
        is_whole = len(by_level) == len(levels) and by_level[-1] == cut
        if not (is_whole and all(low <= high for low, high in pairwise([0, *by_level]))):
            raise ProtocolError("the levels' thresholds must rise to that of the rule")
        return cls({NO_SIGN: cut}, levels, by_level)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return np.flatnonzero(statistics.values <= self.cuts[sign])

    def q_values(self, statistics: Statistics, places: Ints) -> Floats | None:
        if not self.levels:
            return None
        return np.array(self.levels)[np.searchsorted(self.by_level, statistics.values[places])]
