"""Telling p-values by a column's name and its values."""

import re

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_node.reading.options import words_of

_NAME = re.compile(
    r"(.* )?(p|(adj|raw|neg|spec)? ?(m?log\d* ?)?[pqe] ?val(ue)?s?|p ?adj(ust(ed)?)?|m?log\d* ?p"
    r"|neglog\d* ?p|fdr|pep|posterior error( prob\w*)?|expect)( .*)?|q"
)


def named_as_p_values(name: str) -> bool:
    """Also q-values, e-values and their logarithms: P.Value, padj, p_wald, -log10(p)."""
    return _NAME.fullmatch(words_of(name)) is not None


def suggests_lower(name: str) -> bool:
    return named_as_p_values(name) and "log" not in name.lower()


def wrong_way_round(name: str, lower_is_better: bool) -> list[str]:
    """A warning if a score is named as a p-value, yet higher counts as better."""
    if lower_is_better or not suggests_lower(name):
        return []
    return [f"a higher {name!r} was taken as better. If not, give --lower-is-better."]


def p_value_evidence(name: str, values: Floats) -> str | None:
    """Why these cannot be symmetric statistics. One negative whole number may mark the missing."""
    if not named_as_p_values(name):
        return None
    negatives, positives = values[values < 0], values[values > 0]
    if "log" in name.lower():
        fits = bool(len(positives)) != bool(len(negatives))
    else:
        is_mark = not len(negatives) or (np.ptp(negatives) == 0 and negatives[0] % 1 == 0)
        in_range = "val" in name.lower() or np.count_nonzero(positives < 1) >= 0.5 * len(positives)
        fits = bool(len(positives)) and bool(is_mark and in_range)
    if not fits:
        return None
    return (
        f"column {name!r} holds p-values or the like, which are not symmetric about zero under "
        "the null. Choose a signed statistic with --column. If you have decoys' or knockoffs' "
        "p-values too, give --target NAME --decoy NAME --lower-is-better."
    )
