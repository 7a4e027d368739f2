"""What a GWAS's result hands on: loci, frequencies, each cohort's influence, and GWAS-SSF."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import polars as pl
import pytest

import starfdr
from benchmarks.cohorts import cohorts
from starfdr_common.base import limits
from starfdr_common.kinds.effects.stats.loci import loci_of
from support import fails, run
from support.effects import by_id, pool
from support.processes import cli, cli_json

DATA = cohorts(np.random.default_rng(0), 4000, signals=0.03)


def serve(sites, folder, **keys):
    for name, table in DATA.items():
        table.write_csv(folder / f"{name}.csv")
    return sites.start(
        **{
            name: {
                dataset: {"file": f"{name}.csv", "allow": ["effects"]} | own | keys.get(name, {})
                for dataset, own in (("d", {}), ("common", {"min_maf": 0.2}))
            }
            for name in DATA
        }
    )


def test_a_locus_is_what_lies_near_its_lead_on_one_chromosome():
    places = [
        (1, 1000),
        (1, 1500),
        (2, 1000),
        (1, 1501),
        (0, 0),
        (1, 1900),
        (1, 3),
        (2, 2**32 - 1),
        (3, 1),
    ]
    loci, leads = loci_of(*np.array(places, dtype=np.uint32).T, 500)
    assert loci.tolist() == [1, 1, 2, 3, 0, 3, 4, 5, 6]
    assert leads.tolist() == [1, 0, 1, 1, 0, 0, 1, 1, 1]


def test_the_table_has_places_frequencies_and_loci():
    result = pool(DATA, all_rows=True)
    weights = pl.col("SE") ** -2
    rows = pl.concat(DATA.values()).group_by("SNP", "CHR", "BP")
    rows = rows.agg(((pl.col("EAF") * weights).sum() / weights.sum()).alias("EAF"))
    assert by_id(result, "frequency") == pytest.approx(dict(rows["SNP", "EAF"].iter_rows()))
    assert by_id(result, "position") == dict(rows["SNP", "BP"].iter_rows())
    assert by_id(result, "chromosome") == {s: str(c) for s, c in rows["SNP", "CHR"].iter_rows()}
    loci, found = result.table["locus"], result.discoveries
    assert loci[:found].all() and not loci[found:].any()
    assert result.table["lead"].sum() == result.loci == loci.max() < found
    assert pool(DATA, locus_kb=0).loci == found and pool(DATA, locus_kb=10**6).loci <= 22


@pytest.mark.parametrize("model", ["fixed", "random", "stouffer"])
def test_leaving_one_out_is_the_run_without_that_site(model):
    result = pool(DATA, model=model, leave_one_out=True)
    for site in result.site_rows:
        others = pool(
            {n: own for n, own in DATA.items() if n != site.name}, model=model, all_rows=True
        )
        for ours, theirs in (("p_without", "p_value"), ("effect_without", "effect")):
            expected = [by_id(others, theirs).get(snp, np.nan) for snp in result.ids[:30]]
            np.testing.assert_allclose(result.table[f"{site.name}:{ours}"][:30], expected)
        staying = np.count_nonzero(result.table[f"{site.name}:p_without"] <= result.threshold)
        assert site.needed_for == result.discoveries - staying > 0


def test_leaving_one_out_shows_no_site_that_keeps_its_values(sites, tmp_path):
    result = serve(sites, tmp_path, c1={"share_discoveries": True}).run("d", leave_one_out=True)
    assert {name.split(":")[0] for name in result.table if ":" in name} == {"c1"}
    expected = pool(DATA, leave_one_out=True).site_rows
    assert [site.needed_for for site in result.site_rows] == [one.needed_for for one in expected]


def test_a_long_table_comes_from_a_center_in_pages(sites, tmp_path, monkeypatch):
    serve(sites, tmp_path, c1={"share_discoveries": True, "keep": "BP"})
    expected = dict(sites.run("d", all_rows=True).table)
    monkeypatch.setattr(limits, "PAGE_BYTES", 100_000)
    result = sites.run("d", all_rows=True)
    assert len(list(result.shared.pages())) > 3
    for table in (result.table, sites.client.get_run(result.run_id).table):
        np.testing.assert_equal(dict(table), expected)
    with closing(sqlite3.connect(tmp_path / "center/runs.sqlite")) as db, db:
        db.execute("UPDATE pages SET crc32 = 1 WHERE number = 2")
    with fails("run-failed", "Page 2", "backup"):
        sites.client.get_run(result.run_id)


def test_a_repeated_dataset_runs_each_into_its_own_files(sites, tmp_path):
    words = ["run", "--center", serve(sites, tmp_path).center.address, "--timeout", 600]
    words += ["--dataset", "d", "--dataset", "common", "--output", tmp_path / "found.tsv.gz"]
    results = cli_json(*words)
    assert [one["dataset"] for one in results] == ["d", "common"]
    for result, options in zip(results, ({}, {"min_maf": 0.2}), strict=True):
        written = pl.read_csv(tmp_path / f"found.{result['dataset']}.tsv.gz", separator="\t")
        assert written["id"].to_list() == pool(DATA, **options).ids
    done = cli("run", "--dataset", "typo", *words[1:], code=2)
    assert done.stdout.count(" discoveries among ") == 2 and "The dataset 'typo'" in done.stderr


def for_the_catalog():
    """Cohorts with X as 23, a p-value that no float holds, and rows that GWAS-SSF cannot have."""
    last = DATA["c0"][-5:].with_columns(
        CHR=pl.Series([23, 26, 0, 5, 6]),
        BP=pl.Series([9] * 5),
        SNP=pl.Series(["on X", "rs77777", "nowhere", "symbols", "no frequency"]),
        A1=pl.Series(list("AAAIA")),
        A2=pl.Series(list("GGGDG")),
        EAF=pl.Series([0.1, 0.1, 0.1, 0.1, None]),
        BETA=pl.col("SE") * 50,
    )
    return DATA | {"c0": pl.concat([DATA["c0"], last])}


def test_gwas_ssf_has_every_variant_along_the_genome(tmp_path):
    with pytest.warns(match="leaves out 3 variants"):
        result = starfdr.run(for_the_catalog(), output=tmp_path / "a.tsv", layout="gwas-ssf")
    rows = pl.read_csv(tmp_path / "a.tsv", separator="\t", schema_overrides={"p_value": pl.String})
    assert " ".join(rows.columns) == (
        "chromosome base_pair_location effect_allele other_allele beta standard_error "
        "effect_allele_frequency p_value rsid n"
    )
    assert rows.equals(rows.sort("chromosome", "base_pair_location"))
    assert rows["chromosome", "rsid"][-2:].rows() == [(23, "#NA"), (25, "rs77777")]
    assert rows["p_value"][-1].endswith("e-545") and len(rows) == result.hypotheses - 3
    effects = by_id(result, "effect")
    assert rows["beta"][:-2].to_list() == [effects[snp] for snp in rows["rsid"][:-2]]


@pytest.mark.gwas_ssf
def test_the_catalogs_validator_takes_it(tmp_path):
    if not (program := shutil.which(os.environ.get("STARFDR_GWAS_SSF", "gwas-ssf"))):
        pytest.skip("gwas-sumstats-tools is not installed")

    def validated(path):
        words = [program, "validate", "--min-rows", "1000", path]
        return subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)

    result = pool(for_the_catalog(), all_rows=True)
    result.write_csv(tmp_path / "good.tsv.gz", layout="gwas-ssf")
    result.write_csv(tmp_path / "plain.tsv.gz")
    assert (done := validated("good.tsv.gz")).returncode == 0, done.stdout + done.stderr
    assert validated("plain.tsv.gz").returncode


def test_what_gwas_ssf_cannot_hold_is_refused(tmp_path):
    path = tmp_path / "a.tsv"
    for options in ({}, {"output": tmp_path / "a.csv"}, {"output": path, "method": "exact-bh"}):
        with fails("bad-option", "--layout"):
            run(DATA, layout="gwas-ssf", **options)
    with fails("bad-option", "--all-rows"):
        pool(DATA).write_csv(path, layout="gwas-ssf")
    with fails("bad-option", "positions"):
        pool(DATA["c0"].drop("BP"), all_rows=True).write_csv(path, layout="gwas-ssf")
    assert not path.exists()


def test_the_report_has_the_loci_and_the_checks(tmp_path):
    result = pool({"<i>": DATA["c0"], "c1": DATA["c1"]})
    result.write_report(tmp_path / "named.html")
    result.write_report(tmp_path / "plain.html", ids=False)
    named, plain = ((tmp_path / f"{name}.html").read_text() for name in ("named", "plain"))
    for title in ("Loci", "QQ plot", "Allele frequencies", "Standard errors by sample size"):
        assert f"<h2>{title}</h2>" in named and (f"<h2>{title}</h2>" in plain) == (title != "Loci")
    assert f"λ is {result.inflation:.2f}" in named and "and not over loci" in named
    assert "<i>" not in named and f"{result.table['position'][0]:,}" not in plain


def test_forest_plots_show_different_loci(tmp_path):
    strong = pl.when(pl.col("SNP").is_in(["rs10", "rs11", "rs12"])).then(30 * pl.col("SE"))
    result = pool({n: own.with_columns(BETA=strong.otherwise("BETA")) for n, own in DATA.items()})
    result.write_report(tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert [f"<strong>{snp}," in page for snp in result.ids[:4]] == [True, False, False, True]


@pytest.mark.parametrize("top", [64.1, 101, 700, 54_321])
def test_an_axis_that_bends_has_a_tick_beyond_its_highest_point(top):
    from matplotlib.figure import Figure

    from starfdr_common.kinds.effects.report.charts import scale_heights

    scale_heights(axes := Figure().subplots(), top)
    ticks = axes.get_yticks().tolist()
    assert {0, 10} < set(ticks) and ticks[-2] < top <= ticks[-1] <= axes.get_ylim()[1]
