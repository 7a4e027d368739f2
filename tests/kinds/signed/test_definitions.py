"""Every method against a literal version of its definition."""

from fractions import Fraction

import numpy as np
import pytest

from support import SIGNED_METHODS, answer, literal, network, run, run_anyway

# The methods that fit a model have no closed form, and each has its own file of tests.
DEFINED = [
    pytest.param(method, side, marks=[pytest.mark.slow] * (side != "two-sided"))
    for method in SIGNED_METHODS
    for side in ("greater", "less", "two-sided")
    if method not in ("adaptive-bc", "guided-bc") and (method != "meta-bc" or side == "two-sided")
]


def draw(rng, same_size):
    """Small networks with ties, zeros, empty nodes and effects in both directions."""
    count = rng.integers(3, 8) if same_size else rng.integers(1, 4)
    sizes = [rng.integers(10, 34)] * count if same_size else rng.integers(0, 34, count)
    shifts = rng.choice([0, 2.5, -2.5], 34, p=rng.dirichlet([1, 1, 0.6]))
    nodes = [rng.normal(shifts[:size]) * (rng.random(size) > 0.15) for size in sizes]
    return [(np.round(3 * node) if rng.random() < 0.5 else node).tolist() for node in nodes]


@pytest.mark.parametrize(("method", "alternative"), DEFINED)
def test_a_method_matches_its_definition(method, alternative):
    rng, found = np.random.default_rng(1), []
    for _ in range(20):
        nodes = draw(rng, SIGNED_METHODS[method].setting == "III")
        alpha, cutoff = (Fraction(str(rng.choice(c))) for c in ([0.2, 0.29, 0.5], [0.5, 0.3]))
        qs = rng.choice([1, 3, 4, 10, 16], len(nodes)).tolist()
        ks = rng.choice([1, 7, 50, 1000], len(nodes)).tolist()
        samples, how = int(rng.integers(2, 12)), str(rng.choice(["uniform", "rank"]))
        both = {"samples": samples, "cutoff": cutoff, "alpha": alpha, "alternative": alternative}
        expected = literal.decide(method, nodes, qs=qs, how=how, ks=ks, **both)
        result = run_anyway(nodes, method=method, levels=qs, quantizer=how, p_levels=ks, **both)
        if isinstance(expected, list):
            assert [node.selected.tolist() for node in result.nodes] == expected
            assert [node.discoveries for node in result.nodes] == list(map(len, expected))
        elif isinstance(expected, bool):
            assert (result.reject, result.p_value) == (expected, None)
        else:
            assert (result.reject, result.p_value) == (expected <= alpha, float(expected))
        found.append(bool(result.discoveries or result.reject))
    assert any(found) and not all(found)


def test_replicated_bc_matches_its_definition_at_three_sites():
    rng, found = np.random.default_rng(3), 0
    for _ in range(20):
        nodes = draw(rng, True)
        result = run(nodes, method="replicated-bc", at_least=3, alpha=0.5)
        assert result.nodes[0].selected.tolist() == literal.replicated_bc(nodes, Fraction(1, 2), 3)
        found += result.discoveries
    assert found


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["max", "rank"])
@pytest.mark.parametrize("method", ["exact-bc", "pooled-bc"])
def test_scale_rescales_each_node_first(method, scale):
    rng, total = np.random.default_rng(2), 0
    for _ in range(20):
        nodes = [[w * 8.0**at for w in node] for at, node in enumerate(draw(rng, False))]
        expected = literal.bc([literal.normalized(node, scale) for node in nodes], Fraction(1, 4))
        result = run(nodes, method=method, scale=scale, alpha=0.25)
        assert [node.selected.tolist() for node in result.nodes] == expected
        total += result.discoveries
    assert total > 100


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_no_result_depends_on_the_order_of_rows_or_nodes(method):
    nodes = {name: np.round(values, 1) for name, values in network(8, 150).items()}
    order = np.random.default_rng(0).permutation(150)
    shuffled = {name: nodes[name][order] for name in reversed(nodes)}
    first, second = (run(given, method=method, alpha=0.3) for given in (nodes, shuffled))
    assert answer(first) == answer(second)
    assert first.discoveries or first.reject
    for one, other in zip(first.nodes, reversed(second.nodes), strict=True):
        assert one.selected.tolist() == sorted(order[other.selected])


@pytest.mark.parametrize("method", SIGNED_METHODS)
@pytest.mark.parametrize("nothing", [[], [0.0, -0.0]])
def test_nodes_with_nothing_but_zeros_find_nothing_and_say_why(method, nothing):
    result = run([nothing, nothing], method=method, alternative="two-sided")
    assert not result.discoveries and not result.reject
    assert result.explanation


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_the_ends_of_float64_work(method):
    largest = np.finfo(float).max
    result = run_anyway([[largest, 5e-324] * 20] * 8, method=method, alpha=0.2)
    assert result.reject or result.discoveries in (40, 320)


def test_a_quantized_level_is_the_exact_ceiling():
    # 100 * (7 / 100) is 7.000000000000001 in floats, which would tie 7 with -8.
    result = run([[7] * 5 + [-8] * 2 + [100] * 5], method="quantized-bc", levels=100, alpha=0.3)
    assert result.threshold == 0.07


def test_two_sided_discoveries_carry_their_direction():
    result = run([[5] * 10 + [-1] * 10 + [-9] * 110], alternative="two-sided", alpha=0.2)
    assert set(result.nodes[0].directions) == {-1}
    assert result.thresholds["greater"] is None and result.thresholds["less"] <= 1
