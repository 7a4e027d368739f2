"""A bad table gets a clear error, or a counted warning."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import starfdr
from starfdr_common.base import limits
from support import run_anyway
from support.processes import cli, cli_json
from support.tables import FEATURES, clinics, fitted

DATA, _ = clinics()
ROW = pl.int_range(pl.len())


def joint(sources, **options):
    return run_anyway(sources, **{"outcome": "y"} | options)


def everywhere(*columns, **named):
    return {name: own.with_columns(*columns, **named) for name, own in DATA.items()}


def at_one(table):
    return DATA | {"s1": table}


def words(*texts):
    return (ROW % len(texts)).replace_strict(dict(enumerate(texts)))


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (everywhere(sex=words("f", "m", "x")), {}, "text in 'sex'.*--drop.*--adjust-for"),
        (everywhere(y=1.5), {}, "he outcome 'y' is constant"),
        (everywhere(y=words("ill")), {}, "he outcome 'y' is constant"),
        (everywhere(y=words("low", "mid", "high")), {}, "3 different texts"),
        (
            everywhere(y=words("no", "yes")) | {"s1": everywhere(y=words("0", "1"))["s1"]},
            {},
            "'no' and 'yes' at 's0', '0' and '1' at 's1'",
        ),
        (
            at_one(everywhere(y=words("no", "yes"))["s1"]),
            {},
            "more than two numbers at 's0'.*'no' and 'yes' at 's1'",
        ),
        (everywhere(copy=2 * pl.col("y")), {}, "determine the outcome exactly"),
        (everywhere(copy=2 * pl.col("y")), {"method": "exact-bc"}, "determine the outcome exactly"),
        (everywhere(copy=pl.col("y")), {"adjust_for": "copy"}, "constant, once it is adjusted"),
        (everywhere(y=pl.lit(None, pl.Float64)), {}, "'y' holds no values"),
        (everywhere(x1=1 / (ROW - 3)), {}, "row 4, column 'x1': the value is infinite"),
        (everywhere(x1=pl.when(ROW > 0).then("x1")), {"missing": "error"}, "row 1, column 'x1'"),
        (
            everywhere(x1=pl.when(ROW > 9).then("x1"), x2=pl.when(ROW < 9).then("x2")),
            {},
            "'x2' lacks the most, 141",
        ),
        (at_one(DATA["s1"][:2]), {"method": "joint-knockoffs"}, "2 whole rows, too few"),
        (at_one(DATA["s1"][:0]), {}, "only a header"),
        (
            {name: own[:20] for name, own in DATA.items()},
            {},
            "needs 64 rows for 30 features.*give 60",
        ),
        (DATA, {"alpha": 0.01}, "30 usable features.*at least 100. Raise --alpha"),
        (
            at_one(DATA["s1"].rename(lambda name: name.replace("x", "z"))),
            {},
            "0 usable features.*names",
        ),
        (DATA, {"outcome": "Y2"}, "no column 'Y2'"),
        (DATA, {"adjust_for": "age"}, "no column 'age'"),
        (DATA, {"drop": "y"}, "'y' is the --outcome"),
        (DATA, {"drop": FEATURES}, "has 0 features"),
        (DATA, {"column": "x1"}, "--column is for signed statistics, and --outcome for raw"),
        (DATA, {"keep": "x1"}, "makes every other column a feature"),
        (DATA, {"alternative": "less"}, "Drop --alternative"),
        (DATA, {"method": "exact-bc", "alternative": "two-sided"}, "has a positive W"),
        (DATA, {"method": "exact-bh"}, "not valid"),
        (DATA, {"outcome": None}, "If each row is a subject, give --outcome"),
        (DATA, {"outcome": None, "method": "joint-knockoffs"}, "with --outcome. It has 'x0'"),
        (DATA, {"outcome": None, "drop": "x1"}, "Give its --outcome too"),
        (
            [np.eye(5, limits.FEATURES + 2).cumsum(0).cumsum(0)],
            {"outcome": 1},
            "1,001 features.*1 to 1,000.*--method association",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_cannot_be_used_is_refused(data, options, said):
    with pytest.raises(starfdr.InputError, match=said):
        joint(data, **options)


@pytest.mark.parametrize(
    ("data", "said", "same_as"),
    [
        (everywhere(x9=7), "1 feature, which no site's rows differ in. By name: 'x9'", ["x9"]),
        (everywhere(x9=-pl.col("x1")), "other features determine.*'x9'", ["x9"]),
        (everywhere(x9=pl.col("x1") + pl.col("x2") + 1), "other features determine.*'x9'", ["x9"]),
        (
            at_one(DATA["s1"].drop("x4", "x9")),
            "Not every site has 2 features.*'x4', 'x9'",
            ["x4", "x9"],
        ),
    ],
)
def test_a_feature_that_cannot_be_tested_is_named_and_left_out(data, said, same_as):
    with pytest.warns(starfdr.StarfdrWarning, match=said):
        result = starfdr.run(data, outcome="y")
    assert fitted(result) == fitted(joint(DATA, drop=same_as)) and len(result.warnings) == 1


@pytest.mark.parametrize("method", [None, "exact-bc"])
def test_a_near_copy_of_a_feature_is_named(method):
    result = joint(everywhere(inches=(pl.col("x1") / 2.54).round(2)), method=method)
    assert "all but determine" in result.warnings[0] and "'inches'" in result.warnings[0]


def test_rows_with_a_missing_value_are_left_out_and_counted():
    gaps = DATA["s1"].with_columns(pl.when(ROW >= 5).then("x3"), pl.when(ROW >= 2).then("y"))
    result = joint(at_one(gaps))
    assert fitted(result) == fitted(joint(at_one(DATA["s1"][5:])))
    assert result.warnings == [
        "Node 's1': 5 rows of 150 left out for a missing value. Column 'x3' lacks the most, 5."
    ]
    assert (result.site_rows[1].rows, result.site_rows[1].left_out) == (150, {"missing": 5})


@pytest.mark.parametrize(
    ("name", "values", "is_doubted"),
    [
        ("number", ROW + 1001, True),
        ("number", (ROW * 37) % 150, True),
        ("income", (ROW * 7919) % 100_003, False),
        ("age", 20 + ROW % 60, False),
    ],
)
def test_a_subjects_number_among_the_features_stops_the_run(name, values, is_doubted):
    data = everywhere(values.alias(name))
    for method in (None, "meta-bc"):
        result = joint(data, method=method)
        assert result.in_doubt == is_doubted == (f"{name!r} may be" in " ".join(result.warnings))
    assert fitted(joint(data, drop=name)) == fitted(joint(DATA))


def test_a_subject_with_several_rows_stops_the_run():
    assert fitted(joint(everywhere(PatientID=(ROW * 7919) % 100_003))) == fitted(joint(DATA))
    assert fitted(joint(everywhere(who=ROW), id="who")) == fitted(joint(DATA))
    result = joint(everywhere(who=ROW // 2), id="who")
    assert result.doubts == ["subjects"] and "again in 75 rows" in result.warnings[0]


def test_copied_rows_and_repeated_row_names_stop_the_run():
    result = joint(at_one(pl.concat([DATA["s1"], DATA["s1"][:40]])))
    assert result.doubts == ["subjects"] and "40 exact copies" in result.warnings[0]
    frame = DATA["s1"].to_pandas()
    assert joint([frame.set_axis([f"p{at // 2}" for at in range(150)])]).doubts == ["subjects"]
    assert not joint([frame.set_axis([*range(75)] * 2)]).in_doubt
    coarse = pl.DataFrame({name: np.arange(200) % (at + 2) == 0 for at, name in enumerate("abcy")})
    assert "subjects" not in joint([coarse], alpha=0.5).doubts


def test_numbered_batches_are_groups_as_lettered_ones_are():
    numbered = joint(everywhere(batch=pl.when(ROW > 0).then(ROW % 3)), adjust_for="batch")
    lettered = joint(everywhere(batch=pl.when(ROW > 0).then(words(*"abc"))), adjust_for="batch")
    assert fitted(numbered) == fitted(lettered)


@pytest.mark.parametrize("column", ["x3", "y"])
def test_a_code_for_missing_values_is_named(column):
    coded = DATA["s1"].with_columns(pl.when(ROW >= 4).then(column).otherwise(-999))
    assert f"{column!r} holds -999 in 4 rows" in joint(at_one(coded)).warnings[0]
    blank = DATA["s1"].with_columns(pl.when(ROW >= 4).then(column))
    assert fitted(joint(at_one(coded), na=-999)) == fitted(joint(at_one(blank)))
    assert not joint(everywhere(x3=99 - ROW % 60)).warnings


def test_sites_with_other_outcomes_are_named():
    tables = at_one(DATA["s1"].rename({"y": "Y"}))
    assert "'y' with 0 at 's0', 'Y' with 0 at 's1'" in joint(tables).warnings[0]


def test_tables_as_r_pandas_and_a_spreadsheet_save_them(tmp_path):
    flagged = everywhere(x0=pl.col("x0") > 0)
    expected = fitted(joint({n: own.cast(pl.Float64) for n, own in flagged.items()}))
    frames = [own.to_pandas() for own in flagged.values()]
    frames[0].to_csv(tmp_path / "a.csv")
    as_r = frames[1].assign(x0=frames[1]["x0"].map({True: "TRUE", False: "FALSE"}))
    as_r.to_csv(tmp_path / "b.csv", sep=";", decimal=",", index_label=False)
    frames[2].to_excel(tmp_path / "c.xlsx", index=False)
    assert fitted(joint(sorted(tmp_path.iterdir()))) == fitted(joint(frames)) == expected
    whole = pd.concat(frame.assign(site=name) for name, frame in zip(DATA, frames, strict=True))
    assert (
        fitted(joint(whole.assign(note="x", when="y"), split_by="site", drop="note,when"))
        == expected
    )


def test_inspect_shows_the_model_the_rows_and_the_guarantees(tmp_path):
    table = DATA["s0"].with_columns(pl.when(ROW >= 5).then("x3"), rare=(ROW == 9).cast(int))
    table.write_csv(path := tmp_path / "a.csv")
    (facts,) = cli_json("inspect", path, "--outcome", "y", "--adjust-for", "x1")["nodes"]
    reading = facts["reading"]
    assert (facts["data_kind"], reading["outcome"], reading["adjusted for"]) == (
        "table",
        "'y'",
        "'x1' as a line",
    )
    assert reading["features"].startswith("30: 'x0', 'x2'") and "5 left out" in reading["rows"]
    assert (
        "finite-sample" in reading["its own W"] and "leaves out 1 for" in reading["cross-products"]
    )
    table[:40].write_csv(path)
    assert "The guarantee is at best approximate" in cli("inspect", path, "--outcome", "y").stdout
