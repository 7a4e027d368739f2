"""For each kind of data: signs that a dataset's values are not what that kind assumes."""

from collections.abc import Callable

import numpy as np

from starfdr_common.data.dataset import Origin
from starfdr_common.data.kind import COMPETITION, EFFECTS, P_VALUES, SIGNED, TABLE, DataKind
from starfdr_common.kinds.effects.stats.pooling import log_p_of
from starfdr_common.kinds.p_values.stats.bh import looks_filtered
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN, lopsided
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb

# Where a fifth of the values are zero, as after a lasso, nearly all others may be signals.
_MANY_AMONG_ZEROS = 50
_NEAR_ZERO = 0.1  # A z below this has a p-value above 0.9.


def _of_signed(origin: Origin, statistics: Statistics) -> list[pb.Doubt.ValueType]:
    if origin.labelled:  # Its negatives are decoys.
        return _of_competition(origin, statistics)
    ranked = statistics.ranked
    if ranked.size < _MANY_AMONG_ZEROS and 5 * ranked.size <= 4 * statistics.size:
        return _of_strata(origin, statistics)
    if ranked.size >= MANY_OF_ONE_SIGN and not (ranked.negatives and ranked.positives):
        return [pb.DOUBT_NO_POSITIVES if ranked.negatives else pb.DOUBT_NO_NEGATIVES]
    if leading := lopsided(ranked, 1, statistics.size - ranked.size):
        return [pb.DOUBT_FEW_NEGATIVES if leading > 0 else pb.DOUBT_FEW_POSITIVES]
    return _of_strata(origin, statistics)


def _of_competition(origin: Origin, statistics: Statistics) -> list[pb.Doubt.ValueType]:
    """Too many negatives cost only power, unless they show that the labels are wrong."""
    ranked = statistics.ranked
    if (leading := lopsided(ranked, origin.knockoffs, statistics.size - ranked.size)) > 0:
        return [pb.DOUBT_FEW_DECOYS]
    if leading < 0 and origin.labelled and not origin.unopposed:
        return [pb.DOUBT_FEW_TARGETS]
    return _of_strata(origin, statistics)


def _of_strata(origin: Origin, statistics: Statistics) -> list[pb.Doubt.ValueType]:
    """One that leans against the node. A small one that leans with it may be all signal."""
    if not statistics.strata:
        return []
    ranked, sizes = statistics.ranked, statistics.strata.sizes
    against = -1 if origin.knockoffs * ranked.positives >= ranked.negatives else 1
    units = zip(statistics.units, sizes, strict=True)
    leanings = [lopsided(unit, origin.knockoffs, size - unit.size) for unit, size in units]
    return [pb.DOUBT_STRATA_FOLLOW_SIGNS] if against in leanings else []


def _of_p_values(origin: Origin, statistics: Statistics) -> list[pb.Doubt.ValueType]:
    return (
        [pb.DOUBT_FILTERED] if looks_filtered(statistics.ranked.magnitudes, statistics.size) else []
    )


def _of_effects(origin: Origin, statistics: Statistics) -> list[pb.Doubt.ValueType]:
    sizes = np.abs(statistics.values)
    lacks_large = sizes.min() > _NEAR_ZERO
    positives, negatives = (np.count_nonzero(sign * statistics.values > 0) for sign in (1, -1))
    checks = {
        pb.DOUBT_FILTERED: lacks_large
        and looks_filtered(np.exp(log_p_of(sizes, 0)), statistics.size),
        pb.DOUBT_ONE_SIGN: positives + negatives >= MANY_OF_ONE_SIGN
        and not (positives and negatives),
    }
    return [doubt for doubt, holds in checks.items() if holds]


CHECKS: dict[DataKind, Callable[[Origin, Statistics], list[pb.Doubt.ValueType]]] = {
    SIGNED: _of_signed,
    COMPETITION: _of_competition,
    P_VALUES: _of_p_values,
    EFFECTS: _of_effects,
    TABLE: lambda origin, statistics: [],  # Its W are symmetric as they are made.
}
