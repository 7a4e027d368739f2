"""The methods for shared hypotheses keep their guarantee on counts of levels."""

from fractions import Fraction

import numpy as np
import pytest

from starfdr_common.kinds.signed.stats import level_counts, replication
from starfdr_common.stats.bc import tails_of
from starfdr_common.stats.levels import median_levels

ALPHA = Fraction(1, 5)


def levels_of(values):
    return [median_levels(own, np.median(np.abs(own[own != 0]))) for own in values]


def counts_of(values):
    return np.sum(
        [level_counts.counts_of(own) for own in levels_of(values)], axis=0, dtype=np.uint8
    )


def test_a_site_without_zeros_keeps_its_levels_and_one_with_many_moves_up():
    levels = np.arange(-7, 8)
    whole = level_counts.counts_of(levels[levels != 0])
    assert (whole == np.eye(14)).all()
    sparse = level_counts.counts_of(np.r_[1, np.zeros(99, int)])
    assert sparse.sum() == 1 and level_counts.LEVELS[sparse[0].argmax()] == 5  # 2.68 / 0.54.


@pytest.mark.parametrize("sites", [3, 4, 10])
def test_negating_hypotheses_negates_their_evidence_and_changes_no_other(sites):
    rng = np.random.default_rng(sites)
    values = rng.normal(np.arange(500) < 100, 1, (sites, 500)) * (rng.random((sites, 500)) < 0.8)
    flips = rng.choice([-1, 1], 500)
    before, after = (
        level_counts.evidence(counts_of(own), sites) for own in (values, values * flips)
    )
    assert (after == before * flips).all() and (before[:100] > 0).mean() > 0.8


def test_replication_is_that_of_the_plain_levels_where_no_site_has_zeros():
    values = np.random.default_rng(0).normal(size=(5, 300))
    strengths, margins = level_counts.strengths_and_margins(counts_of(values), 2)
    assert (margins == replication.margins(levels_of(values))).all()
    assert strengths == pytest.approx(replication.strengths(levels_of(values), 2), abs=0.01)


def one_sided(counts, sites):
    return level_counts.evidence(counts, sites)


def two_sided(counts, sites):
    sums, votes = level_counts.halves(counts, sites)
    return np.abs(sums) * votes


def replicated(counts, sites):
    strengths, margins = level_counts.strengths_and_margins(counts, 2)
    return strengths * replication.votes(margins, 2)


@pytest.mark.parametrize("is_coarse", [False, True], ids=["normal", "ties"])
@pytest.mark.parametrize("tested", [one_sided, two_sided, replicated])
def test_the_error_rate_holds(tested, is_coarse):
    """With ties, dealing equal sizes in the order of their signs would bias the two-sided votes."""
    rng, signals, shares, powers = np.random.default_rng(0), np.arange(300) < 60, [], []
    for _ in range(150):
        values = rng.normal(1.8 * signals, 1, (5, 300))
        if tested is replicated:  # A null may have signal at one site.
            values[0, 60:150] += 4
        statistics = tested(counts_of(np.sign(values) if is_coarse else values), 5)
        found = statistics >= tails_of(statistics).threshold(ALPHA)
        shares.append((found & ~signals).sum() / max(found.sum(), 1))
        powers.append(found[signals].mean())
    assert np.mean(shares) <= ALPHA + 2 * np.std(shares) / np.sqrt(len(shares))
    assert is_coarse or np.mean(powers) > 0.7


def test_a_null_votes_for_either_side_alike_when_all_sizes_tie():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (6, 40_000))
    votes = level_counts.halves(counts_of(signs), 6)[1]
    assert abs(votes.mean()) < 0.015 and np.abs(votes).mean() > 0.9
