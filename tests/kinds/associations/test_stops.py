"""Data that would give a wrong model stops the run, with its cause."""

import numpy as np
import polars as pl
import pytest

import starfdr
from starfdr_common.base import limits
from support import fails, run
from support.associations import cohorts, compare, fit, lab

DATA, LABS = cohorts(), [lab(at) for at in range(3)]
ROW = pl.int_range(pl.len())


def at_one(**columns):
    return DATA | {"s1": DATA["s1"].with_columns(**columns)}


def everywhere(**columns):
    return {name: own.with_columns(**columns) for name, own in DATA.items()}


def words(column, one, zero):
    return pl.when(pl.col(column) == 1).then(pl.lit(one)).otherwise(pl.lit(zero))


@pytest.mark.parametrize(
    ("data", "family", "said"),
    [
        (at_one(ill=pl.col("ill") + 1), "logistic", "'0' and '1' at 's0', '1' and '2' at 's1'"),
        (at_one(ill=words("ill", "yes", "no")), "logistic", "'no' and 'yes' at 's1'.*Code it"),
        (at_one(weight=pl.col("ill")), "linear", "more than two numbers at 's0', '0' and '1' at"),
        (at_one(event=pl.col("event") + 1), "cox", "'1' and '2' at 's1'"),
        (at_one(event=ROW % 3), "cox", "'event' has 3 values.*competing event"),
        (at_one(days=pl.col("days") - 2), "cox", "row \\d+.*'days'.*the time is negative"),
        (at_one(days=pl.lit("2020-01-31")), "cox", "not a date"),
        (everywhere(event=words("event", "A", "B")), "cox", "not clear which.*--event"),
        (everywhere(event=0), "cox", "marks no event at any site"),
        (everywhere(ill=1), "logistic", "constant within every site"),
        (everywhere(ill=0) | {"s1": at_one(ill=1)["s1"]}, "logistic", "constant within every"),
        (everywhere(ill=pl.col("stage")), "logistic", "3 different texts|3 values"),
        (everywhere(ill=pl.col("ward") == "icu"), "logistic", "follow from the covariates"),
        (at_one(age=None), "logistic", "'age' holds no values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_outcome_or_a_time_that_cannot_be_fitted(data, family, said):
    with pytest.raises(starfdr.InputError, match=said):
        fit(data, family)


def test_an_event_whose_time_was_forgotten():
    data = {name: own.rename({"days": "futime"}) for name, own in DATA.items()}
    with fails("censored-outcome", "--time", "'futime'"):
        run(data, outcome="event")
    assert run(data, outcome="event", drop="futime").parameters["model"] == "logistic"


def test_a_column_whose_ones_may_mark_the_censored_needs_its_event():
    data = {
        n: own.rename({"event": "censored"})
        for n, own in everywhere(event=1 - pl.col("event")).items()
    }
    with fails("bad-value", "--event"):
        fit(data, "cox", outcome="censored")
    assert fit(data, "cox", outcome="censored", event=0).to_lists() == fit(DATA, "cox").to_lists()


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"noise": pl.col("noise") * 38.7}, "its spread is about"),
        ({"crp": pl.col("crp") / 10}, "its spread is about"),
        ({"mutation": 2 - pl.col("mutation")}, "0 and 1 at 's0', and 1 and 2 at 's1'"),
        ({"mutation": pl.col("mutation").fill_null(-1)}, "-1, which may mean missing, at 's1'"),
        ({"stage": ROW % 3}, "text at 's0', and numbers at 's1'"),
        ({"stage": "T" + pl.col("stage")}, "None of its values"),
    ],
    ids=["wider", "narrower", "from one", "minus one", "numbers", "other words"],
)
def test_a_feature_in_another_unit_or_coding(family, columns, said):
    with fails("other-scale", said, *columns, "'s1'"):
        fit(at_one(**columns), family)


@pytest.mark.parametrize(("factor", "said"), [(2.2, "its spread is"), (-1, "the opposite sign")])
def test_a_clear_effect_shows_pounds_for_kilograms_or_a_reversed_scale(factor, said):
    data = cohorts(rows=3000)
    data["s1"] = data["s1"].with_columns(pl.col("marker") * factor)
    with fails("other-scale", said, "'marker'", "'s1'"):
        fit(data)


@pytest.mark.parametrize(
    ("values", "code"),
    [(240 + 50 * pl.col("noise"), 0), (pl.col("crp").clip(0, 500), 999), (ROW % 2, 9)],
)
def test_a_code_for_missing_and_the_flag_for_its_column_alone(values, code):
    clean = everywhere(chol=pl.when(ROW >= 15).then(values), visits=ROW % 14)
    coded = clean | {"s1": clean["s1"].with_columns(pl.col("chol").fill_null(code))}
    with fails("missing-code", f"--na chol={code}"):
        fit(coded)
    assert fit(coded, na=f"chol={code}").to_lists() == fit(clean).to_lists()


