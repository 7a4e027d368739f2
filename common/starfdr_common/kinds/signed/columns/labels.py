"""Which rows of a table are decoys, and whether it has both kinds."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import BadValueError, ColumnError, TooLittleDataError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.signed.columns.tools import Tool
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.kinds.signed.stats.symmetry import MANY_OF_ONE_SIGN
from starfdr_common.tables.formats.faults import refuse
from starfdr_common.tables.formats.layout import MINUS_SIGNS, MISSING
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain
from starfdr_common.tables.row_names import find_column

_NAMES_DECOYS = re.compile(r"(.*[.:])?(is[ _.]?)?(decoys?|reversed?|rev)")
_NAMES_TARGETS = re.compile(r"(.*[.:])?(is[ _.]?)?targets?")
_NAMES_LABELS = re.compile(r"(.*[ _.:])?labels?|(target.?decoy|decoy.?target)(.?\w+)?")
# Each as (yes, no).
_FLAGS = (("1", "0"), ("true", "false"), ("t", "f"), ("+", ""), ("yes", "no"), ("y", "n"))
# Each as (target, decoy).
_WORDS = (("target", "decoy"), ("t", "d"), ("1", "-1"))
# What decoy databases put inside or after a protein's name.
INNER_MARKS = ("_REVERSED", "_DECOY")


def is_label_name(name: str) -> bool:
    return any(p.fullmatch(plain(name)) for p in (_NAMES_DECOYS, _NAMES_TARGETS, _NAMES_LABELS))


def spelt_alike(cells: pl.Series) -> pl.Series:
    """Return labels in one spelling: TRUE is true, +1.0 is 1, and NA is empty."""
    cells = cells.str.to_lowercase().str.replace(f"^[{MINUS_SIGNS}]", "-")
    cells = cells.str.replace(r"^(?:\+|(-))?(\d+)(?:[.,]0*)?$", "${1}${2}")
    return cells.replace(dict.fromkeys(MISSING, ""))


def are_flags(values: set[str]) -> bool:
    """Test whether a column with these values could only be marking its rows."""
    return bool(values - {""}) and any(values - {""} <= set(pair) for pair in _FLAGS + _WORDS)


def decoy_mark(name: str, values: set[str], *, true_is_target: bool = False) -> str | None:
    """Return the value that marks decoys, if the values and the column's name leave no doubt."""
    says_decoy = _NAMES_DECOYS.fullmatch(plain(name))
    if says_decoy or _NAMES_TARGETS.fullmatch(plain(name)) or (true_is_target and values != {"1"}):
        for yes, no in _FLAGS:
            if values - {""} <= {yes, no} and (values - {""} or not no):
                return yes if says_decoy else no
    if says_decoy and "-1" in values:
        return None  # The name says that 1 is a decoy, and the custom says that -1 is.
    fitting = (decoy for target, decoy in _WORDS if values - {""} <= {target, decoy})
    return next(fitting, None) if values - {""} else None


def by_value(
    table: Table, at: int, given: str | None, *, true_is_target: bool = False
) -> tuple[Bools, str]:
    """Return a mask of the decoys by their label, and the rule in words."""
    cells, name = spelt_alike(table.text(at)), table.names[at]
    values = set(cells.unique())
    if given is not None:
        mark: str | None = spelt_alike(pl.Series([given.strip()]))[0]
    else:
        mark = decoy_mark(name, values, true_is_target=true_is_target)
    if mark is None and table.height:
        shown = quoted([cell[:30] for cell in table.text(at).unique(maintain_order=True)], 4)
        raise ColumnError(
            f"column {name!r} holds {shown}, which does not say which rows are decoys. Give "
            "--decoy-value V, or --decoy-prefix P for what marks a decoy protein's name."
        )
    if mark and values - {mark, ""}:
        why = "the label is missing. Fill it in, or remove the row."
        refuse((cells == "").to_numpy(), table.placing(at), why)
    return (cells == (mark or "")).to_numpy(), f"{name!r} is {mark!r}"


def by_prefix(
    table: Table, at: int, prefixes: Sequence[str], inner: Sequence[str]
) -> tuple[Bools, str]:
    """Return a mask of the decoys by their names, and the rule in words.

    Where no name starts with a prefix, the `inner` marks count wherever they stand.
    """
    cells, name = table.filled(at, "--label"), table.names[at]
    decoys, rule = marked(cells, prefixes), f"{name!r} starts with {' or '.join(prefixes)}"
    if not decoys.any() and (inside := marked(cells, inner, anywhere=True)).any():
        return inside, f"{name!r} holds {' or '.join(inner)}"
    return decoys, rule


