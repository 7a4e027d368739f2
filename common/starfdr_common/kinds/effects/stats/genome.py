"""Genomic coordinates: the codes of chromosomes, and the axis of a Manhattan plot."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

# Each chromosome's name by its code. Any other name has the code 0, which means no position.
CHROMOSOMES = dict(enumerate([*map(str, range(1, 201)), "X", "Y", "XY", "MT"], 1))
CODES = 256  # A code takes one byte.
X, Y, XY, MT = range(201, 205)
_MITOCHONDRIAL_BASES = 16_600


def lettered(chromosomes: Ints, positions: Ints) -> Ints:
    """Return human chromosomes with X, Y and MT for the numbers from 23, and X for XY.

    25 is XY to PLINK and MT to the GWAS Catalog, and the position tells which.
    """
    codes = np.arange(CODES, dtype=np.uint8)
    codes[[23, 24, 25, 26, XY]] = X, Y, X, MT, X
    found = codes.take(chromosomes)
    found[(chromosomes == 25) & (positions <= _MITOCHONDRIAL_BASES)] = MT
    return found


def are_human(chromosomes: Ints) -> bool:
    """Test whether they could be `lettered`. Cattle and sheep have a chromosome 23 besides X."""
    held = set(np.flatnonzero(np.bincount(chromosomes[chromosomes > 22])).tolist())
    return not (held & set(range(27, X)) or held >= {23, X})


def mix_numbers_and_letters(lists: Iterable[Ints]) -> bool:
    """Test whether all these lists of chromosomes are human, and some has letters."""
    facts = [(are_human(codes), codes.max(initial=0) >= X) for codes in lists]
    return all(is_human for is_human, _ in facts) and any(letters for _, letters in facts)


class GenomeAxis(NamedTuple):
    """Each variant's coordinate from 0 to 1, and that of each chromosome's middle by name."""

    places: Floats
    middles: dict[str, float]


def genome_axis(chromosomes: Ints, positions: Floats) -> GenomeAxis:
    """Lay the chromosomes end to end, and return the variants' coordinates on that axis.

    Each chromosome spans only the range of its variants, so a study of a few regions fills the axis
    too.
    """
    lows, highs = np.full(CODES, np.inf), np.full(CODES, -np.inf)
    np.minimum.at(lows, chromosomes, positions)
    np.maximum.at(highs, chromosomes, positions)
    present = np.flatnonzero(lows <= highs)
    spans = np.zeros(CODES)
    spans[present] = highs[present] - lows[present]
    widths = np.where(lows <= highs, spans + max(spans.sum() / 150, 1), 0)
    middles = widths.cumsum() - widths / 2
    shifts = middles - spans / 2 - np.where(lows <= highs, lows, 0)
    total = max(widths.sum(), 1)
    named = {CHROMOSOMES.get(code, "?"): float(middles[code] / total) for code in present.tolist()}
    return GenomeAxis((positions + shifts[chromosomes]) / total, named)
