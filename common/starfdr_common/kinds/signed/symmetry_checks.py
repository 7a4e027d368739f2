"""Signs that a node's statistics are not symmetric about zero under the null."""

from starfdr_common.kinds.signed.origin import Origin
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN, lopsided
from starfdr_common.stats.statistics import Statistics

# Where a fifth of the values are zero, as after a lasso, nearly all others may be signals.
_MANY_AMONG_ZEROS = 50


def doubts_about(origin: Origin, statistics: Statistics) -> list[str]:
    """Return the code of a doubt if one sign leads by more than chance and signals explain."""
    if origin.labelled or origin.knockoffs > 1:  # Its negatives are decoys or knockoffs.
        return _of_competition(origin, statistics)
    ranked = statistics.ranked
    if ranked.size < _MANY_AMONG_ZEROS and 5 * ranked.size <= 4 * statistics.size:
        return _of_strata(origin, statistics)
    if ranked.size >= MANY_OF_ONE_SIGN and not (ranked.negatives and ranked.positives):
        return ["no-positives" if ranked.negatives else "no-negatives"]
    if leading := lopsided(ranked, 1, statistics.size - ranked.size):
        return ["few-negatives" if leading > 0 else "few-positives"]
    return _of_strata(origin, statistics)


def _of_competition(origin: Origin, statistics: Statistics) -> list[str]:
    """Check targets against decoys or knockoffs.

    Too many negatives cost only power, unless they show that the labels are wrong.
    """
    ranked = statistics.ranked
    if (leading := lopsided(ranked, origin.knockoffs, statistics.size - ranked.size)) > 0:
        return ["few-decoys"]
    if leading < 0 and origin.labelled and not origin.unopposed:
        return ["few-targets"]
    return _of_strata(origin, statistics)


def _of_strata(origin: Origin, statistics: Statistics) -> list[str]:
    """Look for a stratum whose signs lean against those of the whole node.

    A small stratum that leans the same way may be all signal.
    """
    if not statistics.strata:
        return []
    ranked, sizes = statistics.ranked, statistics.strata.sizes
    against = -1 if origin.knockoffs * ranked.positives >= ranked.negatives else 1
    units = zip(statistics.units, sizes, strict=True)
    leanings = [lopsided(unit, origin.knockoffs, size - unit.size) for unit, size in units]
    return ["strata-follow-signs"] if against in leanings else []
