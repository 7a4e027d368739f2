"""Telling p-values by a column's name and its values."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import ColumnError
from starfdr_common.tables.options import words_of
from starfdr_common.v1 import node_pb2 as pb

_NAME = re.compile(
    r"(.* )?(p|(adj|raw|neg|spec)? ?(m?log\d* ?)?[pqe] ?val(ue)?s?|p ?adj(ust(ed)?)?|m?log\d* ?p"
    r"|neglog\d* ?p|fdr|pep|posterior error( prob\w*)?|expect)( .*)?|q"
)
_P, _LOG = r"p ?(val(ue)?s?)?", r"(neg|minus|[mn])? ?log"
_BASE_TEN = re.compile(
    rf"(.* )?(({_LOG} ?10|mlog) ?{_P}( .*)?|{_P} ?({_LOG} ?10|mlog))|lp|{_LOG} ?10"
)
_ANY_BASE = re.compile(rf"(.* )?({_LOG}|ln) ?\d* ?{_P}( .*)?")
_BARE = re.compile(
    rf"(raw ?)?{_P}( raw)?|(p |pr |prob ?)(t|z|f|chi(sq| sq)?)|sig( 2 (tailed|sided))?"
)
_CORRECTIONS = r"adj(ust(ed)?)?|corrected|l?fdr\w*|fwer?|bonf\w*|holm|sidak|hochberg|benjamini|bh"
_ADJUSTED = re.compile(
    rf"(.* )?(({_P})?({_CORRECTIONS})({_P})?|p ?corr|[qse] ?val(ue)?s?|pep)( .*)?|(.* )?(by|q)"
)
_DENIED = re.compile(r"\b(not?|non|un) ")


def named_as_p_values(name: str) -> bool:
    """Also q-values, e-values and their logarithms: P.Value, padj, p_wald, -log10(p)."""
    return _NAME.fullmatch(words_of(name)) is not None


def named_as_adjusted(name: str) -> bool:
    """Corrected for multiple tests: padj, adj.P.Val, p_val_adj, FDR, qvalue, -log10(q)."""
    words = _parted(name)
    return _ADJUSTED.fullmatch(words) is not None and not _DENIED.search(words)


def named_plainly(name: str) -> bool:
    """As the p-values and no more: P, pvalue, LOG10P, or R's Pr(>|t|), but not P_HWE."""
    words = _parted(name)
    return _BARE.fullmatch(re.sub(rf"^{_LOG} ?10 ?", "", words)) is not None


def refuse_adjusted(name: str, raw: Sequence[str] = ()) -> None:
    """`raw` are other columns that may hold the p-values as the tests gave them."""
    if named_as_adjusted(name):
        example = f", as with --p-value {' or '.join(map(shlex.quote, raw))}" if raw else ""
        raise ColumnError(
            f"by its name, column {name!r} holds adjusted p-values or the like, which must not be "
            f"adjusted again. Give the p-values as the tests gave them{example}. If these are, "
            "rename the column."
        )


def named_as_log10(name: str) -> bool:
    """LOG10P, NEG_LOG10_P, neg_log_10_p_value, mlogp, LP."""
    return _BASE_TEN.fullmatch(_parted(name)) is not None


def named_as_log(name: str) -> bool:
    """Of any base: logP, -ln(p). The p-value of a log-rank test or of log10(dose) is none."""
    return named_as_log10(name) or _ANY_BASE.fullmatch(_parted(name)) is not None


def _parted(name: str) -> str:
    """As `words_of`, but AdjustedPValue has three words."""
    return words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))


def suggests_lower(name: str) -> bool:
    return named_as_p_values(name) and "log" not in name.lower()


def wrong_way_round(
    name: str, values: Floats, *, lower_is_better: bool
) -> dict[pb.Doubt.ValueType, str]:
    """Doubt a score that is named as a p-value, unless targets clearly win where it is highest."""
    if lower_is_better or not suggests_lower(name):
        return {}
    best = np.sign(values[np.abs(values).argsort()[-max(len(values) // 10, 30) :]])
    is_borne_out = best.sum() > max(4 * np.sqrt(len(best)), len(best) / 2)
    return {} if is_borne_out else {pb.DOUBT_SCORE_DIRECTION: f"It is {name!r}."}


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
    raw = "NAME, for those that are not adjusted" if named_as_adjusted(name) else shlex.quote(name)
    return (
        f"column {name!r} holds p-values or the like, which are not symmetric about zero under "
        f"the null. To test them as p-values, give --p-value {raw}. Or choose a signed statistic "
        "with --column. If you have decoys' or knockoffs' p-values too, give --target NAME --decoy "
        "NAME --lower-is-better."
    )
