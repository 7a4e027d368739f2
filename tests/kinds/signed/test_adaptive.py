"""adaptive-bc: the condition that makes it valid, its error rate, and its power."""

from fractions import Fraction

import numpy as np
import pytest

from starfdr.simulation.batch import BATCHED
from starfdr.simulation.study import Point
from starfdr.simulation.trials import fdp_and_power
from starfdr_common.kinds.signed.stats.adaptive import bin_counts, bin_cuts, peel
from starfdr_common.kinds.signed.stats.mixture import MixtureRule
from starfdr_common.stats.ranked import Ranked
from support import network, run

ALPHA, BINS = Fraction(1, 5), 12


def removals(nodes, alpha, bins=BINS):
    """For each step, the nodes that lost a bin."""
    steps = []

    class Watched(MixtureRule):
        def reveal(self, trials, nodes, negatives):
            steps.append(nodes.tolist())
            super().reveal(trials, nodes, negatives)

    counts = np.stack([bin_counts(Ranked(node), bins) for node in nodes])
    peel(counts[None, :, 0], counts[None, :, 1], alpha, Watched)
    return steps


def remaining(nodes, steps, bins=BINS):
    """Which values are left after these steps."""
    masks = []
    for at, node in enumerate(nodes):
        ranked = Ranked(node)
        edges = np.unique(np.append(ranked.magnitude_at(bin_cuts(ranked, bins)), np.inf))
        masks.append(np.abs(node) >= edges[sum(at in step for step in steps)])
    return masks


def unequal(seed):
    nodes = list(network(4, 200, seed).values())
    return [nodes[0], nodes[1][:90], np.round(nodes[2]), nodes[3]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_permuting_the_remaining_signs_never_changes_the_removals_so_far(seed):
    rng, nodes, alpha = np.random.default_rng(seed), unequal(seed), Fraction(1, 20)
    steps, later_changed = removals(nodes, alpha), False
    for done in range(len(steps)):
        values, left = np.concatenate(nodes), np.concatenate(remaining(nodes, steps[:done]))
        values[left] = np.abs(values[left]) * rng.permutation(np.sign(values[left]))
        again = removals(np.split(values, np.cumsum([len(node) for node in nodes])[:-1]), alpha)
        assert again[: done + 1] == steps[: done + 1]  # The next choice is blind too.
        later_changed |= again != steps
    assert later_changed


@pytest.mark.parametrize("seed", range(8))
def test_it_stops_at_the_first_step_that_passes_and_selects_the_remaining_positives(seed):
    nodes = unequal(seed)
    steps, expected = removals(nodes, ALPHA), [[]] * len(nodes)
    for done in range(len(steps) + 1):
        masks = remaining(nodes, steps[:done])
        left = np.concatenate(nodes)[np.concatenate(masks)]
        if 1 + (left < 0).sum() <= ALPHA * (left > 0).sum():
            pairs = zip(nodes, masks, strict=True)
            expected = [np.flatnonzero(mask & (node > 0)).tolist() for node, mask in pairs]
            break
    result = run(nodes, method="adaptive-bc", alpha=ALPHA, samples=BINS)
    assert [node.selected.tolist() for node in result.nodes] == expected
    assert result.discoveries == sum(map(len, expected)) > 0
    assert result.rounds == 3


def test_less_mirrors_greater_and_two_sided_is_their_union():
    nodes = [sign * w for sign, w in zip([1, 1, -1, -1], network(4, 400).values(), strict=True)]
    options = {"method": "adaptive-bc", "alpha": 0.2}
    greater, less = (run(nodes, alternative=side, **options) for side in ("greater", "less"))
    mirrored = run([-node for node in nodes], alternative="less", **options)
    both = run(nodes, alternative="two-sided", **options | {"alpha": 0.4})
    for one, other, mirror, union in zip(
        *(r.nodes for r in (greater, less, mirrored, both)), strict=True
    ):
        assert one.selected.tolist() == mirror.selected.tolist()
        assert union.selected.tolist() == sorted([*one.selected, *other.selected])
    assert greater.discoveries > 0 < less.discoveries


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "signals", "degrees", "floor"),
    [
        pytest.param([100] * 5, 0, 1e9, None, id="global null"),
        pytest.param([100] * 5, 0.02, 1e9, 0.3, id="few signals"),
        pytest.param([100] * 5, 0.3, 1.5, 0.5, id="heavy tails"),
        pytest.param([3, 10, 40, 2000], 0.2, 1e9, 0.8, id="very different sizes"),
    ],
)
def test_the_fdr_holds(sizes, signals, degrees, floor):
    rng, trials = np.random.default_rng(5), 1000
    counts, true = np.zeros((2, trials, len(sizes), 2, 32), dtype=np.int64)
    for trial in range(trials):
        for at, size in enumerate(sizes):
            is_signal = np.arange(size) < int(signals * size)
            values = rng.standard_t(degrees, size) + 4 * is_signal
            ranked = Ranked(values)
            counts[trial, at] = bin_counts(ranked, 32)
            edges = ranked.magnitude_at(bin_cuts(ranked, 32))
            places = np.searchsorted(edges, values[is_signal & (values > 0)], side="right") - 1
            true[trial, at, 1] = np.bincount(places, minlength=32)
    peeled = peel(counts[:, :, 0], counts[:, :, 1], ALPHA, MixtureRule)
    kept = np.arange(32) >= peeled.first_bins[..., None]
    found, right = ((table[:, :, 1] * kept).sum(axis=(1, 2)) for table in (counts, true))
    errors = (found - right) / np.maximum(found, 1)
    assert errors.mean() <= ALPHA + 3 * errors.std() / np.sqrt(trials)
    assert floor is None or right.mean() > floor * sum(int(signals * size) for size in sizes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "power"),
    [
        (Point(4, n=1000), 0.775),
        (Point(4, n=50), 0.699),
        (Point(4, n=1000, spread=10), 0.776),
        (Point(4, n=1000, mu=2, signal_nodes=2), 0.667),
    ],
)
def test_it_reaches_the_plain_rules_power(point, power):
    values, signals = point.draw(np.random.default_rng(6), 150)
    errors, powers = fdp_and_power(BATCHED["adaptive-bc"](values, point), signals)
    assert powers.mean() >= power - 3 * powers.std() / np.sqrt(150)
    assert errors.mean() <= ALPHA + 3 * errors.std() / np.sqrt(150)