def marked(cells: pl.Series, marks: Sequence[str], *, anywhere: bool = False) -> Bools:
    """Return a mask of the decoys.

    A match to several proteins is a target if any of them is, as Comet has it.
    """
    start = "" if anywhere else "^"
    found = cells.str.contains(f"{start}(?:{'|'.join(map(pl.escape_regex, marks))})")
    pattern = re.compile(f"{start}(?:{'|'.join(map(re.escape, marks))})")
    lists = cells.filter(found & cells.str.contains("[,;]")).unique()
    shared = [cell for cell in lists if _names_a_target(cell, pattern)]
    return (found & ~cells.is_in(shared)).to_numpy()


def _names_a_target(cell: str, mark: re.Pattern[str]) -> bool:
    """Test whether a cell names a target besides its decoy.

    A description may hold commas too, so a further protein must be built like the decoy. A mistake
    here leaves a decoy, which costs only power.
    """
    names = re.split(r"[,;]\s*", re.sub(r"\([^)]*\)", "", cell))
    decoy = next(filter(mark.search, names), None)
    if decoy is None:
        return False
    shape = re.sub(r"[^|:]", "", decoy)
    return (bool(shape) or " " not in decoy) and any(
        re.sub(r"[^|:]", "", other) == shape and other[:1].isalpha()
        for other in names
        if not mark.search(other) and (shape or " " not in other)
    )


def signs_follow(values: Floats, decoys: Bools) -> bool:
    """Test whether no decoy is positive and no target is negative, as in a finished statistic."""
    return not ((values[decoys] > 0).any() or (values[~decoys] < 0).any())


def label_column(table: Table, tool: Tool, options: SignedReadOptions) -> int | None:
    return find_column(table, tool.label) if options.label is None else table.find(options.label)


def decoy_rows(
    table: Table, tool: Tool, options: SignedReadOptions, *, all_decoys: bool
) -> tuple[Bools, str]:
    usual, at = find_column(table, tool.label), label_column(table, tool, options)
    holds_proteins = at is not None and at == usual and "protein" in plain(table.names[at])
    settled = options.decoy_prefix is not None or options.decoy_value is not None
    if options.decoy_file and (at is None or (holds_proteins and not settled)):
        return np.full(table.height, all_decoys), ""
    if at is None:
        marked = (name for name in table.names if is_label_name(name))
        known = f"it is {tool.name} with no decoys. {tool.decoys} " if tool.name else ""
        raise ColumnError(
            f"{known or 'which rows are decoys? '}Give --decoy-file FILE, or --label "
            f"{next(marked, 'NAME')} if a column marks them."
        )
    if options.decoy_prefix is not None:
        decoys, rule = by_prefix(table, at, [options.decoy_prefix], [options.decoy_prefix])
    elif holds_proteins and not settled:
        decoys, rule = by_prefix(table, at, tool.prefixes, INNER_MARKS)
    else:
        is_usual = at == usual
        decoys, rule = by_value(table, at, options.decoy_value, true_is_target=is_usual)
    if all_decoys and not decoys.all():
        raise BadValueError(
            f"{table.where(int(decoys.argmin()), at)}: this is a target, in the file of decoys. "
            "Give the targets first, and the decoys as --decoy-file."
        )
    return decoys, rule


def check_both_kinds(
    marked: Bools, scores: Floats, rule: str, tool: Tool, options: SignedReadOptions
) -> dict[str, str]:
    """Refuse a table without targets or without decoys, and return any doubts.

    A handful of rows may lack one kind by chance, if the user has said how they are marked.
    """
    scored = ~np.isnan(scores)
    decoys, count = int((marked & scored).sum()), int(scored.sum())
    if 0 < decoys < count or not count:
        # False targets score like decoys, so zero cannot part the two unless the scores are signed.
        is_signed = 2 * decoys >= MANY_OF_ONE_SIGN and signs_follow(scores, marked)
        return {"few-targets": ""} if is_signed else {}
    if count < MANY_OF_ONE_SIGN and (options.label or options.decoy_file):
        return {} if decoys else {"few-decoys": ""}
    if decoys:
        raise TooLittleDataError(
            f"every row is a decoy ({rule}). Give the targets first, and this file as --decoy-file."
        )
    raise TooLittleDataError(
        f"it has no decoys (looked for: {rule}), and nothing else can show how many targets "
        f"are false. {tool.decoys} Give --decoy-file FILE if they are in a file of their own, or "
        "--label with --decoy-value or --decoy-prefix if they are marked otherwise."
    )
