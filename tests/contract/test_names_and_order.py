"""What the sites are called, and how they are listed, changes no method's answer."""

import numpy as np
import pytest

from starfdr_common.kinds.signed.stats import meta
from support import SIGNED_METHODS, run
from support.literal import median_levels


def unlike_sites(rng):
    """Five sites of unequal strength and scale, with zeros, and a few negative effects."""
    means = np.repeat([2.5, -2.5, 0], [50, 4, 96]) * rng.uniform(0.5, 1.5, (5, 1))
    return rng.normal(means) * rng.uniform(0.5, 3, (5, 1)) * (rng.random((5, 150)) > 0.1)


def only_signs(rng):
    """No size tells these sites apart."""
    return np.sign(rng.normal(np.repeat([2.0, 0], [50, 100]), size=(5, 150)))


def found(values, names, order, **options):
    """With each site's discoveries under its place in `values`."""
    result = run({names[at]: values[at] for at in order}, alpha=0.3, **options)
    selected = {names.index(node.name): node.selected.tolist() for node in result.nodes}
    return result.discoveries, result.reject, result.log10_p, result.thresholds, selected


@pytest.mark.parametrize("draw", [unlike_sites, pytest.param(only_signs, marks=pytest.mark.slow)])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_neither_names_nor_order_matter(method, alternative, draw):
    rng, options = np.random.default_rng(0), {"method": method, "alternative": alternative}
    values = draw(rng)
    first = found(values, list("abcde"), range(5), **options)
    for _ in range(4):
        names = rng.permutation(list("abcde")).tolist()
        assert found(values, names, rng.permutation(5), **options) == first
    assert first[0] or first[1] or draw is only_signs or method in ("sign-bh", "sign-seqstep")


def test_the_order_that_breaks_ties_sees_no_sign():
    rng = np.random.default_rng(1)
    levels = np.array([median_levels(own.tolist()) for own in unlike_sites(rng)])
    flipped = levels * rng.choice([-1, 1], levels.shape)
    assert meta.in_own_order(flipped) == meta.in_own_order(levels)


@pytest.mark.parametrize("method", ["meta-bc", "averaged-bc", "exact-bc"])
def test_a_one_sided_run_among_effects_of_both_signs_points_to_the_two_sided_one(method):
    means = np.repeat([3.0, -3.0, 0], [60, 60, 280])
    data = list(np.random.default_rng(0).normal(means, size=(4, 400)))
    result = run(data, method=method)
    assert result.discoveries == 0
    assert "`--method meta-bc --alternative two-sided` finds" in result.explanation
    assert run(data, method="meta-bc", alternative="two-sided").discoveries >= 110
