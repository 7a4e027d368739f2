"""The one sum gives R's model of the pooled subjects."""

import os
import re
import sys

import numpy as np
import polars as pl
import pytest

from support import ROOT, run
from support.associations import OUTCOMES, cohorts, compare, fit, in_r, lab, rscript, table_of
from support.processes import cli, each


def stacked(tables):
    named = (own.with_columns(site=pl.lit(name)) for name, own in tables.items())
    return pl.concat(named, how="diagonal_relaxed")


def beside_r(tmp_path, tables, family, covariates=("age", "ward"), **options):
    keys = OUTCOMES[family]
    subjects = stacked(tables).drop(keys["drop"].split(","))
    mode = "joint" if options.get("jointly") else "single"
    theirs = in_r(tmp_path, family, keys["outcome"], mode, *covariates, subjects=subjects)
    ours = table_of(fit(tables, family, adjust_for=covariates, **options))
    assert ours["id"].to_list() == theirs["id"].to_list()
    assert ours["n"].to_list() == theirs["r_n"].to_list()
    return ours.join(theirs, on="id")


def assert_same_t_tests(both):
    for ours, theirs in {"effect": "effect", "se": "se", "p_value": "p", "ci_low": "low"}.items():
        np.testing.assert_allclose(both[ours], both[f"r_{theirs}"], rtol=1e-6)


def assert_same_estimates(both):
    assert ((both["effect"] - both["r_effect"]) / both["r_se"]).abs().max() < 0.01
    np.testing.assert_allclose(both["se"], both["r_se"], rtol=0.005)
    # The p-value is the likelihood ratio test's, unless the score test's is larger.
    ratios = both["p_value"].log() / both["r_p"].log()
    assert ratios.min() > 0.5 and ratios.max() < 1.005


@pytest.mark.r
@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(
    "options", [{}, {"covariates": ()}, {"jointly": True}], ids=["adjusted", "plain", "jointly"]
)
def test_a_table_with_gaps_ties_and_categories(tmp_path, family, options):
    both = beside_r(tmp_path, cohorts(rows=400), family, **options)
    (assert_same_t_tests if family == "linear" else assert_same_estimates)(both)


@pytest.mark.r
@pytest.mark.parametrize("family", OUTCOMES)
def test_sites_that_lack_a_value_or_a_column(tmp_path, family):
    tables = cohorts(4)
    tables["s0"] = tables["s0"].filter(pl.col("stage") != "I", pl.col("ward") != "icu")
    tables["s1"] = tables["s1"].filter(pl.col("stage") == "II", pl.col("sex") == "F")
    tables["s2"] = tables["s2"].drop("crp").with_columns(mutation=0.0)
    both = beside_r(tmp_path, tables, family)
    (assert_same_t_tests if family == "linear" else assert_same_estimates)(both)


@pytest.mark.r
@pytest.mark.parametrize("family", ["logistic", "cox"])
@pytest.mark.parametrize(("sites", "rows"), [(18, 25), (2, 20_000)])
def test_tiny_and_large_sites(tmp_path, family, sites, rows):
    tables = {name: own.drop("ward", "stage") for name, own in cohorts(sites, rows=rows).items()}
    assert_same_estimates(beside_r(tmp_path, tables, family, ["age"]))


@pytest.mark.r
@pytest.mark.parametrize(
    ("outcome", "covariates", "transform"),
    [
        ("group", [], "none"),
        ("group", ["batch", "rin"], "none"),
        ("dose", ["batch"], "none"),
        ("group", [], "log-cpm"),
        ("group", ["batch", "rin"], "log-cpm"),
    ],
)
def test_a_matrix(tmp_path, outcome, covariates, transform):
    labs = [lab(at, 1000, 10 + 4 * at, as_counts=transform == "log-cpm") for at in range(3)]
    matrix = pl.concat([own for own, _ in labs], how="align")
    subjects = stacked({str(at): sheet for at, (_, sheet) in enumerate(labs)})
    theirs = in_r(
        tmp_path, "limma", outcome, transform, *covariates, subjects=subjects, matrix=matrix
    )
    ours = table_of(compare(labs, outcome=outcome, adjust_for=covariates, transform=transform))
    assert ours["id"].to_list() == theirs["id"].to_list()
    assert (len(ours) < 1000) == (transform == "log-cpm")
    assert_same_t_tests(ours.join(theirs, on="id"))


