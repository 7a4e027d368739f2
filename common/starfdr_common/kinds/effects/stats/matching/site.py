"""What matching finds out about one site."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, Self, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.kinds.effects.left_out import added
from starfdr_common.kinds.effects.stats.variants import FREQUENCY_BINS

# Whether a site's positions are of the other sites' genome build, or else whether ids join them.
Build: TypeAlias = Literal["same", "by-id", "unjoined"]


@dataclass(frozen=True)
class MatchedSite:
    """How one site's rows map to the hypotheses.

    `rows` holds the site's row for each hypothesis, or -1. `signs` holds the factor that aligns its
    effect: 1, -1 for swapped alleles, or 0 without a usable row. Any `bins` hold the frequency of
    the hypothesis's effect allele, or 0. Until the strands are settled, `strands` holds -1 where
    its alleles match only as their complements, 1 where they match as written, and otherwise 0.

    `size` is the length of its list, and `alleles` the number of allele columns that it has. Of its
    rows, `other_strand` counts those that were read from the opposite strand. `turned` counts the
    A/T and C/G variants among those, and `doubtful_strand` others whose frequency suggests that
    strand. `other_alleles` counts those whose place or id has only other alleles elsewhere, and
    `respelt` those whose id another site has in another version or letter case. `moved` counts
    those that took another site's position for their id. `left_out` counts its unused rows by
    cause.
    """

    rows: Ints
    signs: Ints
    size: int
    alleles: int
    bins: Ints | None = None
    strands: Ints | None = None
    build: Build = "same"
    other_strand: int = 0
    turned: int = 0
    doubtful_strand: int = 0
    other_alleles: int = 0
    respelt: int = 0
    moved: int = 0
    left_out: Mapping[str, int] = field(default_factory=dict)

    @property
    def used(self) -> int:
        """The number of hypotheses for which the site has a usable row."""
        return int(np.count_nonzero(self.signs))

    @property
    def flipped(self) -> int:
        """The number of hypotheses for which the site's effect is negated."""
        return int(np.count_nonzero(self.signs < 0))

    def swapped(self, where: Bools) -> Self:
        """Return it aligned to the other allele of these hypotheses."""
        signs = self.signs * (1 - 2 * where.view(np.int8))
        return replace(self, signs=signs, bins=mirrored(self.bins, where))

    def without_strand(self, places: Ints) -> Self:
        """Return it without its rows for these hypotheses, whose strand is unknown."""
        if not len(places):
            return self
        rows, signs = self.rows.copy(), self.signs.copy()
        rows[places], signs[places] = -1, 0
        bins = None if self.bins is None else self.bins * (signs != 0)
        left_out = added(self.left_out, {"unknown-strand": len(places)})
        return replace(self, rows=rows, signs=signs, bins=bins, left_out=left_out)


def mirrored(bins: Ints | None, where: Bools) -> Ints | None:
    """Return bins of frequencies, with that of the other allele at these places."""
    if bins is None:
        return None
    # In bytes, which wrap around. That is several times as fast as a choice for each element.
    return bins + (where & (bins > 0)) * (np.uint8(FREQUENCY_BINS + 1) - 2 * bins)


def first_known(each: Iterable[Ints]) -> Ints:
    """Return the first of the sites' values that is not 0, for each hypothesis."""
    return reduce(lambda known, own: known + (known == 0) * own, each)