def test_copy_numbers_of_which_one_site_lacks_a_loss():
    data = everywhere(cn1=ROW % 3 - 1, cn2=ROW // 3 % 3 - 1)
    assert fit(data | {"s1": data["s1"].with_columns(pl.col("cn2").abs())}).doubts == []


def test_zeros_that_small_values_lie_next_to_are_measurements():
    assert fit(everywhere(crp=pl.col("crp") * (ROW % 3 > 0))).doubts == []


def test_genotypes_that_differ_only_in_their_letter_case():
    with fails("ambiguous-file", "'Aa'", "AA, AB and BB"):
        fit(everywhere(snp=(ROW % 3).replace_strict({0: "AA", 1: "Aa", 2: "aa"})))


def test_a_wider_spread_with_the_same_effect_is_no_other_unit():
    assert "noise" not in fit(at_one(noise=pl.col("noise") * 4.5)).ids


def test_an_outcome_in_another_unit():
    with fails("other-scale", "'weight'", "'s1'"):
        fit(at_one(weight=pl.col("weight") * 5), "linear")


def test_swapped_cases_and_controls_at_one_lab():
    matrix, sheet = LABS[1]
    swapped = sheet.with_columns(pl.col("group").reverse())
    with fails("opposite-signs", "'lab1'"):
        compare([LABS[0], (matrix, swapped), LABS[2]])


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (cohorts(rows=60), "At 's0'.*complete rows.*--jointly needs 1\\d0 and"),
        (DATA | {"s1": DATA["s1"].drop("crp")}, "'s0' has 'crp'.*same features for --jointly"),
    ],
    ids=["few rows", "other columns"],
)
def test_a_joint_model_needs_enough_rows_and_the_same_columns(data, said):
    with pytest.raises(starfdr.InputError, match=said):
        fit(data, jointly=True)


def values(change):
    return lambda matrix, sheet: (matrix.with_columns(change(pl.exclude("gene"))), sheet)


def on_sheet(change):
    return lambda matrix, sheet: (matrix, change(sheet))


def transposed(matrix, sheet):
    return matrix.transpose(include_header=True, column_names="gene"), sheet


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (on_sheet(lambda _: LABS[0][1]), {}, "none of its samples, such as 'L0-0'.*in the order"),
        (lambda matrix, sheet: (matrix.drop("L1-3"), sheet), {}, "no matrix has: 'L1-3'"),
        (on_sheet(lambda sheet: pl.concat([sheet, sheet[2]])), {}, "'L1-2' stands twice"),
        (transposed, {}, "Transpose the matrix"),
        (on_sheet(lambda sheet: sheet.drop("group")), {}, "no column 'group'"),
        (on_sheet(lambda sheet: sheet.with_columns(group="batch")), {}, "3 values"),
        (
            on_sheet(lambda sheet: sheet.with_columns(group=ROW % 2)),
            {},
            "'0' and '1' at 'lab1'",
        ),
        (values(lambda x: (x * np.log(2)).exp()), {}, "not plainly logarithms.*--transform log2"),
        (values(lambda x: (x * np.log(2)).exp()), {"transform": "none"}, "are no logarithms"),
        (values(lambda x: x), {"transform": "log2"}, "look like logarithms already"),
        (values(lambda x: (x + 20).fill_null(0)), {}, "give it as --na. It holds 0 in"),
        (on_sheet(lambda sheet: sheet[:0]), {}, "it lists no sample"),
        (values(lambda x: x), {"jointly": True}, "Drop --jointly"),
        (values(lambda x: x / np.log2(10)), {}, "the whole matrix's spread"),
        (
            lambda matrix, sheet: (matrix.with_columns(gene="ENSG" + pl.col("gene")), sheet),
            {},
            "No feature of 'lab1' stands at another site",
        ),
        (
            on_sheet(lambda sheet: sheet.with_columns(patient="P" + (ROW // 4).cast(str))),
            {},
            "'patient' repeats",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_matrix_or_a_sheet_that_does_not_fit(change, options, said):
    with pytest.raises(starfdr.InputError, match=said):
        compare([LABS[0], change(*LABS[1]), LABS[2]], **options)


def test_labs_that_each_have_one_group():
    labs = [(matrix, sheet.with_columns(group=at % 2)) for at, (matrix, sheet) in enumerate(LABS)]
    with fails("too-little-data", "constant within every site"):
        compare(labs)


@pytest.mark.parametrize(
    ("limit", "work", "said"),
    [
        ("SUBJECTS", lambda: fit(DATA), "300 rows"),
        ("ASSOCIATED_FEATURES", lambda: fit(DATA), "features"),
        ("COEFFICIENTS", lambda: fit(DATA), "'ward'"),
        ("GENES", lambda: compare(LABS), "400 rows"),
    ],
)
def test_data_past_a_limit(monkeypatch, limit, work, said):
    monkeypatch.setattr(limits, limit, 3)
    with fails("too-large", said):
        work()


@pytest.mark.slow
def test_60_000_genes_and_100_000_subjects_a_site():
    result = compare([lab(at, 60_000, 6, gaps=0) for at in range(2)], all_rows=False)
    assert result.hypotheses == 60_000 and 5_000 < result.discoveries < 13_000
    result = fit(cohorts(2, rows=100_000), "cox")
    assert max(result.table["n"]) == 200_000 and {"marker", "crp", "mutation"} < {*result.ids}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"time": "days"}, "--time needs.*--outcome"),
        ({"method": "association"}, "--outcome"),
        ({"outcome": "ill", "sample_sheet": DATA}, "a list without names"),
        ({"outcome": "ill", "transform": "log2"}, "--sample-sheet"),
        ({"outcome": "ill", "adjust_for": "ill"}, "no other flag"),
        ({"outcome": "ill", "event": "dead"}, "--event is 'dead'.*'0'.*'1'"),
    ],
)
def test_flags_that_do_not_fit(options, said):
    with pytest.raises(starfdr.InputError, match=said):
        run(DATA, **options)
