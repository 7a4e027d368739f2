"""Telling p-values by a column's name and its values."""

import re
import shlex
from collections.abc import Sequence

from starfdr_common.base.errors import ColumnError
from starfdr_common.tables.options import words_of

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
    """Test for a name of p-values, q-values, e-values or their logs: P.Value, padj, -log10(p)."""
    return _NAME.fullmatch(words_of(name)) is not None


def named_as_adjusted(name: str) -> bool:
    """Test for a name of adjusted p-values: padj, adj.P.Val, p_val_adj, FDR, qvalue, -log10(q)."""
    words = _parted(name)
    return _ADJUSTED.fullmatch(words) is not None and not _DENIED.search(words)


def named_plainly(name: str) -> bool:
    """Test for a name of p-values and no more: P, pvalue, LOG10P or Pr(>|t|), but not P_HWE."""
    words = _parted(name)
    return _BARE.fullmatch(re.sub(rf"^{_LOG} ?10 ?", "", words)) is not None


def refuse_adjusted(name: str, raw: Sequence[str] = ()) -> None:
    """Refuse adjusted p-values.

    `raw` are other columns that may hold the p-values as the tests gave them.
    """
    if named_as_adjusted(name):
        example = f", as with --p-value {' or '.join(map(shlex.quote, raw))}" if raw else ""
        raise ColumnError(
            f"by its name, column {name!r} holds adjusted p-values or the like, which must not be "
            f"adjusted again. Give the p-values as the tests gave them{example}. If these are, "
            "rename the column."
        )


def named_as_log10(name: str) -> bool:
    """Test for a name such as LOG10P, NEG_LOG10_P, neg_log_10_p_value, mlogp or LP."""
    return _BASE_TEN.fullmatch(_parted(name)) is not None


def named_as_log(name: str) -> bool:
    """Test for a name of p-values' logs to any base: logP, -ln(p).

    The p-value of a log-rank test or of log10(dose) is none.
    """
    return named_as_log10(name) or _ANY_BASE.fullmatch(_parted(name)) is not None


def _parted(name: str) -> str:
    """Return `words_of` the name, but with three words for AdjustedPValue."""
    return words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))


def candidates(names: Sequence[str]) -> list[str]:
    """Return the columns that are named as p-values, and not as adjusted ones."""
    return [
        name
        for name in names
        if named_plainly(name) or (named_as_p_values(name) and not named_as_adjusted(name))
    ]