@pytest.mark.r
def test_the_manuals_run_from_r(tmp_path, monkeypatch):
    """R's missing numbers, integers, factors and logicals must all arrive as missing."""
    row, tables = pl.int_range(pl.len()), {}
    for name, own in zip(["north", "south"], cohorts(2).values(), strict=True):
        tables[name] = own.drop("ward", "weight", "event", "days").with_columns(
            pl.col("mutation") > 0,
            pl.when(row % 9 > 0).then("stage"),
            visits=pl.when(row % 7 > 0).then(row % 4),
        )
        tables[name].write_csv(tmp_path / f"{name}.csv", null_value="NA")
    (script,) = re.findall(r"```r\n(.*?)```", (ROOT / "docs/associations.md").read_text(), re.S)
    checks = "stopifnot(is.data.frame(found), is.character(found$id), is.numeric(found$p_value))"
    (tmp_path / "run.R").write_text(f"{script}{checks}\nwrite.csv(found, 'found.csv')\n")
    monkeypatch.setitem(os.environ, "RETICULATE_PYTHON", sys.executable)
    rscript("run.R", cwd=tmp_path)
    found = pl.read_csv(tmp_path / "found.csv").sort("id")
    expected = table_of(run(tables, outcome="ill", adjust_for="age,sex", all_rows=True))
    assert found.select("id", "n").equals(expected.select("id", "n"))
    np.testing.assert_allclose(found["odds_ratio"], expected["odds_ratio"])


@pytest.mark.r
def test_matrices_from_r(tmp_path, monkeypatch):
    labs = [lab(at) for at in range(2)]
    for at, (matrix, sheet) in enumerate(labs):
        matrix.write_csv(tmp_path / f"{at}.csv", null_value="NA")
        sheet.write_csv(tmp_path / f"{at}.sheet")
    (tmp_path / "run.R").write_text("""
        matrices <- lapply(paste0(0:1, ".csv"), function(f) as.matrix(read.csv(f, row.names = 1)))
        result <- reticulate::import("starfdr")$run(
            lapply(matrices, as.data.frame), outcome = "group", all_rows = TRUE,
            sample_sheet = lapply(paste0(0:1, ".sheet"), read.csv, stringsAsFactors = TRUE))
        write.csv(as.data.frame(result$to_lists()), "found.csv")
    """)
    monkeypatch.setitem(os.environ, "RETICULATE_PYTHON", sys.executable)
    rscript("run.R", cwd=tmp_path)
    found, expected = pl.read_csv(tmp_path / "found.csv").sort("id"), table_of(compare(labs))
    assert found["id"].equals(expected["id"])
    np.testing.assert_allclose(found["p_value"], expected["p_value"])


@pytest.mark.parametrize(
    ("folder", "files", "flags", "reference", "discoveries"),
    [
        (
            "heart",
            "cleveland hungarian switzerland va",
            "--outcome disease --adjust-for age --adjust-for sex",
            "pooled_glm.csv",
            13,
        ),
        (
            "breast",
            "rotterdam gbsg",
            "--outcome event --time time --adjust-for age",
            "pooled_coxph.csv",
            6,
        ),
    ],
)
def test_real_cohorts(real_data, tmp_path, folder, files, flags, reference, discoveries):
    words = [*(f"{name}.csv" for name in files.split()), *flags.split(), "--alpha", 0.05]
    output = tmp_path / "all.csv"
    done = cli("run", *words, "--all-rows", "--output", output, cwd=real_data / folder)
    assert done.stdout.startswith(f"{discoveries} discoveries")
    theirs = pl.read_csv(real_data / folder / reference).rename({"p_likelihood_ratio": "p"})
    both = pl.read_csv(output).join(
        theirs.rename(lambda n: f"r_{n}"), left_on="id", right_on="r_id"
    )
    assert len(both) == len(theirs) and (both["n"] == both["r_n"]).all()
    assert_same_estimates(both)


def test_real_proteins(real_data, tmp_path):
    folder, output = real_data / "ecoli", tmp_path / "all.csv"
    sheets = each("--sample-sheet", sorted(folder.glob("*.sheet.tsv")))
    flags = ["--outcome", "condition", "--transform", "log2", "--alpha", 0.05, "--all-rows"]
    done = cli("run", *sorted(folder.glob("lab_?.tsv.gz")), *sheets, *flags, "--output", output)
    assert done.stdout.startswith("2,386 discoveries among 3,039")
    both = pl.read_csv(output).join(pl.read_csv(folder / "pooled_limma.csv.gz"), on="id")
    assert len(both) == 3039
    np.testing.assert_allclose(both["effect"], both["logFC"], rtol=1e-6)
    np.testing.assert_allclose(both["p_value"], both["P.Value"], rtol=1e-6)
