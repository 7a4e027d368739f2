"""The files of GWAS tools: their quirks, their layouts, and the filters at a site."""

import gzip
import json
import math
import shlex

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

from benchmarks.cohorts import cohorts
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.v1.study_pb2 import CHANGE_CHANGED
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.policy.declared_rules import SiteRules
from starfdr_node.studies.marks import Marks
from support import ROOT, fails, run
from support.effects import by_id, pool
from support.processes import cli, cli_json

FOLDER = ROOT / "tests/data/gwas"
CASES = list(map(json.loads, (FOLDER / "cases.jsonl").read_text().splitlines()))
DATA = cohorts(np.random.default_rng(0), 3000, signals=0.02)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["args"].split()[0])
def test_a_case(case, tmp_path):
    words = ["run", "--alpha", 0.05, *shlex.split(case["args"])]
    if "stops" in case:
        assert case["stops"] in cli(*words, code=2, cwd=FOLDER).stderr
        fixes = {"units": ["--model", "stouffer"], "standard error": ["--model", "stouffer"]}
        words += fixes.get(case["stops"], [case["stops"]])
    whole = ["--all-rows"] if "strongest" in case else []
    result = cli_json(*words, *whole, "--output", tmp_path / "found.csv", cwd=FOLDER)
    assert not result["doubts"] and result["discoveries"] <= case.get("at_most", math.inf)
    for count in case.keys() & {"hypotheses", "discoveries"}:
        assert result[count] == case[count]
    if whole:
        smallest = pl.read_csv(tmp_path / "found.csv")["p_value"].min()
        assert smallest == pytest.approx(case["strongest"], rel=0.05, abs=0)


def first_row(source, **options):
    table = pool(source, all_rows=True, **options).table
    at = int(np.argmin(table["position"])) if "position" in table else table["id"].index("v1")
    return {name: cells[at] for name, cells in table.items()}


@pytest.mark.parametrize(
    ("name", "alleles", "effect", "se", "frequency", "n"),
    [
        ("daner", "AG", math.log(1.03), 0.02, 0.3, 266),
        ("finngen", "AG", 0.033, 0.02, 0.3, 0),
        ("gwama_in", "AG", math.log(1.1), math.log(1.15 / 1.05) / 3.92, 0.3, 5000),
        ("gwama_out", "AG", 0.033, 0.02, 0.3, 500),
        ("mtag", "AG", 0.12, 0.02, 0.3, 500),
        ("regenie_htp", "GA", -1.01, 3.03, 0.00011, 1980),
        ("rvtests", "GA", 0.033, 0.02, 0.3, 500),
        ("snptest", "GA", 0.033, 0.02, 0, 500),
    ],
)
def test_a_tools_header(name, alleles, effect, se, frequency, n):
    row = first_row(FOLDER / f"headers/{name}.tsv")
    assert row["effect_allele"] + row["other_allele"] == alleles
    found = row["effect"], row["se"], row.get("frequency", 0), row.get("n", 0)
    assert found == pytest.approx((effect, se, frequency, n), rel=1e-3)


