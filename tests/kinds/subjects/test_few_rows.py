"""A raw table with few rows for its features gives no sum that could give its subjects away."""

import numpy as np
import polars as pl
import pytest

import starfdr
from support.seals import SealedCircle


def tables(features, *rows):
    rng, columns = np.random.default_rng(0), [*(f"x{at}" for at in range(features)), "y"]
    return {
        f"s{at}": pl.from_numpy(rng.normal(size=(own, features + 1)), columns)
        for at, own in enumerate(rows)
    }


@pytest.mark.parametrize(
    ("data", "refusing"),
    [(tables(200, 20, 20, 20), "'s0', 's1', 's2'"), (tables(5, 50, 49, 50), "'s1'")],
    ids=["20 subjects and 200 features", "one row short"],
)
def test_a_site_with_under_50_rows_makes_no_seal(tmp_path, caplog, data, refusing):
    with SealedCircle(tmp_path, data, outcome="y") as study:
        with pytest.raises(starfdr.InputError, match=f"at {refusing}. .* at least 50 usable rows"):
            study.agree()
        assert "A seal needs at least 50 at each site" in caplog.text and not study.bits_sent()


def test_a_seal_that_the_other_sites_made_does_not_start_on_under_50_rows(tmp_path):
    with (
        SealedCircle(tmp_path / "enough", tables(5, 50, 50, 50), outcome="y") as enough,
        SealedCircle(tmp_path / "few", tables(5, 49), outcome="y") as few,
        pytest.raises(starfdr.InputError, match="49 usable rows, and a sum could give so few away"),
    ):
        few.start("s0", enough.agree().line)


@pytest.mark.parametrize(("features", "sites", "rows"), [(10, 3, 50), (60, 3, 60), (70, 4, 53)])
def test_just_enough_rows_are_summed(tmp_path, features, sites, rows):
    with SealedCircle(tmp_path, tables(features, *[rows] * sites), outcome="y") as study:
        assert study.agree().run(draws=1).parameters["rows"] == sites * rows


@pytest.mark.parametrize(("features", "sites", "needed"), [(60, 3, 60), (70, 4, 53)])
def test_a_site_that_is_one_row_short_sends_nothing_so_no_sum_is_made(
    tmp_path, caplog, features, sites, needed
):
    data = tables(features, needed - 1, *[500] * (sites - 1))
    said = f"under the {needed} usable rows that {features} features need in a seal of {sites}"
    with SealedCircle(tmp_path, data, outcome="y") as study:
        assert caplog.text.count(f"refuses a seal of under {sites + 1} sites") == 1
        with pytest.raises(starfdr.PolicyError, match=f"'s0'.*{said}"):
            study.agree().run()
        with pytest.raises(starfdr.PolicyError, match=said):  # As a center that asks on.
            study.ask("s0", study.open())
        assert not study.bits_sent("s0")


def test_nothing_leaves_any_site_when_all_have_too_few_rows(tmp_path):
    with SealedCircle(tmp_path, tables(200, 60, 60, 60), outcome="y") as study:
        with pytest.raises(starfdr.PolicyError, match="under the 200 usable rows"):
            study.agree().run()
        assert not study.bits_sent()
