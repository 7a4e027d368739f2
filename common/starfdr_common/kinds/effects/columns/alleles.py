"""The allele that each row's sign refers to in an association study, and the other one."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import ColumnError, OptionError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.effects.columns.effect_names import (
    compact,
    is_another_effect,
    lacks,
    named,
    usual,
)
from starfdr_common.kinds.effects.options import AlleleOptions
from starfdr_common.kinds.effects.stats.variants import MatchedBy, complement
from starfdr_common.tables.formats.layout import MISSING
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain, words_of

# The first that a file has counts. PLINK 2 has ALT too, but its effect is that of A1.
_PLAINLY_EFFECTS = "effectallele effallele ea testedallele codedallele"
_EFFECT_ALLELES = f"{_PLAINLY_EFFECTS} a1 allele1 al1 alt"
_OTHER_ALLELES = (
    "otherallele noneffectallele nea oa noncodedallele a2 a0 allele0 allele2 al2 omitted ax allelea"
)
# The effect allele of SAIGE, SNPTEST and GWAMA, by some columns that only that tool writes.
_OF_TOOLS = {
    "afallele2 acallele2": "allele2",
    "frequentistaddbeta1 allaa alltotal": "alleleb",
    "rsnumber": "referenceallele",
}
_COUNTS = re.compile(r"\b(ac|af|ct|counts?|freq\w*|frq|index)\b")
_ENDS_IN_ALLELES = r"\d([:_/-][ACGT]+){2}$"  # As in 1:555:A:AT, where the reference comes first.
_MINUS_STRAND = ["-", "−", "-1", "minus"]
_BASES = {"1": "A", "2": "C", "3": "G", "4": "T"}
_NONE = {word.upper(): "" for word in (*MISSING, ".", "0")}


class Alleles(NamedTuple):
    """In capitals, and empty where a row has none. `words` say which columns they are from."""

    effect: pl.Series
    other: pl.Series | None
    words: str
    columns: tuple[int | None, ...]


def alleles_of_signs(table: Table, statistic: int, options: AlleleOptions) -> Alleles | None:
    """Return the alleles that a statistic's sign refers to. A knockoff's W has none."""
    if words_of(table.names[statistic]).split()[:1] == ["w"] and not options.effect_allele:
        return None
    return _alleles(table, options, statistic)


def alleles_of_effects(table: Table, effect: int | None, options: AlleleOptions) -> Alleles | None:
    """Return the effects' alleles. Refuse to guess if two columns could be the effect allele."""
    alleles = _alleles(table, options, None)
    if alleles is None or options.effect_allele:
        return alleles
    if alleles.columns[0] == usual(table, _PLAINLY_EFFECTS) and not is_another_effect(
        table, effect
    ):
        return alleles
    unused = (at for at in range(len(table.names)) if at not in alleles.columns)
    rivals = [
        table.names[at]
        for at in unused
        if "allele" in plain(table.names[at])
        and not _COUNTS.search(words_of(table.names[at]))
        and _holds_alleles(table, at)
    ]
    if rivals:
        raise ColumnError(
            f"its effect's allele may be in {quoted(rivals)}, or in "
            f"{alleles.words}. Say which with --effect-allele and --other-allele."
        )
    return alleles


def names_alleles(table: Table, options: AlleleOptions) -> bool:
    """Test whether the table has a column of effect alleles."""
    return _effect_column(table, options, None) is not None


def _effect_column(table: Table, options: AlleleOptions, taken: int | None) -> int | None:
    if options.effect_allele:
        return _flagged(table, "--effect-allele", options.effect_allele)
    own = [name for marks, name in _OF_TOOLS.items() if usual(table, marks) is not None]
    return _usual(table, " ".join([*own, _EFFECT_ALLELES]), taken)


def _alleles(table: Table, options: AlleleOptions, taken: int | None) -> Alleles | None:
    """Find the allele columns.

    One that no flag names must look like alleles, and not be `taken`.
    """
    effect = _effect_column(table, options, taken)
    others = [_flagged(table, "--other-allele", options.other_allele)]
    if effect is None:
        if options.other_allele:
            raise OptionError("--other-allele needs the effect's too. Give --effect-allele.")
        return None
    if others == [effect]:
        raise OptionError(f"column {table.names[effect]!r} is named for both alleles. Name two.")
    if not options.other_allele:
        others = _usual_others(table, effect)
    cells = _tidied([table.text(at) for at in (effect, *others) if at is not None])
    other = cells[1] if len(cells) > 1 else None
    if other is not None and len(cells) > 2:  # PLINK 2's A1 is either of REF and ALT.
        other = other.zip_with(other != cells[0], cells[2])
    names = " or ".join(repr(table.names[at]) for at in others if at is not None)
    words = repr(table.names[effect]) + (f", against {names}" if names else "")
    return _on_the_plus_strand(table, Alleles(cells[0], other, words, (effect, *others)))