VCF = '##fileformat=VCFv4.2\n##FORMAT=<ID=ES,Number=A,Type=Float,Description="Effect, of ALT">\n'
VCF += "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT trait"
LAYOUTS = {
    "GWAS-VCF": (
        f"{VCF}\n1 100 v1 A G . PASS AF=0.2 ES:SE:LP:AF:SS:ID 0.3:0.1:2.5687:0.2:500:v1\n"
        "1 200 . A C . PASS . ES:LP:SE 0.1:0.4985:0.1"
    ),
    "GWAS-VCF of cases": f"{VCF}\n1 100 v1 A G . . . NS:NC:ES:SE:AF 2000:133.9746:0.3:0.1:0.2",
    "fastGWA": "CHR SNP POS A1 A2 N AF1 BETA SE P\n1 v1 100 G A 500 0.2 0.3 0.1 0.0027",
    "fastGWA-GLMM": (
        "CHR SNP POS A1 A2 N AF1 T SE_T P_noSPA BETA SE P CONVERGE\n"
        "1 v0 50 G A 500 0.2 90 10 1e-19 0.9 0.1 1e-19 0\n"
        "1 v1 100 G A 500 0.2 30 10 0.0027 0.3 0.1 0.0027 1"
    ),
    "GEMMA": "chr rs ps n_obs allele1 allele0 af beta se p_wald\n1 v1 9 500 G A 0.2 0.3 0.1 0.0027",
    "GCTA": "SNP A1 A2 freq b se p N\nv1 G A 0.2 0.3 0.1 0.0027 500",
    "SNPTEST": (
        "# Analysis: a test\nrsid chromosome position alleleA alleleB all_AA all_AB all_BB "
        "all_total all_maf frequentist_add_pvalue frequentist_add_beta_1 frequentist_add_se_1\n"
        "v1 01 100 A G 320 160 20 500 0.2 0.0027 0.3 0.1"
    ),
    "rvtests, of cases": (
        "CHROM POS REF ALT N_INFORMATIVE AF N_REF N_HET N_ALT U_STAT SQRT_V_STAT ALT_EFFSIZE "
        "PVALUE\n1 100 A G 500 0.2:0.3:0.1 320:120:200 160:115:45 20:15:5 30 10 0.3 0.0027"
    ),
    "REGENIE's HTP, linear": (
        "Name Chr Pos Ref Alt Model Effect LCI_Effect UCI_Effect Pval AAF Num_Cases "
        "Num_Controls Info\n"
        "v1 1 100 A G ADD-WGR-LR 0.3 0.104 0.496 0.0027 0.2 500 NA REGENIE_SE=0.1;MAC=200"
    ),
    "GWAMA, of ratios": (
        "rs_number reference_allele other_allele eaf OR OR_se OR_95L OR_95U z p-value n_samples\n"
        "v1 G A 0.2 1.349859 0.1226 1.109600 1.642140 3 0.0027 500"
    ),
    "daner, of a cohort": (
        "CHR SNP BP A1 A2 FRQ_A_250 FRQ_U_250 INFO OR SE P ngt\n"
        "1 v1 100 G A 0.25 0.2 0.9 1.349859 0.1 0.0027 0"
    ),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=list(LAYOUTS))
def test_a_layout(text, tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(text.replace(" ", "\t").encode() + b"\n"))
    row = first_row(path, model="fixed")
    assert row["effect_allele"] + row["other_allele"] == "GA"
    found = row["effect"], row["se"], row["frequency"], row["n"]
    assert found == pytest.approx((0.3, 0.1, 0.2, 500), rel=1e-3)


def test_a_vcf_needs_no_flag_and_one_trait(tmp_path):
    (path := tmp_path / "a.vcf").write_text(LAYOUTS["GWAS-VCF"].replace(" ", "\t") + "\n")
    assert (run(path).method, run(path).hypotheses) == ("meta-analysis", 2)
    path.write_text(f"{VCF} other\n1 1 . A G . . . ES:SE 1:1 2:1\n".replace(" ", "\t"))
    with fails("which-column", "2 traits", "bcftools"):
        run(path)


def test_plinks_count_of_studies_is_no_sample_size(tmp_path):
    lines = "CHR BP SNP A1 A2 N P P(R) OR OR(R) Q I\n1 100 v1 G ? 3 0.0027 0.01 1.3 1.3 0.5 0\n"
    (path := tmp_path / "plink.meta").write_text(lines)
    assert "n" not in first_row(path) and first_row(path, n=900)["n"] == 900


def test_firths_rows_get_the_standard_error_of_their_test():
    result = pool(path := FOLDER / "firth_a.regenie", all_rows=True)
    tests = dict(pl.read_csv(path, separator=" ")["ID", "LOG10P"].iter_rows())
    assert {name: -p for name, p in by_id(result, "log10_p").items()} == pytest.approx(
        tests, rel=0.02, abs=0.02
    )


@pytest.mark.parametrize(("column", "value"), [("SE", -9), ("P", 7), ("P", -1)])
def test_a_few_impossible_rows_are_left_out_and_many_are_refused(column, value):
    table = DATA["c0"].with_columns(P=2 * ndtr(-(DATA["c0"]["BETA"] / DATA["c0"]["SE"]).abs()))

    def with_bad(count):
        return table.with_columns(table[column].clone().scatter(range(count), value))

    result = pool(with_bad(3))
    assert result.site_rows[0].left_out == {"impossible": 3} and result.ids == pool(table[3:]).ids
    for source, options in ((with_bad(100), {}), (with_bad(3), {"missing": "error"})):
        with fails("bad-value", "row 1,"):
            pool(source, **options)


def test_the_filters_leave_rows_out_at_their_site_and_count_them():
    quality = pl.when(pl.col("BP") % 7 > 0).then(pl.col("BP") % 100 / 100)
    data = {name: own.with_columns(INFO=quality) for name, own in DATA.items()}
    minor = pl.min_horizontal("EAF", 1 - pl.col("EAF"))
    for option, limit, kept in (
        ("min_info", 0.3, pl.col("INFO").fill_null(1) >= 0.3),
        ("min_maf", 0.1, minor >= 0.1),
        ("min_mac", 900, (2 * pl.col("N") * minor).round(1) >= 900),
    ):
        result = run(data, **{option: limit})
        by_hand = {name: own.filter(kept) for name, own in data.items()}
        assert by_id(result, "z") == by_id(pool(by_hand), "z") and not result.warnings
        dropped = len(data["c0"]) - len(by_hand["c0"])
        assert result.site_rows[0].left_out == {option.replace("min_", "low-"): dropped}


