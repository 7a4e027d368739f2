"""The sealed sum `histogram`: how many values lie at each point of a fixed grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self, get_args

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, OptionError, ProtocolError, WrongMethodError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.p_values import P_VALUES
from starfdr_common.kinds.signed import COMPETITION, SIGNED, messages_pb2
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.options import SignedSealOptions, ends_of
from starfdr_common.kinds.signed.origin import BETTER
from starfdr_common.kinds.signed.stats.grid import Grid, GridOf, crowded_step
from starfdr_common.protocol.messages import in_range, parse
from starfdr_common.protocol.packing import check_total
from starfdr_common.protocol.sums import OnTheList, SumQuestion, coarse
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1.study_pb2 import SiteFacts

_FURTHEST = 1000  # As a power of two, within the range of floats.
_STEPS, _RANGE, _RANGE_OF_P_VALUES = 16, (-20, 12), (-48, 0)
_NEGLIGIBLE = 1e-3  # P-values below this over their number pass at any usual alpha.
_SPARE_DOUBLINGS = 4  # In a range that is suggested, for the other sites' values.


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
    approval_shows = "which scores are the better ones, if any, and roughly how many are usable"
    flags = ("steps", "range")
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
    def facts_of(cls, version: DatasetVersion, options: SignedSealOptions, sites: int) -> SiteFacts:
        dataset, ranked = version.dataset, version.by_row.ranked
        facts = SiteFacts(data_kind=dataset.kind.name)
        if isinstance(dataset, SignedDataset):
            better = BETTER[dataset.origin.better]
            facts.details = messages_pb2.Facts(better=better).SerializeToString()
        facts.usable = round(coarse(ranked.size + (0 if dataset.kind.has_signs else ranked.zeros)))
        cls.for_sites({"": facts}, options)._check_grid(version.by_row, options.steps is not None)
        return facts

    def _check_grid(self, view: View, has_chosen_steps: bool) -> None:
        """Raise InputError if rounding to the grid would tie values that must be told apart."""
        grid, magnitudes = self.grid_of, view.ranked.magnitudes
        if grid.of == "p-values":
            is_lower = bool((magnitudes[:1] < grid.sizes[0]).any())
            is_beyond = is_lower and grid.sizes[0] * view.size > _NEGLIGIBLE
        elif (step := crowded_step(magnitudes, grid.points, self.counts(view))) is None:
            return
        elif not (is_beyond := not grid.resolves(step)) and not has_chosen_steps:
            raise InputError(
                "Its values lie so close together that the sum's grid cannot tell them apart. "
                "Subtract one number from all sites' scores, or have the study proposed with more "
                "--steps."
            )
        if is_beyond:
            sizes = np.abs(view.dataset.spread())
            lowest, highest = np.log2(np.quantile(sizes[sizes > 0], [0.01, 1])).tolist()
            top = 0 if grid.of == "p-values" else math.ceil(highest) + _SPARE_DOUBLINGS
            raise InputError(
                f"Its values lie beyond the sum's grid, which goes {grid.ends}, so discoveries "
                "would be missed. Have the study proposed with another range, such as "
                f"--range={math.floor(lowest) - _SPARE_DOUBLINGS},{top}."
            )

    @classmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: SignedSealOptions) -> Self:
        better = {parse(messages_pb2.Facts, told.details).better for told in facts.values()}
        of, ends = "scores" if messages_pb2.BETTER_HIGHER in better else "signed", _RANGE
        if len(are_p_values := {told.data_kind == P_VALUES.name for told in facts.values()}) > 1:
            raise WrongMethodError("Only some sites hold p-values. Check each config's columns.")
        if any(are_p_values):
            of, ends = "p-values", _RANGE_OF_P_VALUES
        elif messages_pb2.BETTER_LOWER in better:
            of = "low-scores"
        lowest, highest = ends_of(options.range or ends)
        keys = {"steps": options.steps or _STEPS, "lowest": lowest, "highest": highest}
        try:
            return cls.read(SimpleNamespace(of=of, **keys))
        except ProtocolError as error:
            raise OptionError(f"That is no grid: {error}. Check --steps and --range.") from None

    def fits(self, kind: DataKind) -> bool:
        return kind in self.takes and (self.grid_of.of == "p-values") == (kind is P_VALUES)

    def caveat(self) -> str:
        grid = self.grid_of
        return f"Its grid has {counted(grid.steps, 'step')} to each doubling, {grid.ends}."

    @property
    def _rows(self) -> int:
        return 1 if self.grid_of.of == "p-values" else 2

    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        return self.counts(listed.view)

    def counts(self, statistics: Statistics) -> Ints:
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
