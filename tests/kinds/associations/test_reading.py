"""Tables, matrices and sheets as users save them give the result of clean ones."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import starfdr
from support import run
from support.associations import cohorts, compare, fit, lab, table_of
from support.processes import cli, each

DATA, LABS = cohorts(), [lab(at) for at in range(3)]
CLEAN, GENES = table_of(fit(DATA)), table_of(compare(LABS))
ROW = pl.int_range(pl.len())


def assert_same(result, clean):
    assert_frame_equal(table_of(result), clean, rel_tol=1e-4, abs_tol=1e-6)


def spelt(column, zero, one):
    return pl.col(column).replace_strict({0: zero, 1: one}, default=None)


@pytest.mark.parametrize(
    "change",
    [
        lambda own: own.reverse().select(reversed(own.columns)),
        lambda own: own.rename(str.upper),
        lambda own: own.with_columns(pl.col("stage", "ward").str.to_lowercase() + " "),
        lambda own: own.with_columns(pl.col("sex").replace({"F": "female", "M": "Male"})),
        lambda own: own.with_columns(spelt("mutation", "No", "yes")),
        lambda own: own.with_columns(pl.col("mutation", "ill").cast(bool)),
        lambda own: own.with_columns(pl.col("ill").cast(float)),
        lambda own: own.with_columns(note="seen on day " + ROW.cast(str)),
        lambda own: own.with_columns(patient_id=ROW + 1000, MRN=ROW * 7919 % 100_003),
        lambda own: own.with_columns(seen="2021-03-1" + (ROW % 9).cast(str)),
        lambda own: own.with_columns(visit_date=20210301 + ROW % 28),
        lambda own: own.to_pandas().astype({"stage": "category"}),
    ],
)
def test_one_site_saves_its_table_in_another_way(change):
    assert_same(fit(DATA | {"s1": change(DATA["s1"])}), CLEAN)


@pytest.mark.parametrize(
    "labels",
    [
        ("no", "yes"),
        ("control", "case"),
        (1, 2),
        ("Healthy", "AD"),
        ("N", "Y"),
        ("non-cancer", "cancer"),
        ("no CAD", "CAD"),
    ],
)
def test_the_outcomes_value_that_counts_as_one(labels):
    data = {name: own.with_columns(spelt("ill", *labels)) for name, own in DATA.items()}
    assert_same(result := fit(data), CLEAN)
    assert (result.reference, result.event) == tuple(map(str, labels))
    turned = table_of(fit(data, event=labels[0]))
    np.testing.assert_allclose(turned["effect"], -CLEAN["effect"], rtol=1e-4)


@pytest.mark.parametrize("labels", [(1, 2), ("alive", "dead"), ("0:LIVING", "1:DECEASED")])
def test_the_usual_codes_of_an_event(labels):
    data = {name: own.with_columns(spelt("event", *labels)) for name, own in DATA.items()}
    assert_same(fit(data, "cox"), table_of(fit(DATA, "cox")))


@pytest.mark.parametrize("values", [("F", "L", "W"), ("1", "2", "2a"), ("0", "1+", "3+")])
def test_other_words_for_three_values_are_three_features(values):
    words = dict(zip(["I", "II", "III"], values, strict=True))
    result = fit({n: own.with_columns(pl.col("stage").replace(words)) for n, own in DATA.items()})
    assert {f"stage={value}" for value in values} < {*result.table["id"]}
    np.testing.assert_allclose(np.sort(result.table["p_value"]), CLEAN["p_value"].sort())


def test_a_value_that_one_site_spells_otherwise_is_counted_and_named():
    result = fit(DATA | {"s1": DATA["s1"].with_columns(pl.col("stage").replace("I", "IA"))})
    assert table_of(result).filter(id="stage=IA")["sites"].item() == 1
    assert any("'stage=IA'" in warning for warning in result.warnings)


def test_either_of_two_values_names_their_feature_in_a_list_of_hypotheses(write):
    result = fit(DATA, hypotheses=write("sex=F\nstage=I\nCRP\n"))
    assert sorted(result.table["id"]) == ["crp", "sex=M", "stage=I"]


def test_numbered_batches_are_groups():
    numbers = pl.col("batch").replace_strict({"p": 1, "q": 2, "r": 3})
    numbered = [(matrix, sheet.with_columns(numbers)) for matrix, sheet in LABS]
    assert_same(compare(numbered, adjust_for="batch"), table_of(compare(LABS, adjust_for="batch")))


def test_days_in_hospital_are_no_numbers_of_hospitals():
    data = {name: own.rename({"age": "days_in_hospital"}) for name, own in DATA.items()}
    assert_same(fit(data, adjust_for="days_in_hospital,ward"), CLEAN)


def test_many_genes_under_other_ids_at_one_lab_give_a_warning():
    renamed = LABS[1][0].with_columns(gene=pl.col("gene").str.replace(r"([0-4])$", "$1;X"))
    (warning,) = compare([LABS[0], (renamed, LABS[1][1]), LABS[2]]).warnings
    assert "'lab1', 200 of 400 genes" in warning


def test_one_table_with_a_column_for_the_site():
    table = pl.concat(own.with_columns(centre=pl.lit(name)) for name, own in DATA.items())
    assert_same(fit(table, split_by="centre"), CLEAN)


def test_a_site_without_a_case_adds_nothing_but_its_count():
    found = table_of(fit(DATA | {"s3": cohorts(4)["s3"].with_columns(ill=0)}))
    np.testing.assert_allclose(found["p_value"], CLEAN["p_value"])
    assert (found["sites"] == 4).all()


def test_a_missing_covariate_leaves_its_subject_out_and_counts_it():
    gapped = DATA["s1"].with_columns(pl.when(ROW >= 7).then("age"))
    result = fit(DATA | {"s1": gapped})
    assert_same(result, table_of(fit(DATA | {"s1": DATA["s1"][7:]})))
    assert result.site_rows[1].left_out == {"missing": 7}


def test_a_numeric_outcome_keeps_joint_knockoffs_unless_a_flag_asks_for_a_model():
    data = {name: own.drop("stage", "sex", "ward") for name, own in cohorts(gaps=0).items()}
    with pytest.raises(starfdr.InputError, match=r"knockoffs select none.*--method association"):
        run(data, outcome="weight", drop="ill,event,days")
    assert run(data, outcome="weight", jointly=True).parameters["model"] == "linear"


@pytest.mark.parametrize(
    "change",
    [
        lambda matrix, sheet: (matrix.reverse(), sheet.reverse().select(reversed(sheet.columns))),
        lambda matrix, sheet: (matrix.rename(lambda name: name.replace("-", ".")), sheet),
        lambda matrix, sheet: (matrix.select(pl.exclude("gene"), "gene"), sheet),
        lambda matrix, sheet: (
            pl.concat([matrix, matrix[0].with_columns(gene=pl.lit("REV__G0"))]),
            sheet,
        ),
        lambda matrix, sheet: (matrix.with_columns(about=pl.lit("a kinase")), sheet),
        lambda matrix, sheet: (matrix, sheet.with_columns(pl.col("group").str.to_titlecase())),
        lambda matrix, sheet: (
            matrix.rename(lambda name: name.replace("L1-", "70")),
            sheet.with_columns(sample=pl.col("sample").str.replace("L1-", "70").cast(int)),
        ),
        lambda matrix, sheet: (
            matrix.to_pandas().set_index("gene").rename_axis(None),
            sheet.to_pandas().set_index("sample"),
        ),
    ],
)
def test_one_lab_saves_its_matrix_in_another_way(change, tmp_path):
    labs = [LABS[0], change(*LABS[1]), LABS[2]]
    assert_same(compare(labs), GENES)
    files = tmp_path / "matrix.csv", tmp_path / "sheet.csv"
    for table, path in zip(labs[1], files, strict=True):
        (table.write_csv if isinstance(table, pl.DataFrame) else table.to_csv)(path)
    assert_same(compare([LABS[0], files, LABS[2]]), GENES)


@pytest.mark.parametrize("times", [1, 3])
def test_one_sheet_serves_all_labs(tmp_path, times):
    pl.concat(sheet for _, sheet in LABS).write_csv(tmp_path / "sheet.tsv", separator="\t")
    for at, (matrix, _) in enumerate(LABS):
        matrix.write_csv(tmp_path / f"lab{at}.csv", null_value="NA")
    flags = [*each("--sample-sheet", ["sheet.tsv"] * times), "--outcome", "group", "--all-rows"]
    cli("run", "lab0.csv", "lab1.csv", "lab2.csv", *flags, "--output", "all.csv", cwd=tmp_path)
    assert_frame_equal(pl.read_csv(tmp_path / "all.csv").sort("id"), GENES.drop("^log10_.*$"))


def test_a_sample_that_the_sheet_does_not_list_is_left_out_and_counted():
    result = compare([(matrix.with_columns(pool=ROW / 7), sheet) for matrix, sheet in LABS])
    assert_same(result, GENES)
    assert [site.left_out for site in result.site_rows] == [{"unlisted": 1}] * 3


def test_intensities_of_zero_are_missing():
    raised = (pl.exclude("gene") * np.log(2)).exp().fill_null(0)
    labs = [(matrix.with_columns(raised), sheet) for matrix, sheet in LABS]
    assert_same(compare(labs, transform="log2"), GENES)


def test_htseqs_rows_for_reads_of_no_gene_are_no_part_of_a_library():
    labs = [lab(at, as_counts=True) for at in range(2)]
    summary = {"gene": pl.lit("__no_feature")}
    with_summary = [
        (pl.concat([m, m[0].with_columns(pl.exclude("gene") * 0 + 10**7, **summary)]), sheet)
        for m, sheet in labs
    ]
    assert_same(
        compare(with_summary, transform="log-cpm"), table_of(compare(labs, transform="log-cpm"))
    )
