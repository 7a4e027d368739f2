"""A test for a site whose signs are reversed relative to the other sites' signs."""

import math
from collections.abc import Sequence

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

CLEAR_Z = (2.0, 3.0, 4.0)  # The cutoffs on |z| above which a sign counts as clear.
_FALSE_ALARM_RATE = 1e-4  # On valid data, over all of a run's tests of this kind.
_MIN_OPPOSING_SHARE = 0.8


def of_the_others(z: Floats) -> Floats:
    """Return Stouffer's z of all sites but each. `z` has shape (sites, rows), and 0 for none."""
    is_present = z != 0
    others = np.maximum(is_present.sum(axis=0) - is_present, 1)
    return np.asarray((z.sum(axis=0) - z) / np.sqrt(others))


def sign_counts(z: Floats, cutoffs: Sequence[float]) -> Ints:
    """Count the rows where a site and the rest both have a clear sign, and where those oppose.

    `z` has shape (sites, rows), with 0 where a site lacks a row. Each site is compared with
    Stouffer's combination of the others, and a row is clear if both reach the cutoff in absolute
    value. The result has shape (2, sites, cutoffs): the clear rows, and the opposing ones among
    them. Counts from separate blocks of rows can be added.
    """
    others = of_the_others(z)
    weaker, opposes = np.minimum(np.abs(z), np.abs(others)), z * others < 0
    clear = weaker[:, np.newaxis] >= np.array(cutoffs)[:, np.newaxis]
    return np.stack([clear.sum(axis=2), (clear & opposes[:, np.newaxis]).sum(axis=2)])


def opposed_sites(counts: Ints, n_rows: int = 0) -> list[int]:
    """Return a list with the index of the site that most clearly opposes the rest, if any does.

    `counts` comes from `sign_counts`. With only two sites, either could be the reversed one, so
    both are returned. Nulls oppose half of the time and signals less often, so a sign test bounds
    the chance of a false alarm. Correlated rows make that test anticonservative, which is why 80%
    of the clear rows must oppose as well. Give `n_rows` if the counts are of that many z-scores at
    `CLEAR_Z`. A few opposing rows then suffice, provided that nulls could not explain them.
    """
    clear, opposing = counts
    if not (mostly_opposes := (opposing >= _MIN_OPPOSING_SHARE * clear) & (clear > 0)).any():
        return []
    share = np.clip(opposing / np.maximum(clear, 1), 1e-9, 1 - 1e-9)
    # Minus the logarithm of Chernoff's bound on the sign test's p-value.
    evidence = clear * (np.log(2) + share * np.log(share) + (1 - share) * np.log(1 - share))
    if n_rows:  # The same bound for a Poisson count of nulls whose z has an SD of up to 1.2.
        expected = n_rows * np.array([math.erfc(z / 1.2 / 2**0.5) ** 2 / 2 for z in CLEAR_Z])
        poisson_evidence = opposing * np.log(np.maximum(opposing / expected, 1) / math.e) + expected
        is_excess = opposing >= np.maximum(3, expected)
        evidence = np.maximum(evidence, np.where(is_excess, poisson_evidence, 0))
    by_site = np.where(mostly_opposes, evidence, 0).max(axis=1)
    if by_site.max() < np.log(len(clear) / _FALSE_ALARM_RATE):
        return []
    return [0, 1] if len(clear) == 2 else [int(by_site.argmax())]
