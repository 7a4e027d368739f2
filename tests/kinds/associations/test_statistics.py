"""The tests keep their level where the plain ones would not, and their far tails are right."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from starfdr_common.kinds.associations.stats import pooling
from starfdr_common.kinds.associations.stats.fitting import sums_of
from starfdr_common.kinds.associations.stats.linear import Estimates
from starfdr_common.kinds.associations.stats.subjects import Subjects
from support import run
from support.associations import cohorts, fit, table_of

ROW = pl.int_range(pl.len())


@pytest.mark.parametrize("family", ["logistic", "cox"])
@pytest.mark.parametrize("are_rare", [False, True])
def test_the_score_test_keeps_its_level_at_18_sites_of_12(family, are_rare):
    """No p-value is below the score test's. Without the corrections, it rejects 8 to 10%."""
    rng, each = np.random.default_rng(0), []
    for _ in range(10 * 18):
        x, covariates = rng.normal(size=(200, 12)), rng.normal(size=(12, 2))
        times = rng.exponential(np.exp(-covariates[:, 0] / 2)) if family == "cox" else None
        outcome = 1.0 * (rng.logistic(size=12) < covariates[:, 0] / 2 + 0.4)
        x = 1.0 * (x > 1.8) if are_rare else x
        own = Subjects(family, x, np.arange(200), outcome, covariates, times)
        each.append(sums_of(own, with_curves=False))
    total = {
        name: np.reshape([own[name] for own in each], (10, 18, 200)).sum(axis=1) for name in each[0]
    }
    z = total["score"] / np.sqrt(np.maximum(total["information"], total.get("variance", 0)) + 1e-9)
    assert 0.02 < np.mean(np.abs(z) > 1.96) < 0.065


def test_a_cox_test_keeps_its_level_where_other_strong_causes_are_left_out():
    """The variance of coxph's z is about 1.2 here."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(2):
        age, frailty = rng.normal(size=(2, 400))
        days = rng.exponential(np.exp(-2.5 * age - 1.5 * frailty))
        x = pl.from_numpy(rng.normal(size=(400, 1500)))
        tables.append(x.with_columns(age=age, days=days, died=1))
    result = run(tables, outcome="died", time="days", adjust_for="age", all_rows=True)
    assert np.mean((result.table["effect"] / result.table["se"]) ** 2) > 1.15
    assert np.mean(stats.chi2.isf(result.table["p_value"], 1)) < 1.08


def test_a_linear_test_keeps_its_level_where_one_site_has_most_of_the_spread_and_the_noise():
    rng, tables = np.random.default_rng(0), []
    for spread, noise in ((2, 2.5), (1, 1), (1, 1), (1, 1)):
        x = pl.from_numpy(rng.normal(0, spread, (400, 1000)))
        tables.append(x.with_columns(y=rng.normal(0, noise, 400)))
    result = run(tables, outcome="y", method="association", all_rows=True)
    assert 0.03 < np.mean(result.table["p_value"] < 0.05) < 0.07
    assert any("widened" in warning for warning in result.warnings)


@pytest.mark.parametrize(("t", "freedom"), [(5, 3), (40, 1000), (60, 1000), (300, 400), (50, 1e6)])
def test_a_t_statistics_tail_beyond_what_a_float_holds(t, freedom):
    at_t = stats.t.logpdf(t, freedom)
    rest = integrate.quad(lambda x: math.exp(stats.t.logpdf(x, freedom) - at_t), t, np.inf)[0]
    (found,) = pooling.log_tails(Estimates(*np.array([[1.0], [1], [-t], [freedom]])))
    assert found == pytest.approx(at_t + math.log(rest), rel=1e-6)


@pytest.mark.parametrize("family", ["logistic", "cox"])
def test_a_feature_that_separates_the_outcome_has_a_test_and_no_estimate(family):
    outcome = {"logistic": "ill", "cox": "event"}[family]
    spared = ((pl.col(outcome) == 0) & (ROW % 2 == 0)).cast(int)
    result = fit({n: own.with_columns(shield=spared) for n, own in cohorts().items()}, family)
    (row,) = table_of(result).filter(id="shield").to_dicts()
    assert row["effect"] == -np.inf and np.isnan(row["se"]) and "shield" in result.ids
    assert any("unbounded" in one and "'shield'" in one for one in result.warnings)


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
@pytest.mark.parametrize("factor", [1e-9, -1, 1e9])
def test_a_features_unit_and_origin_change_no_p_value(family, factor):
    data = cohorts(2)
    moved = {n: own.with_columns((pl.col("crp") + 1e6) * factor) for n, own in data.items()}
    plain, other = (table_of(fit(one, family)).filter(id="crp") for one in (data, moved))
    np.testing.assert_allclose(other["effect"] * factor, plain["effect"], rtol=1e-3)
    np.testing.assert_allclose(other["log10_p"], plain["log10_p"], rtol=1e-3)


def test_a_constant_or_a_copy_of_a_covariate_is_counted_and_not_tested():
    more = {"same": 3, "months": 12 * pl.col("age")}
    result = fit({name: own.with_columns(**more) for name, own in cohorts().items()})
    assert (result.untested, result.hypotheses) == (2, fit(cohorts()).hypotheses)


def test_the_two_one_sided_p_values_make_the_two_sided_one():
    both, up, down = (
        table_of(fit(cohorts(), alternative=side))["p_value"].to_numpy()
        for side in ("two-sided", "greater", "less")
    )
    np.testing.assert_allclose(up + down, 1)
    np.testing.assert_allclose(2 * np.minimum(up, down), both)
