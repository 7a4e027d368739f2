"""A table's length must not switch off the checks that its answer depends on."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import starfdr
from starfdr_common.base import limits

ROWS = limits.GENES + 2


def test_a_long_table_that_was_cut_by_its_effects_stops():
    rng = np.random.default_rng(1)
    effects, errors = rng.normal(size=2 * ROWS), rng.lognormal(sigma=1.5, size=2 * ROWS)
    p_values = 2 * norm.sf(np.abs(effects) / errors)
    cut = pl.DataFrame({"logFC": effects, "p": p_values}).filter(pl.col("logFC").abs() > 0.5)
    assert cut.height > ROWS
    with pytest.raises(starfdr.InputError) as stop:
        starfdr.run([cut], p_value="p")
    assert stop.value.code == "filtered"


def test_the_intercepts_of_a_long_table_are_no_tests():
    p_values = np.random.default_rng(1).uniform(0.001, 1, ROWS)
    p_values[::2] = 1e-20
    table = pl.DataFrame({"term": ["(Intercept)", "dose"] * (ROWS // 2), "p": p_values})
    with pytest.warns(Warning, match="left out"):
        assert starfdr.run([table], p_value="p").to_dict()["discoveries"] == 0


def test_a_raw_table_without_features_has_too_little_data():
    with pytest.raises(starfdr.InputError) as refusal:
        starfdr.run([pl.DataFrame({"y": np.arange(60.0)})], outcome="y")
    assert refusal.value.code == "too-little-data"
