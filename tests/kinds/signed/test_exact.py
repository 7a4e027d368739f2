"""exact-bc selects what pooled BC selects, whatever the numbers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from support import literal, network, run, run_anyway, serve_all

ANY = st.floats(min_value=0, allow_infinity=False)
NEIGHBOURS = st.builds(
    lambda key, step: float(np.int64(key + step).view(float)),
    st.sampled_from([0, 1 << 52, 0x3FF << 52, (0x7FF << 52) - 5]),
    st.integers(0, 4),
)
MAGNITUDES = st.one_of(ANY, NEIGHBOURS, st.integers(0, 4).map(float))
VALUES = st.builds(lambda m, sign: m * sign, MAGNITUDES, st.sampled_from([1, 1, 1, -1]))
ALPHAS = st.sampled_from(["0.05", "0.1", "0.2", "0.29", "1/3", "0.5", "0.9"])


def check(nodes, alpha):
    result = run_anyway(nodes, alpha=alpha)
    expected = literal.bc(nodes, Fraction(alpha))
    assert [node.selected.tolist() for node in result.nodes] == expected
    assert result.discoveries == sum(map(len, expected))


def hovering(period, repeats, lead):
    """Signs, from the largest magnitude down, whose estimate stays next to 1 / period."""
    return np.array([1] * lead + ([-1] + [1] * period) * repeats)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(st.lists(VALUES, max_size=30), min_size=1, max_size=5), ALPHAS)
def test_on_generated_networks(nodes, alpha):
    check(nodes, alpha)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.integers(2, 5), st.integers(1, 30), st.integers(0, 6), st.integers(0, 2**32))
def test_where_the_estimate_hovers_at_alpha(period, repeats, lead, seed):
    rng, signs = np.random.default_rng(seed), hovering(period, repeats, lead)
    swap = rng.integers(len(signs) - 1)
    signs[[swap, swap + 1]] = signs[[swap + 1, swap]]
    values = signs * np.sort(rng.lognormal(0, rng.choice([1e-9, 1, 100]), len(signs)))[::-1]
    check([values[at::3].tolist() for at in range(3)], f"1/{period}")


def test_a_long_hover_widens_the_rounds_in_place_of_adding_more():
    values = hovering(10, 10_000, 9) * np.linspace(2, 1, 110_009)
    result = run_anyway([values[::2], values[1::2]])
    assert result.discoveries == 0
    assert result.rounds <= 14


def test_a_search_that_hits_a_budget_selects_nothing(tmp_path):
    values = network(1, 5000)["n1"]
    needed = run([values]).nodes[0].payload_bits
    with serve_all(values, out=tmp_path) as node:
        with pytest.raises(starfdr.BudgetError, match="--budget-bits"):
            run(node=node.address, budget_bits=needed - 1)
        assert not list(tmp_path.glob("*.csv"))
        assert run(node=node.address, budget_bits=needed).discoveries > 0


@pytest.mark.slow
def test_ten_nodes_of_a_million_take_8_rounds_and_1000_bytes():
    nodes = network(10, 10**6)
    result, pooled = run(nodes), run(nodes, method="pooled-bc")
    assert result.rounds <= 8
    for own, baseline in zip(result.nodes, pooled.nodes, strict=True):
        assert own.message_bytes_up + own.message_bytes_down <= 1000
        assert np.array_equal(own.selected, baseline.selected)
    assert result.discoveries > 10**6
