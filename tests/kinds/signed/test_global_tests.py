"""Setting II's p-values: scipy where it is right, and all sign patterns where it is not."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from starfdr_common.stats import pvalues
from support import literal, network, run, run_anyway


@pytest.mark.parametrize(
    ("positives", "negatives"), [(0, 5), (7, 3), (2100, 1990), (2100, 2000), (60_000, 59_000)]
)
def test_the_sign_test_agrees_with_scipy(positives, negatives):
    result = run_anyway([[1] * positives, [-1] * negatives, [0] * 9], method="sign")
    oracle = stats.binomtest(positives, positives + negatives, alternative="greater").pvalue
    assert result.p_value == pytest.approx(oracle, rel=1e-9)


@pytest.mark.parametrize(("positives", "negatives"), [(5000, 0), (9000, 1000), (30_000, 20_000)])
def test_log10_p_stays_right_where_the_p_value_underflows(positives, negatives):
    n = positives + negatives
    log_p = special.logsumexp(stats.binom.logpmf(np.arange(positives, n + 1), n, 0.5))
    result = run_anyway([[1] * positives, [-1] * negatives], method="sign")
    assert result.p_value == 0
    assert result.log10_p == pytest.approx(log_p / math.log(10), rel=1e-9)


def test_exact_wilcoxon_agrees_with_scipy_without_ties():
    rng = np.random.default_rng(0)
    for n in (1, 5, 20, 45):
        values = np.arange(1, n + 1) * rng.choice([1, 1, -1], n)
        result = run([values], method="wilcoxon", levels=n)
        oracle = stats.wilcoxon(values, alternative="greater", method="exact").pvalue
        assert (result.p_value, result.guarantee) == (pytest.approx(oracle), "finite-sample")


def test_exact_wilcoxon_agrees_with_enumeration_under_ties():
    rng = np.random.default_rng(0)
    for _ in range(20):
        values = np.append(rng.choice([-3, -2, -1, 1, 2, 3, 4], 11), 4)
        ranks = np.array(literal.mid_ranks(values.tolist()))
        sums = np.array(list(itertools.product([0, 1], repeat=12))) @ ranks
        share = np.mean(sums >= ranks[values > 0].sum())
        assert run([values], method="wilcoxon", levels=4).p_value == share


@pytest.mark.parametrize(("n", "rule"), [(30, "asymptotic"), (101, "auto"), (200_000, "auto")])
def test_normal_wilcoxon_agrees_with_scipy_under_ties_and_says_it_is_asymptotic(n, rule):
    values = np.append(np.random.default_rng(0).choice([-3, -2, -1, 1, 2, 3], n - 1), [4, 0])
    oracle = stats.wilcoxon(values, alternative="greater", method="approx").pvalue
    for method in ("wilcoxon", "wilcoxon-simes"):
        result = run([values], method=method, levels=4, p_levels=10**12, wilcoxon=rule)
        assert result.p_value == pytest.approx(oracle)
        assert result.guarantee == "asymptotic"
        assert any("only asymptotic" in warning for warning in result.warnings)


def test_rank_sums_do_not_overflow_at_a_hundred_million():
    n = 10**8
    signed, squares = pvalues.rank_sums(np.array([n], np.int32), np.array([0], np.int32))
    assert signed / math.sqrt(squares) == pytest.approx(math.sqrt(n))


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("method", ["sign-simes", "wilcoxon-simes"])
def test_neither_the_default_grid_nor_censoring_changes_a_decision(method, alternative):
    verdicts = []
    for seed in range(60):
        options = {"method": method, "alternative": alternative, "alpha": 0.3}
        nodes = network(5, 12, seed, mu=1)
        verdicts.append(run(nodes, p_levels=3 * 10**15, **options).reject)
        assert run(nodes, **options).reject == verdicts[-1]
        assert run(nodes, censor=True, **options).reject == verdicts[-1]
    assert 5 < sum(verdicts) < 55


def test_a_censored_node_sends_an_empty_payload():
    result = run([[1] * 10, [-1] * 10], method="sign-simes", censor=True)
    assert [node.payload_bits for node in result.nodes] == [5, 0]
    assert (result.reject, result.parameters["p_levels"]) == (True, 20)
    assert "p ≤ 0.1" in repr(result)


def test_a_grid_too_coarse_for_one_node_to_reject_gets_a_warning():
    result = run({"a": [1] * 19, "b": [-1]}, method="sign-simes", p_levels={"a": 19})
    assert not result.reject
    assert "below N/alpha at a," in result.warnings[0]
    assert run({"a": [1] * 19, "b": [-1]}, method="sign-simes", p_levels=20).warnings == []
