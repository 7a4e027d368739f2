"""The sealed sum `level-counts`, for hypotheses that all sites share."""

from dataclasses import dataclass

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.signed import SIGNED, messages_pb2
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.stats.level_counts import LEVELS, counts_of
from starfdr_common.protocol.sums import MAKE_A_LIST, OnTheList, SumQuestion, lacking_ids
from starfdr_common.stats.levels import MEDIAN_LEVELS
from starfdr_common.stats.statistics import Statistics


@dataclass(frozen=True)
class LevelCounts(SumQuestion[Ints]):
    """Ask for each hypothesis's level. The total counts sites, in shape (hypotheses, levels)."""

    name = "level-counts"
    parameters_type = messages_pb2.LevelCounts
    reveals = "for each hypothesis, its sign and which of 7 levels its size has"
    could_give = reveals
    sum_shows = (
        "the levels that the sites have for each hypothesis, though not whose they are. Where "
        "all sites agree on a sign or a level, that is each one's"
    )
    tells_rows = True
    takes = (SIGNED,)
    step = "counts of levels"
    sends_plain = "a digest of the agreed ids"

    def caveat(self, size: int, sites: int) -> str:
        return "All sites weigh alike, so it finds far less where only a few carry signal."

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        dataset = version.dataset
        assert isinstance(dataset, SignedDataset)
        if dataset.kind is not SIGNED or dataset.has_fixed_labels:
            raise InputError("its statistics cannot be combined across sites by id.")
        view = version.view(True, node)
        if view.duplicate_ids:
            raise InputError("it has an id twice. Keep one row for each hypothesis.")
        if version.hypotheses is None and view.ids_digest:
            raise InputError(f"it has ids, and no `hypotheses`. {MAKE_A_LIST}")
        if view.rows is not None and view.ids is not None and (is_absent := view.rows < 0).any():
            raise lacking_ids(int(is_absent.sum()), view.ids[int(is_absent.argmax())], "lacks")
        return OnTheList(view, doubts=[] if dataset.alleles is None else ["alleles-unchecked"])

    def numbers(self, statistics: Statistics) -> Ints:
        return counts_of(statistics.quantizing(MEDIAN_LEVELS, "median")(statistics.values))

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return size * len(LEVELS), nodes

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        counts = sums.reshape(-1, len(LEVELS))
        if counts.sum(axis=1).max(initial=0) > nodes:
            raise ProtocolError("a hypothesis has more levels than there are sites")
        return counts
