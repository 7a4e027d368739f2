"""For each shared hypothesis, how many sites have each level. It needs a seal."""

from dataclasses import dataclass

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import SIGNED
from starfdr_common.kinds.signed.stats.level_counts import LEVELS, counts_of
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.stats.levels import MEDIAN_LEVELS
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class LevelCounts(SumQuestion[Ints]):
    code = pb.KIND_LEVEL_COUNTS
    request_type = pb.LevelCountsRequest
    reveals = "for each hypothesis, its sign and which of 7 levels its size has"
    could_give = reveals
    sum_shows = (
        "the levels that the sites have for each hypothesis, though not whose they are. Where "
        "all sites agree on a sign or a level, that is each one's"
    )
    tells_rows = True
    takes = (SIGNED,)
    step = "counts of levels"

    def numbers(self, statistics: Statistics) -> Ints:
        return counts_of(statistics.quantizing(MEDIAN_LEVELS, "median")(statistics.values))

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return size * len(LEVELS), nodes

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        counts = sums.reshape(-1, len(LEVELS))
        if counts.sum(axis=1).max(initial=0) > nodes:
            raise ProtocolError("a hypothesis has more levels than there are sites")
        return counts
