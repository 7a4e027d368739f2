"""Which rows a label column marks as decoys."""

import re
from collections.abc import Sequence

import polars as pl

from starfdr_common.arrays import Bools, Floats
from starfdr_common.errors import InputError
from starfdr_common.text import listing
from starfdr_node.reading.layout import MINUS_SIGNS, MISSING
from starfdr_node.reading.options import plain
from starfdr_node.reading.table import Table
from starfdr_node.reading.values import refuse

_NAMES_DECOYS = re.compile(r"(.*[.:])?(is[ _.]?)?(decoys?|reversed?|rev)")
_NAMES_TARGETS = re.compile(r"(.*[.:])?(is[ _.]?)?targets?")
_NAMES_LABELS = re.compile(r"(.*[ _.:])?labels?|(target.?decoy|decoy.?target)(.?\w+)?")
# Each as (yes, no).
_FLAGS = (("1", "0"), ("true", "false"), ("t", "f"), ("+", ""), ("yes", "no"), ("y", "n"))
# Each as (target, decoy).
_WORDS = (("target", "decoy"), ("t", "d"), ("1", "-1"))


def is_label_name(name: str) -> bool:
    return any(p.fullmatch(plain(name)) for p in (_NAMES_DECOYS, _NAMES_TARGETS, _NAMES_LABELS))


def spelt_alike(cells: pl.Series) -> pl.Series:
    """Labels however they were saved: TRUE is true, +1.0 is 1, and NA is empty."""
    cells = cells.str.to_lowercase().str.replace(f"^[{MINUS_SIGNS}]", "-")
    cells = cells.str.replace(r"^(?:\+|(-))?(\d+)(?:[.,]0*)?$", "${1}${2}")
    return cells.replace(dict.fromkeys(MISSING, ""))


def are_flags(values: set[str]) -> bool:
    """Whether a column with these values could only be marking its rows."""
    return bool(values - {""}) and any(values - {""} <= set(pair) for pair in _FLAGS + _WORDS)


def decoy_mark(name: str, values: set[str], *, true_is_target: bool = False) -> str | None:
    """The value that marks decoys, if the values and the column's name leave no doubt."""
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
    """Whether each row is a decoy, and the rule in words."""
    cells, name = spelt_alike(table.text(at)), table.names[at]
    values = set(cells.unique())
    if given is not None:
        mark: str | None = spelt_alike(pl.Series([given.strip()]))[0]
    else:
        mark = decoy_mark(name, values, true_is_target=true_is_target)
    if mark is None and table.height:
        shown = listing([repr(cell[:30]) for cell in table.text(at).unique(maintain_order=True)], 4)
        raise InputError(
            f"column {name!r} holds {shown}, which does not say which rows are decoys. Give "
            "--decoy-value V, or --decoy-prefix P for the start of a decoy protein's name."
        )
    if mark and values - {mark, ""}:
        why = "the label is missing. Fill it in, or remove the row."
        refuse((cells == "").to_numpy(), table.placing(at), why)
    return (cells == (mark or "")).to_numpy(), f"{name!r} is {mark!r}"


def by_prefix(table: Table, at: int, prefixes: Sequence[str]) -> tuple[Bools, str]:
    rule = f"{table.names[at]!r} starts with {' or '.join(prefixes)}"
    return start_with(table.filled(at, "--label"), prefixes), rule


def start_with(cells: pl.Series, prefixes: Sequence[str]) -> Bools:
    """A match to several proteins is a target if any of them is, as Comet has it."""
    marked = cells.str.contains(f"^(?:{'|'.join(map(pl.escape_regex, prefixes))})")
    lists = cells.filter(marked & cells.str.contains("[,;]")).unique()
    shared = [cell for cell in lists if _names_a_target(cell, tuple(prefixes))]
    return (marked & ~cells.is_in(shared)).to_numpy()


def _names_a_target(cell: str, prefixes: tuple[str, ...]) -> bool:
    """A description may hold commas too, so a further protein must be built like the first.

    A mistake here leaves a decoy, which costs only power.
    """
    first, *others = re.split(r"[,;]\s*", re.sub(r"\([^)]*\)", "", cell))
    shape = re.sub(r"[^|:]", "", first)
    return (bool(shape) or " " not in first) and any(
        re.sub(r"[^|:]", "", other) == shape and other[:1].isalpha()
        for other in others
        if not other.startswith(prefixes) and (shape or " " not in other)
    )


def signs_follow(values: Floats, decoys: Bools) -> bool:
    """Whether no decoy is positive and no target is negative, as in a finished statistic."""
    return not ((values[decoys] > 0).any() or (values[~decoys] < 0).any())
