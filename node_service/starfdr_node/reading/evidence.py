"""What a file itself shows against its statistic being symmetric under the null.

Each `against` function returns the cause with the flags that would be right, or None.
"""

import re
import shlex

import numpy as np
import polars as pl

from starfdr_common.arrays import Floats
from starfdr_common.errors import InputError
from starfdr_node.reading import labels, tools
from starfdr_node.reading.numbers import is_numeric, parse_column
from starfdr_node.reading.options import ReadOptions, plain
from starfdr_node.reading.p_values import named_as_p_values, p_value_evidence
from starfdr_node.reading.table import Table

_SAMPLED = 2000
_DECOY_NAME = re.compile(r"(?i)decoy_")
# Elsewhere than among proteins, rev_ may well stand for revenue.
_DECOY_PROTEIN = re.compile(r"(?i:decoy_)|rev_|REV__|XXX_|Reverse_")


def against_column(table: Table, at: int, values: Floats, options: ReadOptions) -> str | None:
    """For a statistic that is taken as it stands, or is a difference that starts from `at`."""
    return (
        _several_knockoffs(table, values, options)
        or _ignored_labels(table, at, values)
        or _score_of_a_tool(table, at, values)
        or (None if options.paired else p_value_evidence(table.names[at], values))
    )


def against_decoys(table: Table, target: int, decoys: list[int]) -> str | None:
    if labels.are_flags(_sampled_values(table, target)):
        return None
    for at in decoys:
        if labels.are_flags(_sampled_values(table, at)) and labels.are_flags(_values(table, at)):
            return (
                f"column {table.names[at]!r} holds flags, not the scores of decoys. If it marks "
                f"the rows that are decoys, give {_flags(table, target, at)}."
            )
    return None


def repeats_groups(table: Table, values: Floats) -> bool:
    """Group knockoffs may print a group's kappa and tau on the row of each of its variants."""
    at = tools.column(table, "group")
    if at is None:
        return False
    pairs = pl.DataFrame({"group": table.text(at), "value": values}).filter(values != 0)
    return bool(pairs.is_duplicated().any())


def _flags(table: Table, score: int, label: int) -> str:
    name = table.names[score]
    lower = ["--lower-is-better"] * (named_as_p_values(name) and "log" not in name.lower())
    return shlex.join(["--score", name, *lower, "--label", table.names[label]])


def _sample(table: Table, at: int) -> pl.Series:
    """From the whole column, since a file sorted by score has no decoy near its top."""
    column = table.columns[at].gather_every(table.height // _SAMPLED + 1)
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return pl.Series(dtype=pl.String)
    return column.cast(pl.String).str.strip_chars().fill_null("")


def _sampled_values(table: Table, at: int) -> set[str]:
    return set(labels.spelt_alike(_sample(table, at).unique()))


def _values(table: Table, at: int) -> set[str]:
    return set(labels.spelt_alike(table.text(at).unique()))


def _several_knockoffs(table: Table, values: Floats, options: ReadOptions) -> str | None:
    at = tools.column(table, "kappa")
    if at is None or not table.matching("tau") or not is_numeric(table.columns[at]):
        return None
    kappa = np.nan_to_num(parse_column(table, at, options.decimal))
    if not np.isfinite(kappa).all() or (kappa % 1 != 0).any() or (kappa < 0).any():
        return None  # Cohen's kappa, perhaps.
    most, lost = int(kappa.max(initial=0)), values[kappa > 0]
    if most == 1 and (lost <= 0).all() and lost.any():
        return None  # One knockoff, and the statistic has its sign.
    return (
        "it has kappa and tau columns, so it comes from several knockoffs, whose statistics are "
        "not symmetric about zero. Give --knockoffs M, with their number"
        f"{f'; kappa reaches {most}' if most else ''}."
    )


def _ignored_labels(table: Table, score: int, values: Floats) -> str | None:
    for at, name in enumerate(table.names):
        is_text = table.columns[at].dtype in (pl.String, pl.Categorical)
        if at == score or not (is_text or labels.is_label_name(name)):
            continue
        sampled, settle = _sampled_values(table, at), ""
        if "decoy" in sampled and len(sampled) < 10:
            decoys = (labels.spelt_alike(table.text(at)) == "decoy").to_numpy()
            settle = "" if sampled <= {"target", "decoy"} else " --decoy-value decoy"
        elif labels.is_label_name(name) and (not sampled - {""} or labels.are_flags(sampled)):
            if (mark := labels.decoy_mark(name, _values(table, at))) is None:
                continue
            decoys = (labels.spelt_alike(table.text(at)) == mark).to_numpy()
        elif prefix := _decoy_prefix(table, at):
            decoys, settle = labels.by_prefix(table, at, [prefix])[0], f" --decoy-prefix {prefix}"
        else:
            continue
        if decoys.any() and ((values[decoys] > 0).any() or (values[~decoys] < 0).any()):
            return (
                f"column {name!r} marks targets and decoys, and the signs of "
                f"{table.names[score]!r} do not follow it. Raw scores are not symmetric about "
                f"zero under the null. Give {_flags(table, score, at)}{settle}, and --compete "
                "if a spectrum has several rows."
            )
    return None


def _decoy_prefix(table: Table, at: int) -> str | None:
    pattern = _DECOY_PROTEIN if "protein" in plain(table.names[at]) else _DECOY_NAME
    return next((found[0] for cell in _sample(table, at) if (found := pattern.match(cell))), None)


def _score_of_a_tool(table: Table, at: int, values: Floats) -> str | None:
    """Without decoys in the file, only the layout shows that its scores are raw."""
    tool = tools.recognize(table)
    if tool is tools.UNKNOWN:
        return None
    label = tools.column(table, tool.label)
    if label is not None and (values < 0).any():
        try:
            decoys, _ = labels.by_value(table, label, None, true_is_target=True)
        except InputError:
            decoys = np.zeros(len(values), dtype=bool)
        if decoys[values < 0].all():
            return None  # Its owner has signed the scores already.
    return (
        f"it has the layout of {tool.name}, whose scores are not symmetric about zero under the "
        f"null. Give --score {shlex.quote(table.names[at])} instead, with --label NAME or "
        "--decoy-file FILE if it asks for the decoys."
    )
