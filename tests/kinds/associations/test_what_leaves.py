"""Running sites: what they withhold, what they say of their sums, and what the center refuses."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.associations import answers
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.datasets.store import VersionStore
from starfdr_node.reader import read
from support import fails
from support.associations import cohorts, compare, fit, keys_for, lab, table_of
from support.processes import rows_of

DATA = cohorts()
ROW = pl.int_range(pl.len())


def datasets(folder, data=DATA, family="logistic", **keys):
    for name, table in data.items():
        table.write_csv(folder / f"{name}.csv")
    rules = keys_for(family, allow=["association"]) | keys
    return {name: {"d": {"file": f"{name}.csv", **rules}} for name in data}


def served(table, family="logistic", **keys):
    (dataset,) = read(table, ReadOptions(**keys_for(family, **keys)).asked(["association"]))
    return dataset.as_served(None)[0]


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
def test_one_question_gives_the_result_of_local_files(sites, tmp_path, family):
    sites.start(**datasets(tmp_path, family=family))
    for options in ({}, {"jointly": True}):
        result = sites.run("d", all_rows=True, **options)
        assert_frame_equal(table_of(result), table_of(fit(DATA, family, **options)))
        assert sum(bool(entry.payload_bits) for entry in result.round_costs) == 1
    written = rows_of(tmp_path / "s1" / f"{result.run_id}.csv")
    assert {row["id"] for row in written} == {*result.ids} != set()


def test_labs_serve_their_matrices_with_their_sheets(sites, tmp_path):
    labs, configs = [lab(at) for at in range(3)], {}
    for at, (matrix, sheet) in enumerate(labs):
        matrix.write_csv(tmp_path / f"{at}.csv")
        sheet.write_csv(tmp_path / f"{at}.sheet")
        keys = {"sample_sheet": f"{at}.sheet", "outcome": "group", "allow": ["association"]}
        configs[f"lab{at}"] = {"d": {"file": f"{at}.csv", **keys}}
    result = sites.start(**configs).run("d", all_rows=True)
    assert_frame_equal(table_of(result), table_of(compare(labs)))


def test_an_answer_does_not_grow_with_the_subjects():
    small, large = (fit(cohorts(2, rows=rows)).nodes[0].payload_bits for rows in (200, 20_000))
    assert large - small <= 8  # The count of subjects takes one more byte.


def test_nothing_leaves_a_site_that_allows_another_question(sites, tmp_path):
    sites.start(**datasets(tmp_path, family="linear", allow=["cross-products"], drop="stage"))
    with pytest.raises(starfdr.StarfdrError, match="association"):
        sites.run("d", method="association")
    assert sites.bits_sent() == 0


def test_a_node_says_what_its_sums_show_and_what_it_withholds(sites, tmp_path, caplog):
    caplog.set_level("INFO", "starfdr")
    data = DATA | {"s1": DATA["s1"].with_columns(mutation=(ROW < 2).cast(int))}
    result = sites.start(**datasets(tmp_path, data)).run("d", all_rows=True)
    assert "two-by-two table" in caplog.text and "leaves 1 feature out" in caplog.text
    assert [site.withheld for site in result.site_rows] == [0, 1, 0]
    without = fit(DATA | {"s1": DATA["s1"].drop("mutation")})
    assert_frame_equal(table_of(result), table_of(without))
    assert (
        table_of(fit(data)).row(by_predicate=pl.col("id") == "mutation", named=True)["sites"] == 3
    )


@pytest.mark.parametrize(
    ("columns", "keys", "withheld"),
    [
        ({"noise": (ROW < 3).cast(int)}, {}, []),
        ({"noise": (ROW >= 2).cast(int)}, {}, ["noise"]),
        ({"noise": (ROW < 4).cast(int)}, {"min_group": 5}, ["noise"]),
        ({"noise": pl.when(ROW < 2).then("tiny").otherwise(0)}, {}, ["noise"]),
        (
            {"noise": pl.when((pl.col("ill").cum_sum() < 3) | (pl.col("ill") == 0)).then("tiny")},
            {},
            ["noise"],
        ),
        ({"sex": pl.when(ROW < 2).then(pl.lit("M")).otherwise(pl.lit("F"))}, {}, ["sex=M"]),
        (
            {
                "stage": pl.when(ROW < 1)
                .then(pl.lit("IV"))
                .when(ROW < 9)
                .then(pl.lit("0"))
                .otherwise("stage")
            },
            {},
            ["stage=0", "stage=IV"],
        ),
    ],
    ids=["three", "two zeros", "raised", "two numbers", "two cases", "two men", "a rare value"],
)
def test_features_with_too_few_subjects_on_one_side(columns, keys, withheld):
    table = DATA["s0"].with_columns(**columns)
    (whole,), dataset = read(table, ReadOptions(**keys_for("logistic"))), served(table, **keys)
    assert sorted({*whole.ids} - {*dataset.ids}) == withheld
    told = {one for category in dataset.outline.categories for one in category.ids}
    assert told.isdisjoint(withheld) and dataset.outline.withheld == len(withheld)


def test_a_joint_model_adjusts_for_a_withheld_column_and_does_not_name_it(sites, tmp_path):
    data = {name: own.with_columns(hiv=ROW % 30 == 0) for name, own in DATA.items()}
    data["s1"] = data["s1"].with_columns(hiv=ROW == 0)
    assert b"hiv" not in served(data["s1"]).outline.message(jointly=True).SerializeToString()
    ours, local = (
        table_of(result).filter(pl.col("id") != "hiv")
        for result in (
            sites.start(**datasets(tmp_path, data)).run("d", jointly=True, all_rows=True),
            fit(data, jointly=True),
        )
    )
    np.testing.assert_allclose(ours["effect"], local["effect"])


def test_a_site_with_two_cases_sends_nothing():
    with fails("too-little-data", "3 subjects on each side"):
        served(DATA["s0"].with_columns(ill=(ROW < 2).cast(int)))


def test_a_site_that_cannot_fit_jointly_tells_no_count(sites, tmp_path, caplog):
    sites.start(**datasets(tmp_path, DATA | {"s1": DATA["s1"][:77]}))
    with pytest.raises(starfdr.PolicyError, match=r"'s1'.*complete rows") as refusal:
        sites.run("d", jointly=True)
    rows = f"{len(DATA['s1'][:77].drop_nulls())} complete rows"
    assert rows in caplog.text and rows not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"adjust_for": "age", "drop": "weight,event,days,ward"}, "same --adjust-for"),
        ({"event": "0"}, "values differ"),
    ],
)
def test_sites_whose_configs_mean_other_models(sites, tmp_path, keys, said):
    configs = datasets(tmp_path)
    configs["s1"]["d"] |= keys
    with pytest.raises(starfdr.InputError, match=said):
        sites.start(**configs).run("d")


def test_a_site_that_serves_another_outcome(sites, tmp_path):
    configs = datasets(tmp_path)
    configs["s1"]["d"] |= {"outcome": "event", "drop": "weight,ill,days"}
    with fails("other-outcomes", "'ill' at 's0', 'event' at 's1'"):
        sites.start(**configs).run("d")


def test_a_stored_copy_has_the_sums_and_no_subject(tmp_path):
    version = DatasetVersion(served(cohorts(1, rows=5000)["s0"], "cox"))
    version.dataset.prepare_answers()
    VersionStore(tmp_path).save("d", version)
    copy = VersionStore(tmp_path).load("d", version.snapshot).dataset
    np.testing.assert_equal(*(one.fits.get(jointly=False) for one in (copy, version.dataset)))
    assert next(tmp_path.iterdir()).stat().st_size < 8 * 5000


@pytest.mark.parametrize(
    ("family", "name", "change"),
    [
        ("logistic", "n", lambda values: values + 1000),
        ("logistic", "information", np.negative),
        ("logistic", "slopes", lambda values: values * np.nan),
        ("logistic", "first", lambda values: values + 30_000),
        ("cox", "variance", lambda values: values[1:]),
        ("linear", "score", lambda values: values * 1000),
        ("linear", "freedom", lambda values: values + 1000),
    ],
)
def test_sums_that_no_subjects_have_are_refused(family, name, change):
    own = served(DATA["s0"], family)

    def sent(sums, outline=own.outline):
        data = answers.serialized(outline, own.listed, sums, own.headcount, jointly=False)
        return answers.SiteAnswer.parsed(data, len(own.ids))

    sums = own.fits.get(jointly=False)
    np.testing.assert_equal(sent(sums).sums, sums)
    with pytest.raises(starfdr.ProtocolError):
        sent(sums | {name: change(sums[name])})
    with pytest.raises(starfdr.ProtocolError):
        sent(sums, replace(own.outline, spreads=own.outline.spreads[1:]))
