"""exact-bh against its definition, against scipy, and in simulation."""

import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import false_discovery_control

import starfdr
from starfdr.display import prose
from starfdr_common.kinds.p_values.stats.bh import harmonic
from starfdr_common.results.summary import Summary
from support import as_p_values, literal, network, run, run_anyway

ADJUSTMENTS = ["bh", "by", "storey"]
ALPHAS = st.sampled_from(["0.05", "0.1", "1/3", "0.5", "0.9", "1e-9"]).map(Fraction)
P_VALUES = st.one_of(
    st.sampled_from([0.0, 1.0, 0.5, 5e-324, math.nan]),
    st.integers(0, 100).map(lambda n: n / 100),
    st.floats(0, 0.05),
    st.floats(0, 1),
)
NODES = st.lists(st.lists(P_VALUES, max_size=25), min_size=1, max_size=4)


def bh(nodes, **options):
    return run_anyway(nodes, method="exact-bh", **options)


def selections(result):
    assert [node.discoveries for node in result.nodes] == [len(n.selected) for n in result.nodes]
    assert result.discoveries == sum(node.discoveries for node in result.nodes)
    return [node.selected.tolist() for node in result.nodes]


def drawn(rng, size, share, shift=3.0):
    """The first `share` of them are signals."""
    return ndtr(-rng.normal(size=size) - shift * (np.arange(size) < share * size))


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
@settings(max_examples=80)
@given(NODES, ALPHAS)
def test_it_matches_its_definition(adjust, nodes, alpha):
    result = bh(nodes, alpha=alpha, adjust=adjust)
    assert (selections(result), result.threshold) == literal.pooled_bh(nodes, alpha, adjust)
    assert bool(result.explanation) == (not result.discoveries)


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
@settings(max_examples=60)
@given(st.lists(st.sampled_from([-1, 0, 1, 1, 1, None]), min_size=1, max_size=60), ALPHAS)
def test_values_on_the_line_and_one_float_to_either_side(adjust, steps, alpha):
    m, ones = len(steps), steps.count(None)
    tests = {"bh": m, "by": m * sum(Fraction(1, n + 1) for n in range(m)), "storey": 2 + 2 * ones}
    near = [step for step in steps if step is not None]
    line = [min(float(alpha * (at + 1) / tests[adjust]), 0.25) for at in range(len(near))]
    values = [math.nextafter(t, t + s) for t, s in zip(line, near, strict=True)] + [1.0] * ones
    nodes = [values[::2], values[1::2]]
    result = bh(nodes, alpha=alpha, adjust=adjust)
    assert (selections(result), result.threshold) == literal.pooled_bh(nodes, alpha, adjust)


@pytest.mark.parametrize("adjust", ["bh", "by"])
@settings(max_examples=60)
@given(NODES, ALPHAS)
def test_it_matches_scipy_but_for_its_rounding_on_the_line(adjust, nodes, alpha):
    pooled = np.array([p for node in nodes for p in node if not math.isnan(p)])
    adjusted = np.atleast_1d(false_discovery_control(pooled, method=adjust))
    fewest, most = (np.sum(adjusted <= float(alpha) * (1 + slack)) for slack in (-1e-14, 1e-14))
    assert fewest <= bh(nodes, alpha=alpha, adjust=adjust).discoveries <= most


@pytest.mark.parametrize("adjust", ["bh", "by"])
@pytest.mark.parametrize(("share", "decimals"), [(0, 30), (0.01, 30), (0.5, 30), (0.1, 4)])
def test_it_selects_scipys_rows_among_many(adjust, share, decimals):
    rng = np.random.default_rng(0)
    pooled = rng.permutation(drawn(rng, 200_000, share).round(decimals))
    result = bh(pooled.reshape(4, -1), alpha=0.0517, adjust=adjust)
    found = [50_000 * at + row for at, own in enumerate(selections(result)) for row in own]
    expected = false_discovery_control(pooled, method=adjust) <= 0.0517
    assert found == np.flatnonzero(expected).tolist() and bool(found) == bool(share)
    assert result.rounds <= 8
    assert result.histogram == np.bincount(np.searchsorted(np.arange(1, 10) / 10, pooled)).tolist()


def test_a_typed_value_on_the_line_passes():
    assert bh([[0.001] * 6 + [0.035] + [0.9] * 3], alpha=0.05).discoveries == 7


