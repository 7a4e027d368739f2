"""A table's length must not switch off the checks that its answer depends on."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import starfdr

ROWS = 300_002


def test_a_long_table_that_was_cut_by_its_effects_stops():
    rng = np.random.default_rng(1)
    effects, errors = rng.normal(size=2 * ROWS), rng.lognormal(sigma=1.5, size=2 * ROWS)
    p_values = 2 * norm.sf(np.abs(effects) / errors)
    cut = pl.DataFrame({"logFC": effects, "p": p_values}).filter(pl.col("logFC").abs() > 0.5)
    assert cut.height > ROWS
    with pytest.raises(starfdr.InputError) as stop:
        starfdr.run([cut], p_value="p")
    assert stop.value.code == "filtered"


@pytest.mark.parametrize("column", ["term", "coef"])
def test_the_intercepts_of_a_long_table_are_no_tests(column):
    p_values = np.random.default_rng(1).uniform(0.001, 1, ROWS)
    p_values[::2] = 1e-20
    table = pl.DataFrame({column: ["(Intercept)", "dose"] * (ROWS // 2), "p": p_values})
    with pytest.warns(Warning, match="left out"):
        assert starfdr.run([table], p_value="p").to_dict()["discoveries"] == 0


@pytest.mark.parametrize("date", ["2-Sep", "45537"])
def test_a_date_among_the_ids_of_a_long_table_stops_a_run_that_matches_them(date):
    rng, names = np.random.default_rng(1), [f"g{at}" for at in range(ROWS)]
    tables = [
        pl.DataFrame({"id": [*names, last], "beta": rng.normal(size=ROWS + 1), "se": 1.0})
        for last in ("SEPT2", date)
    ]
    with pytest.raises(starfdr.InputError) as stop:
        starfdr.run(tables, method="meta-analysis")
    assert stop.value.code == "dates"


def test_a_raw_table_without_features_has_too_little_data():
    with pytest.raises(starfdr.InputError) as refusal:
        starfdr.run([pl.DataFrame({"y": np.arange(60.0)})], outcome="y")
    assert refusal.value.code == "too-little-data"
