"""The sealed sum `histogram`: how many values lie at each point of a fixed grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.signed import COMPETITION, SIGNED, messages_pb2
from starfdr_common.kinds.signed.stats.grid import Grid, GridOf
from starfdr_common.protocol.messages import in_range, parse
from starfdr_common.protocol.packing import check_total
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

_FURTHEST = 1000  # As a power of two, within the range of floats.
_STEPS, _RANGE, _RANGE_OF_P_VALUES = 16, (-20, 12), (-48, 0)


@dataclass(frozen=True)
class Histogram(SumQuestion[Ints]):
    """Ask for counts on a grid: a row each for negatives and positives, or one for p-values."""

    grid_of: Grid

    name = "histogram"
    parameters_type = messages_pb2.Histogram
    reveals = "how many values lie in each step of a fixed grid"
    could_give = reveals
    sum_shows = (
        "the pooled values to within a step, without their rows or sites. A value that stands "
        "out is seen, and its size may suggest whose it is"
    )
    tells_rows = False
    has_list = False
    takes = (SIGNED, COMPETITION, P_VALUES)
    step = "histogram"

    @property
    def audited(self) -> dict[str, Any]:
        grid = self.grid_of
        return {"of": grid.of, "steps": grid.steps, "lowest": grid.lowest, "highest": grid.highest}

    def parameters(self) -> Message:
        return messages_pb2.Histogram(**self.audited)

    @classmethod
    def read(cls, request: Any) -> Self:
        if request.of not in get_args(GridOf):
            raise ProtocolError(f"a grid must be of {', '.join(get_args(GridOf))}")
        steps = in_range(request.steps, 1, 1024, "steps")
        if not -_FURTHEST <= request.lowest < request.highest <= _FURTHEST:
            raise ProtocolError(
                f"range must be two exponents from {-_FURTHEST} to {_FURTHEST}, the lower first"
            )
        if request.of == "p-values" and request.highest:
            raise ProtocolError("the range of p-values must end at 0, since 2^0 is 1")
        points = steps * (request.highest - request.lowest)
        in_range(points, 1, limits.GRID_POINTS, "steps times the doublings of the range")
        return cls(Grid(request.of, steps, request.lowest, request.highest))

    @classmethod
    def usual_keys(
        cls, offers: Mapping[str, pb.SealOffer], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        better = {parse(messages_pb2.Facts, offer.facts).better for offer in offers.values()}
        of, ends = "scores" if messages_pb2.BETTER_HIGHER in better else "signed", _RANGE
        if any(offer.data_kind == P_VALUES.name for offer in offers.values()):
            of, ends = "p-values", _RANGE_OF_P_VALUES
        elif messages_pb2.BETTER_LOWER in better:
            of = "low-scores"
        return {"of": of, "steps": _STEPS, "lowest": ends[0], "highest": ends[1]}

    def fits(self, kind: DataKind) -> bool:
        return kind in self.takes and (self.grid_of.of == "p-values") == (kind is P_VALUES)

    def caveat(self, size: int, sites: int) -> str:
        grid = self.grid_of
        ends = f"from {grid.sizes[0]:.3g} to {grid.sizes[-1]:.4g}"
        return f"Its grid has {counted(grid.steps, 'step')} to each doubling, {ends}."

    @property
    def _rows(self) -> int:
        return 1 if self.grid_of.of == "p-values" else 2

    def numbers(self, statistics: Statistics) -> Ints:
        ranked, points = statistics.ranked, self.grid_of.points
        if self.grid_of.of == "p-values":
            at_most = ranked.zeros + ranked.magnitudes.searchsorted(points, side="right")
            return np.diff(at_most, prepend=0)[np.newaxis]
        return -np.diff(ranked.counts_from(ranked.cuts(points)), append=0)

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return self._rows * len(self.grid_of.points), statistics

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        counts = sums.astype(np.int64).reshape(self._rows, -1)
        check_total(int(counts.sum()), statistics)
        return counts