def test_the_count_of_an_allele_goes_by_all_subjects_and_not_by_their_effective_number():
    table = DATA["c0"].drop("N").with_columns(N_CASE=100, N_CONTROL=9900, EAF=0.001)
    assert pool(table, min_mac=20).hypotheses == len(table)
    with fails("too-little-data", "below --min-mac"):
        pool(table, min_mac=21)


@pytest.mark.parametrize(
    ("options", "dropped", "code", "words"),
    [
        ({"min_info": 0.8}, [], "which-column", "--info"),
        ({"min_info": 0.8, "info": "R2"}, [], "which-column", "'R2'"),
        ({"min_maf": 0.01}, ["EAF"], "which-column", "--frequency"),
        ({"min_mac": 5}, ["N"], "which-column", "--n"),
        ({"min_maf": 5}, [], "bad-option", "at most 0.5"),
        ({"min_info": "nan"}, [], "bad-option", "above 0"),
    ],
)
def test_a_filter_that_cannot_be_applied_is_refused(options, dropped, code, words):
    with fails(code, words):
        pool(DATA["c0"].drop(dropped), **options)


def in_folders(root):
    for name, table in DATA.items():
        (root / name).mkdir()
        (root / name / "run.log").write_text("It has finished.\n")
        for (chromosome,), part in table.group_by("CHR"):
            part.write_csv(root / name / f"chr{chromosome}.tsv", separator="\t")
    return [root / name for name in DATA]


def test_a_folder_is_one_site(tmp_path):
    folders = in_folders(tmp_path)
    result, expected = pool(folders), pool(DATA)
    assert by_id(result, "z") == by_id(expected, "z") and result.site_rows == expected.site_rows
    as_sites = pool(sorted(tmp_path.glob("*/chr[12].tsv")))
    assert [notice.code for notice in as_sites.notices] == ["by-chromosome"]
    with fails("cannot-write", "would overwrite"):
        pool(folders, output=folders[0] / "chr1.tsv")


def test_a_fault_in_a_folder_names_its_file(tmp_path):
    folder, *_ = in_folders(tmp_path)
    with fails("unknown-format", "each one's folder"):
        pool(tmp_path)
    lines = (folder / "chr7.tsv").read_text().splitlines()
    (folder / "chr7.tsv").write_text("\n".join([*lines[:4], lines[4].replace("\t4000", "\tmany")]))
    with fails("bad-value", "chr7.tsv, line 5, column 'N'"):
        pool(folder)
    (folder / "chr7.tsv").write_text("gene,p\ng1,0.1\n")
    with fails("which-column", "chr7.tsv", "parts of one table"):
        pool(folder)
    (sites := tmp_path / "sites").mkdir()
    with fails("too-little-data", "without tables"):
        pool(sites)
    for name, table in DATA.items():
        table.write_csv(sites / f"{name}.csv")
    with fails("unmatched-ids", "give the files themselves"):
        pool(sites)


def test_a_sealed_folder_is_known_again_by_each_of_its_files(tmp_path):
    def marks(source):
        return Marks.of(DatasetConfig(source, None, ReadOptions(), SiteRules().policy(), {}), [])

    folder, other, _ = in_folders(tmp_path)
    before = marks(folder)
    assert before.overlaps(marks(folder / "chr7.tsv")) and not before.overlaps(marks(other))
    (folder / "chr9.tsv").unlink()
    assert marks(folder).change_since(before) == CHANGE_CHANGED and marks(folder).overlaps(before)


def test_a_running_site_follows_its_folder(sites, tmp_path):
    (root := tmp_path / "data").mkdir()
    keys = {"allow": ["effects"], "min_maf": 0.05}
    sites.start(**{one.name: {"d": {"file": str(one), **keys}} for one in in_folders(root)})
    assert by_id(sites.run("d"), "z") == by_id(pool(DATA, min_maf=0.05), "z")
    (root / "c1/chr3.tsv").unlink()
    fewer = DATA | {"c1": DATA["c1"].filter(pl.col("CHR") != 3)}
    assert by_id(sites.run("d"), "z") == by_id(pool(fewer, min_maf=0.05), "z")
