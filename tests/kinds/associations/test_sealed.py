"""A sealed study gives the pooled model, to within its noise."""

import numpy as np
import polars as pl
import pytest

import starfdr
from support.associations import cohorts, compare, fit, keys_for, lab, table_of
from support.seals import SealedCircle

DATA = cohorts(4)
ROW = pl.int_range(pl.len())


def sealed(folder, data=DATA, family="logistic", **proposal):
    with SealedCircle(folder, data, **keys_for(family)) as study:
        return study.agree(method="association", **proposal).run(all_rows=True)


def assert_within_the_noise(result, exact):
    both = table_of(result).join(table_of(exact), on="id", how="full", suffix="_exact")
    assert both["n"].equals(both["n_exact"]) and both["sites"].equals(both["sites_exact"])
    moves = ((both["effect"] - both["effect_exact"]) / both["se_exact"]).abs()
    assert 1e-4 < moves.max() < 0.05
    np.testing.assert_allclose(both["se"], both["se_exact"], rtol=0.02)
    np.testing.assert_allclose(both["log10_p"], both["log10_p_exact"], rtol=0.03, atol=0.03)


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
@pytest.mark.parametrize("jointly", [False, True])
def test_a_table(tmp_path, family, jointly):
    result = sealed(tmp_path, DATA, family, jointly=jointly)
    assert_within_the_noise(result, fit(DATA, family, jointly=jointly))
    assert result.site_rows == [] and result.parameters.get("jointly", False) == jointly


@pytest.mark.parametrize("transform", ["none", "log-cpm"])
def test_a_matrix(tmp_path, transform):
    labs = [lab(at, gaps=0, as_counts=transform == "log-cpm") for at in range(3)]
    pl.concat(sheet for _, sheet in labs).write_csv(tmp_path / "sheet.csv")
    matrices = {f"lab{at}": matrix for at, (matrix, _) in enumerate(labs)}
    keys = {"outcome": "group", "sample_sheet": "sheet.csv", "transform": transform}
    with SealedCircle(tmp_path, matrices, **keys) as study:
        result = study.agree().run(all_rows=True)
    assert_within_the_noise(result, compare(labs, transform=transform))


def test_a_feature_that_one_site_lacks_needs_held_by(tmp_path):
    data = DATA | {"s1": DATA["s1"].drop("crp")}
    assert "crp" not in sealed(tmp_path / "all", data).table["id"]
    assert_within_the_noise(sealed(tmp_path / "three", data, held_by=3), fit(data))


def stages(*values):
    return pl.Series("stage", np.resize(values, 300))


@pytest.mark.parametrize(
    ("others", "own", "held_by", "listed"),
    [
        ("ABC", "ABCD", None, "BC"),
        ("ABC", "AC", 3, "C"),
        ("ABCD", "ABCE", 3, "ABC"),
        ("ABCD", "ABC", 3, "ABC"),
    ],
)
def test_a_texts_listed_values_do_not_add_up_to_one_sites_terms(
    tmp_path, others, own, held_by, listed
):
    data = {n: one.with_columns(stages(*(own if n == "s1" else others))) for n, one in DATA.items()}
    ids = sealed(tmp_path, data, held_by=held_by).table["id"]
    assert sorted(one[-1] for one in ids if "stage" in one) == [*listed]


def test_a_site_that_would_add_nothing_to_a_features_sum_does_not_approve(tmp_path):
    data = {name: own.with_columns(icu=pl.col("ward") == "icu") for name, own in DATA.items()}
    with pytest.raises(starfdr.InputError, match="nothing of 'icu'"):
        sealed(tmp_path, data)


def test_an_unbounded_estimate_stays_so_under_the_noise(tmp_path):
    only_cases = ((pl.col("ill") == 1) & (ROW % 9 == 0)).cast(int)
    data = {name: own.with_columns(mutation=only_cases) for name, own in DATA.items()}
    (row,) = table_of(sealed(tmp_path, data)).filter(id="mutation").to_dicts()
    assert row["effect"] == np.inf and row["p_value"] < 1e-6


def test_a_run_cannot_ask_for_another_model_than_was_approved(tmp_path):
    with SealedCircle(tmp_path, DATA, **keys_for("logistic")) as study:
        first = study.agree().run(all_rows=True)
        with pytest.raises(starfdr.StarfdrError, match="--jointly"):
            study.run(jointly=True)
        study.start_all()
        assert study.run(all_rows=True).to_lists() == first.to_lists()


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"ill": pl.col("ill") + 1}, "values differ"),
        ({"crp": pl.col("crp") / 10}, "'crp'"),
        ({"stage": ROW % 3}, "'stage'"),
        ({"mutation": pl.col("mutation") + 1}, "1 and 2 at 's1'"),
    ],
    ids=["outcome", "unit", "coding", "numbers"],
)
def test_the_approvals_show_other_codes_and_units_before_any_sum(tmp_path, columns, said):
    data = DATA | {"s1": DATA["s1"].with_columns(**columns)}
    with SealedCircle(tmp_path, data, **keys_for("logistic")) as study:
        with pytest.raises(starfdr.InputError, match=said):
            study.agree()
        assert study.bits_sent() == 0
