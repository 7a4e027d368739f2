"""What a file itself shows against its statistic being symmetric under the null.

Each `against` function returns the cause with the flags that would be right, or None.
"""

import re
import shlex

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Floats
from starfdr_common.base.text import quoted
from starfdr_common.kinds.p_values.columns.tested import several_tests
from starfdr_common.kinds.signed.columns import tools
from starfdr_common.kinds.signed.columns.asymmetry import p_value_evidence, suggests_lower
from starfdr_common.kinds.signed.columns.markings import holds_flags, markings
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.tables.formats.numbers import is_numeric, parse_column
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain, words_of
from starfdr_common.tables.row_names import find_column

_EFFECT_NAME = re.compile(
    r"(.* )?((log ?\d* ?)?(fc|fold ?changes?)|l2?fc|log ?\d* ?ratios?"
    r"|t ?(stat(istic)?s?|val(ue)?s?|scores?))( .*)?|((mod|moderated) )?t"
)


def against_column(table: Table, at: int, values: Floats, options: SignedReadOptions) -> str | None:
    """Say why the column `at` gives no symmetric statistic, as it stands or in a difference."""
    return (
        _several_knockoffs(table, values, options)
        or _several_tests(table)
        or _raw_scores(table, at, values)
        or (None if options.paired else p_value_evidence(table.names[at], values))
    )


def against_decoys(table: Table, target: int, decoys: list[int]) -> str | None:
    if holds_flags(table, target):
        return None
    for at in decoys:
        if holds_flags(table, at):
            return (
                f"column {table.names[at]!r} holds flags, not the scores of decoys. If it marks "
                f"the rows that are decoys, give {_flags(table, target, at)}."
            )
    return None


def repeats_groups(table: Table, values: Floats, options: SignedReadOptions) -> bool:
    """Group knockoffs swap a group's variants together, so their rows are one hypothesis.

    A column that the user splits or stratifies by is a category, unless its rows are copies.
    """
    at = find_column(table, "group")
    if at is None:
        return False
    cells = {"group": table.text(at)}
    if (chromosome := find_column(table, "chr|chrom|chromosome")) is not None:
        cells["chromosome"] = table.text(chromosome)
    rows = pl.DataFrame(cells)
    if "group" in (plain(name or "") for name in (options.split_by, options.strata)):
        rows = rows.with_columns(value=values)
    return bool(rows.filter(values != 0).is_duplicated().any())


def named_as_effects(table: Table, at: int) -> bool:
    """Test for a name of fold changes or t-statistics: logFC, log2FoldChange, t, T_STAT, stat."""
    name = words_of(table.names[at])
    is_wald = name == "stat" and bool(table.matching("log2FoldChange"))
    return is_wald or _EFFECT_NAME.fullmatch(name) is not None


def _several_tests(table: Table) -> str | None:
    if not (found := several_tests(table)):
        return None
    tests = found[0].unique(maintain_order=True).head(20)
    return (
        f"column {found[0].name!r} holds {quoted(tests, 4)}. Rows "
        "of covariates and of further tests are no hypotheses of their own. Keep only the "
        f"{found[1]} rows, as PLINK does with hide-covar."
    )


def _flags(table: Table, score: int, label: int) -> str:
    name = table.names[score]
    lower = ["--lower-is-better"] if suggests_lower(name) else []
    return shlex.join(["--score", name, *lower, "--label", table.names[label]])


def _several_knockoffs(table: Table, values: Floats, options: SignedReadOptions) -> str | None:
    at = find_column(table, "kappa")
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


def _raw_scores(table: Table, at: int, values: Floats) -> str | None:
    name, is_signed = table.names[at], False
    is_one_sided = 10 * np.count_nonzero(values < 0) <= np.count_nonzero(values)
    for marking in markings(table, at, values):
        if marking.is_followed_by(values):
            is_signed = True
        elif marking.certain or is_one_sided or marking.acts_like_decoys(values):
            flags = f"{_flags(table, at, marking.at)} {marking.flag}".rstrip()
            return (
                f"column {table.names[marking.at]!r} marks targets and decoys, and the signs of "
                f"{name!r} do not follow it. Raw scores are not symmetric about zero under the "
                f"null. Give {flags}, and --compete if a spectrum has several rows."
            )
    # Without decoys in the file, only the layout shows that its scores are raw.
    tool = tools.recognize(table)
    is_raw = is_one_sided or plain(name) in plain(tool.score).split("|")
    if is_signed or tool is tools.UNKNOWN or not is_raw or plain(name) in STATISTIC_NAMES:
        return None
    return (
        f"it has the layout of {tool.name}, whose scores are not symmetric about zero under the "
        f"null. Give --score {shlex.quote(name)} instead, with --label NAME or --decoy-file FILE "
        "if it asks for the decoys."
    )
