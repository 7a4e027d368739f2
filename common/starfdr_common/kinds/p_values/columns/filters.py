"""Whether a table was filtered by its results, and how many tests it had before."""

import re
from typing import NamedTuple

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.kinds.effects.columns import effect_names
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.kinds.p_values.stats.filtering import (
    Family,
    are_one_family,
    family_of,
    lacks_small_effects,
)
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.numbers import numbers_or_missing
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import FileOptions, words_of

_GROUPS = re.compile(r"cluster|cell ?type|ident|contrast|compar|group|ontology|category|term")
_NO_ADJUSTMENT = re.compile(r"log|pep|fwe|max ?t|perm|emp|lfdr|local|\bs ?val|\be ?val")


class Filtering(NamedTuple):
    """`absent` holds, for each row, its share of the tests that are gone, if that is known.

    `evidence` says why the table seems filtered by its results, and is empty if it does not.
    """

    evidence: str = ""
    absent: Floats | None = None
    column: str = ""


def adjusted_column(table: Table) -> int | None:
    """Return the place of the adjusted p-values. Storey's q-values come last."""
    found = [
        at
        for at, name in enumerate(table.names)
        if p_value_names.named_as_adjusted(name) and not _NO_ADJUSTMENT.search(words_of(name))
    ]
    return min(found, key=lambda at: words_of(table.names[at]).startswith("q"), default=None)


def filtering_of(
    table: Table, p_values: Floats | None, effects: Floats | None, options: FileOptions
) -> Filtering:
    """Return the evidence that tests were removed.

    Both arrays have every row of the table, with NaN in one that is no test.
    """
    evidence = ""
    if effects is not None and lacks_small_effects(effects):
        evidence = f"No effect is smaller in size than {np.nanmin(np.abs(effects)):.3g}."
    if p_values is None or (at := adjusted_column(table)) is None:
        return Filtering(evidence)
    name, adjusted = table.names[at], numbers_or_missing(table, at, options.decimal)
    absent, is_known = np.zeros(table.height), True
    for rows, family in _families(table, p_values, adjusted):
        if family.is_selective:
            evidence = f"Column {name!r} was adjusted for more tests than there are rows."
        if evidence or family.is_familywise:  # Otherwise any subset was chosen blindly.
            is_known &= family.tests is not None
            absent[rows] = max((family.tests or 0) / len(rows) - 1, 0)
    is_known &= 0 < absent.sum() < limits.TESTS_NOT_IN_A_TABLE
    return Filtering(evidence, absent if is_known else None, name)


def _families(table: Table, p_values: Floats, adjusted: Floats) -> list[tuple[Ints, Family]]:
    """Return the rows of each comparison that was adjusted by itself, as Seurat's clusters are."""
    is_tested = (p_values >= 0) & (adjusted >= 0.9 * p_values) & (adjusted <= 1)
    if 2 * is_tested.sum() <= np.count_nonzero(p_values >= 0):
        return []
    everything = np.flatnonzero(is_tested)
    together: list[tuple[Ints, Family]] = []
    if are_one_family(p_values[everything], adjusted[everything]):
        together = [(everything, family := family_of(p_values[everything], adjusted[everything]))]
        # Bonferroni's values of several comparisons look like those of one.
        if not family.is_familywise or family.tests == len(everything):
            return together
    for at, name in enumerate(table.names):
        if _GROUPS.search(words_of(name)) and 2 * (keys := table.text(at)).n_unique() < len(keys):
            groups = [r[is_tested[r]] for _, r in row_names.groups(keys) if is_tested[r].any()]
            if all(are_one_family(p_values[rows], adjusted[rows]) for rows in groups):
                return [(rows, family_of(p_values[rows], adjusted[rows])) for rows in groups]
    genes = effect_names.usual(table, effect_names.IDS)
    if (
        together
        and genes is not None
        and 20 * table.text(genes).is_duplicated().sum() > table.height
    ):
        return [(everything, Family(None, is_selective=True))]
    return together