def _on_the_plus_strand(table: Table, alleles: Alleles) -> Alleles:
    """Complement the alleles of the rows that a column STRAND puts on the minus strand."""
    if (at := usual(table, "strand")) is None:
        return alleles
    if not (is_minus := table.text(at).str.to_lowercase().is_in(_MINUS_STRAND)).any():
        return alleles

    def turned(cells: pl.Series) -> pl.Series:
        return complement(cells).zip_with(is_minus, cells)

    return alleles._replace(
        effect=turned(alleles.effect),
        other=None if alleles.other is None else turned(alleles.other),
        words=f"{alleles.words}, complemented where {table.names[at]!r} is -",
    )


def references_of(table: Table, alleles: Alleles, ids: pl.Series) -> Ints:
    """Return each row's MatchedBy, which says if the table names an allele as the reference."""
    is_effects = is_others = np.zeros(table.height, dtype=bool)
    if (at := usual(table, "ref")) is not None and usual(table, "alt") is not None:
        (reference,) = _tidied([table.text(at)])
        is_effects, is_others = ((reference == own).to_numpy() for own in alleles[:2])
    elif (at := usual(table, "refallele")) is not None:  # GWAS-SSF says which it is.
        is_effects, is_others = ((table.text(at) == own).to_numpy() for own in ("EA", "OA"))
    elif ids.gather_every(len(ids) // 1000 + 1).str.contains(_ENDS_IN_ALLELES).any():
        names, pair = pl.lit(ids).str.replace_all("[_/-]", ":"), [*map(pl.lit, alleles[:2])]
        ends = (pl.format(":{}:{}", *order) for order in (pair, pair[::-1]))
        is_effects, is_others = (pl.select(names.str.ends_with(e)).to_numpy()[:, 0] for e in ends)
    rules: Ints = is_others * np.uint8(MatchedBy.OTHER_IS_REFERENCE)
    rules[is_effects] = MatchedBy.EFFECT_IS_REFERENCE
    if (at := usual(table, "provisionalref")) is not None:  # PLINK 2 has only guessed these.
        rules[(table.text(at) == "Y").to_numpy()] = MatchedBy.PLACE
    return rules


def _flagged(table: Table, flag: str, names: tuple[str, ...]) -> int | None:
    if (at := named(table, names)) is None and names:
        raise lacks(table, flag, names)
    return at


def _usual(table: Table, names: str, taken: int | None) -> int | None:
    at = usual(table, names)
    return at if at is not None and at != taken and _holds_alleles(table, at) else None


def _holds_alleles(table: Table, at: int) -> bool:
    if table.columns[at].dtype.is_nested() or table.names[at] in table.uncalculated:
        return False
    cells = table.columns[at].head(1000).drop_nulls().cast(pl.String).str.to_uppercase()
    fitting = cells.str.contains(r"^\s*([ACGT]+|[1-4](\.0)?|[DIR])\s*$").sum()
    return bool(2 * fitting > len(cells))


def _usual_others(table: Table, effect: int) -> list[int | None]:
    # The GWAS Catalog's hm_effect_allele goes with hm_other_allele.
    paired = compact(table.names[effect]).replace("effectallele", "otherallele")
    for name in f"{paired} {_OTHER_ALLELES} a1 allele1 al1".split():
        if (at := _usual(table, name, effect)) is not None:
            return [at]
    return [at for name in ("ref", "alt") if (at := _usual(table, name, effect)) is not None]


def _tidied(columns: list[pl.Series]) -> list[pl.Series]:
    """Return alleles in one spelling.

    1 to 4 stand for the bases. In many rows of just 1 and 2, they only number the alleles.
    """
    # One plain base stands for all, since passing over those is quicker than listing them.
    odd = pl.concat([column.filter(~column.is_in(list("ACGT"))) for column in columns])
    has_bases = len(odd) < sum(map(len, columns))
    written = odd.unique().extend_constant("A", int(has_bases))
    tidy = written.str.to_uppercase().str.strip_suffix(".0").replace(_NONE)
    if len(columns[0]) < 100 or len(columns) == 1 or not tidy.is_in(["", "1", "2"]).all():
        tidy = tidy.replace(_BASES)
    if not (differs := tidy != written).any():
        return columns
    return [column.replace(written.filter(differs), tidy.filter(differs)) for column in columns]
