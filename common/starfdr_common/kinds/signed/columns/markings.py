"""Columns that mark targets and decoys, in a file whose user did not name one."""

import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.kinds.signed.columns import labels
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain

_SAMPLED = 2000
_DECOY_NAME = re.compile(r"(?i)decoy[_-]")
# Elsewhere than among proteins, rev_ may well stand for revenue.
_DECOY_PROTEIN = re.compile(r"(?i)(decoy|rev|reversed?|xxx)[_-]")


class Marking(NamedTuple):
    """A column that parts the rows in two.

    `flag` is what tells `--label` which are the decoys, and `decoys` may be a guess where it is
    `--decoy-value`. A marking that is not `certain` could be something else, such as a strand.
    """

    at: int
    decoys: Bools
    flag: str
    certain: bool

    def is_followed_by(self, values: Floats) -> bool:
        return labels.signs_follow(values, self.decoys)

    def acts_like_decoys(self, values: Floats) -> bool:
        """Test whether the marked rows are about half of the worst scores, and few of the best."""
        ranked = self.decoys[values.argsort(kind="stable")]
        ends = (ranked, ranked[::-1])
        best, worst = max(20, len(ranked) // 50), len(ranked) // 3
        return len(ranked) >= 2 * best and any(
            ordered[-best:].mean() <= 0.1 and 0.35 <= ordered[:worst].mean() <= 0.65
            for ordered in ends
        )


def markings(table: Table, score: int, values: Floats) -> Iterator[Marking]:
    for at, name in enumerate(table.names):
        if at == score or (table.columns[at].dtype.is_float() and not labels.is_label_name(name)):
            continue
        found = _by_value(table, at, values) or _by_prefix(table, at)
        if found and found.decoys.any():
            yield found


def holds_flags(table: Table, at: int) -> bool:
    return labels.are_flags(_distinct(_sample(table, at))) and labels.are_flags(
        _distinct(table.text(at))
    )


def _sample(table: Table, at: int) -> pl.Series:
    """Return random cells, since a file may be sorted, or hold targets and decoys in turn."""
    column = table.columns[at]
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return pl.Series(dtype=pl.String)
    if table.height > _SAMPLED:
        column = column.gather(np.random.default_rng(0).integers(table.height, size=_SAMPLED))
    return column.cast(pl.String).str.strip_chars().fill_null("")


def _distinct(cells: pl.Series) -> set[str]:
    return set(labels.spelt_alike(cells.unique()))


def _by_value(table: Table, at: int, values: Floats) -> Marking | None:
    name, sampled = plain(table.names[at]), _distinct(_sample(table, at))
    is_named = "decoy" in name or labels.is_label_name(name)
    is_worded = sampled in ({"t", "d"}, {"1", "-1"}) or ("decoy" in sampled and len(sampled) < 10)
    if not (is_worded or (is_named and (labels.are_flags(sampled) or sampled == {""}))):
        return None
    cells = labels.spelt_alike(table.text(at))
    held = set(cells.unique())
    mark, flag = labels.decoy_mark(name, held), ""
    if mark is None:
        if "decoy" in held:
            mark = "decoy"
        elif labels.are_flags(held) and len(held) > 1:  # Decoys score worse.
            mark = min(held, key=lambda cell: (values[(cells == cell).to_numpy()].mean(), cell))
        else:
            return None
        flag = f"--decoy-value {shlex.quote(mark)}"
    is_usual = (name, mark) in (("label", "-1"), ("label", "d"), ("reverse", "+"))
    certain = is_usual or "decoy" in name or mark == "decoy"
    return Marking(at, (cells == mark).to_numpy(), flag, certain)


def _by_prefix(table: Table, at: int) -> Marking | None:
    holds_proteins = re.search("protein|accession", plain(table.names[at]))
    pattern = _DECOY_PROTEIN if holds_proteins else _DECOY_NAME
    sample = _sample(table, at)
    prefix = next((found[0] for cell in sample if (found := pattern.match(cell))), None)
    inner = (mark for mark in labels.INNER_MARKS if sample.str.contains(mark, literal=True).any())
    anywhere = prefix is None
    if (prefix := prefix or next(inner, None)) is None:
        return None
    decoys = labels.marked(table.text(at), [prefix], anywhere=anywhere)
    if decoys.all():
        return None  # Each row names its own decoy.
    return Marking(at, decoys, f"--decoy-prefix {prefix}", certain=bool(decoys.mean() >= 0.05))
