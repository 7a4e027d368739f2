"""Testing whether one site's signs mean the opposite of the other sites'."""

import math
from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

CLEAR_Z = (2.0, 3.0, 4.0)
_CHANCE = 1e-4  # That all of a run's tests of one kind find something in valid data.
_MOSTLY = 0.8


def sign_counts(z: Floats, cuts: Sequence[float]) -> Ints:
    """Count the rows where a site and the others are both clear, and where they then oppose.

    `z` has the shape (sites, rows), with 0 where a site has no row. The result has the shape
    (2, sites, cuts), and adds up over blocks of rows.
    """
    held = z != 0
    others = (z.sum(axis=0) - z) / np.sqrt(np.maximum(held.sum(axis=0) - held, 1))
    weaker, opposes = np.minimum(np.abs(z), np.abs(others)), z * others < 0
    clear = weaker[:, np.newaxis] >= np.array(cuts)[:, np.newaxis]
    return np.stack([clear.sum(axis=2), (clear & opposes[:, np.newaxis]).sum(axis=2)])


def opposed_sites(counts: Ints, rows_of_z: int = 0) -> list[int]:
    """Return the site that most clearly opposes the others, or both of two, from `sign_counts`.

    Nulls oppose half of the time and signals less often, so a sign test bounds the chance.
    Correlated rows make that test too bold, which is why most of the rows must oppose as well.
    Where the counts are of so many `rows_of_z`, a few rows are enough if nulls could not give them.
    """
    clear, opposing = counts
    if not (is_mostly := (opposing >= _MOSTLY * clear) & (clear > 0)).any():
        return []
    share = np.clip(opposing / np.maximum(clear, 1), 1e-9, 1 - 1e-9)
    # Minus the logarithm of Chernoff's bound on the sign test's p-value.
    surprise = clear * (np.log(2) + share * np.log(share) + (1 - share) * np.log(1 - share))
    if rows_of_z:  # The same bound for a Poisson count, of nulls whose z may spread a fifth more.
        by_chance = rows_of_z * np.array([math.erfc(z / 1.2 / 2**0.5) ** 2 / 2 for z in CLEAR_Z])
        rarity = opposing * np.log(np.maximum(opposing / by_chance, 1) / math.e) + by_chance
        surprise = np.maximum(surprise, np.where(opposing >= np.maximum(3, by_chance), rarity, 0))
    by_site = np.where(is_mostly, surprise, 0).max(axis=1)
    if by_site.max() < np.log(len(clear) / _CHANCE):
        return []
    return [0, 1] if len(clear) == 2 else [int(by_site.argmax())]