@pytest.mark.parametrize("m", [1, 2, 40, 41, 1000, 1001, 5000])
def test_the_harmonic_number_is_exact_or_nearly(m):
    error = abs(harmonic(m) - sum(Fraction(1, n) for n in range(1, m + 1)))
    assert error < 1e-30 and (error == 0 or m > 40)


def test_the_smallest_alpha_works():
    assert bh([[0.0, 1e-310, 0.5]], alpha="1e-300", adjust="by").discoveries == 2


def test_p_values_that_stay_just_above_the_line_take_many_counts_and_few_rounds():
    hovering = np.nextafter(np.arange(1, 6001) / 60_000, 1)
    hovering[1234] = hovering[1233]
    result = bh([hovering])
    assert result.discoveries == 1235 and result.rounds <= 8
    with starfdr.serve(hovering, p_value=1, allow="probe") as node:
        assert run_anyway(node=node.address).discoveries == 1235


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
@settings(max_examples=15)
@given(NODES, st.sampled_from(["0.033", "0.2", "0.9"]).map(Fraction))
def test_a_q_value_is_the_lowest_alpha_that_selects_its_row(adjust, nodes, alpha):
    result, lowest = bh(nodes, alpha=alpha, adjust=adjust, q_values=True), {}
    for level in reversed(result.by_level):
        chosen, cut = literal.pooled_bh(nodes, Fraction(str(level.alpha)), adjust)
        assert (level.discoveries, level.threshold) == (sum(map(len, chosen)), cut)
        lowest |= {(at, row): level.alpha for at, own in enumerate(chosen) for row in own}
    pairs = (zip(node.selected, node.q_values, strict=True) for node in result.nodes)
    assert {(at, row): q for at, own in enumerate(pairs) for row, q in own} == lowest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adjust", "correlation", "floor"), [("bh", 0.5, 0.75), ("by", 0.5, 0.5), ("storey", 0, 0.85)]
)
def test_the_fdr_holds_under_the_dependence_that_is_stated(adjust, correlation, floor):
    rng, signals, scores = np.random.default_rng(1), np.arange(120) < 48, []
    for _ in range(250):
        noise = correlation**0.5 * rng.normal() + (1 - correlation) ** 0.5 * rng.normal(size=120)
        nodes = ndtr(-noise - 2.5 * signals).reshape(3, 40)
        chosen = [
            40 * at + row
            for at, own in enumerate(selections(bh(nodes, alpha=0.2, adjust=adjust)))
            for row in own
        ]
        true = signals[chosen].sum()
        scores.append([(len(chosen) - true) / max(len(chosen), 1), true / 48])
    errors, powers = np.transpose(scores)
    assert errors.mean() <= 0.2 + 3 * errors.std() / 250**0.5 and powers.mean() > floor


def test_neither_names_nor_order_matter():
    data = as_p_values(network(4))
    first, second = bh(data), bh({name + "x": data[name][::-1] for name in reversed(data)})
    assert (first.curves, first.histogram) == (second.curves, second.histogram)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, ", and independent or positively dependent."),
        ({"adjust": "by"}, ", whatever their dependence."),
        ({"adjust": "storey"}, "at most x), and independent."),
    ],
)
def test_the_result_states_its_own_assumptions(options, words):
    result = bh(as_p_values(network()), **options)
    said = prose.guarantee(result) + prose.methods_paragraph(result)
    assert said.count(words) == said.count("the p-values are valid") == 2
    assert ("Hochberg" in said) == (not options)
    assert "over the whole network, not within a node" in said
    assert not any(word in said for word in ("coin", "Candès", "positive effects"))


def test_a_result_claims_no_direction_and_survives_json_and_pickle():
    result = bh(as_p_values(network()), q_values=True)
    assert result.alternative == "none" and result.thresholds == {"none": result.threshold}
    assert {row[3] for row in result.rows()} == {"none"} and not result.nodes[0].directions.any()
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert Summary.from_dict(stored).to_dict() == stored
    assert (stored["format"], stored["data_kind"]) == (2, "p-values")
    assert list(pickle.loads(pickle.dumps(result)).rows()) == list(result.rows())


def test_options_for_another_kind_are_refused_or_named():
    data = as_p_values(network())
    for side in ("less", "two-sided"):
        with pytest.raises(starfdr.InputError, match=f"Drop --alternative {side}"):
            bh(data, alternative=side)
    assert bh(data, scale="rank").warnings == ["--scale has no effect on exact-bh."]
    assert run(network(), adjust="by").warnings == ["--adjust has no effect on exact-bc."]
