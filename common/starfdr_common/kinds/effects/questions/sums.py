"""The form of the question `effects` for a seal: three sums for each hypothesis of a list."""

from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.kinds.effects.questions.plain import AboutEffects
from starfdr_common.kinds.effects.stats.sums import FEWEST_UNITS, SummedModel, in_units, terms_of
from starfdr_common.protocol.sums import SumQuestion, checked_scale, fixed_point_extent, misfit
from starfdr_common.stats import fixed_point
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class EffectsSums(AboutEffects[Ints], SumQuestion[Ints]):
    """The total has a row for each of the three sums, in fixed point."""

    model: SummedModel
    scale: int = fixed_point.SCALE

    request_type = pb.EffectsSumsRequest
    reveals = "for each id of the agreed list, its weight, its weighted effect and its squared z"
    sum_shows = (
        "each hypothesis's pooled effect and standard error, and how far the sites disagree. "
        "Where one site has most of the weight, that is near its own effect. The sums are exact, "
        "so with few sites and files of few digits, a search can work out each site's own numbers"
    )
    rounding = 1 << 8
    cost_is_known = True
    step = "sums of effects"

    @classmethod
    def read(cls, request: Any) -> Self:
        if request.model not in get_args(SummedModel):
            raise ProtocolError("model must be fixed or stouffer")
        return cls(request.model, checked_scale(request.scale))

    def numbers(self, statistics: Statistics) -> Ints:
        assert statistics.effects
        if self.model == "fixed" and "se" not in statistics.effects.numbers:
            raise InputError("it has no standard errors. Name their column, or use stouffer.")
        terms = terms_of(statistics.effects, self.model)
        units = in_units(terms, self.scale)
        if not fixed_point.fits(units) or np.median(units[0]) < FEWEST_UNITS:
            fitting = fixed_point.fitting_scales(np.median(terms[0]), terms[0].max(), FEWEST_UNITS)
            fix = "Rescale the effects at all sites, or take rows with extreme values off the list."
            raise misfit("its weights and effects", self.scale, fitting, fix)
        return units.astype(np.int64)

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(3 * size, nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        found = sums.view(np.int64).reshape(3, -1)
        if found[0].min() < nodes or found[2].min() < 0:
            raise ProtocolError("a sum of weights or of squares is out of range")
        return found
