"""Filtered tables count the tests that are gone, and a typed table reads as a clean one."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from scipy import stats

from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import fails, run
from support.effects import pool
from support.tables import clinics, fitted


def results(seed, size=2000):
    rng = np.random.default_rng(seed)
    z = rng.normal(4.0 * (rng.random(size) < 0.05) * rng.choice([-1, 1], size))
    p, genes = 2 * stats.norm.sf(np.abs(z)), [f"g{seed}.{at}" for at in range(size)]
    columns = {"gene": genes, "logFC": z * rng.uniform(0.1, 0.3, size), "pvalue": p}
    adjusted = {"padj": stats.false_discovery_control(p), "p_val_adj": (p * size).clip(max=1)}
    return pl.DataFrame(columns | adjusted)


FILTERS = pl.col("pvalue") < 0.05, pl.col("padj") < 0.2, pl.col("logFC").abs() > 0.25


def found(sources, **options):
    result = run(sources, method="exact-bh", alpha=0.05, **options)
    assert not result.doubts
    return {name for node in result.nodes for name in node.ids}, sum(n.size for n in result.nodes)


@pytest.mark.parametrize("kept", FILTERS, ids=str)
@pytest.mark.parametrize("other", ["padj", "p_val_adj"])
def test_filtered_tables_are_tested_among_all_that_there_were(kept, other):
    whole = [results(seed) for seed in (0, 1)]
    blanked = [own.with_columns(pvalue=pl.when(kept).then("pvalue").otherwise(1)) for own in whole]
    expected = found([own.select("gene", "pvalue") for own in blanked])
    assert found([own.filter(kept).drop(other) for own in whole], keep="logFC") == expected


@pytest.mark.parametrize("kept", FILTERS, ids=str)
def test_a_filtered_table_stops_where_its_tests_cannot_be_counted_or_are_to_be_pooled(kept):
    top = results(0).filter(kept).drop("p_val_adj")
    with fails("filtered"):
        run(top.drop("padj"))
    with fails("filtered"):
        pool(top)


@pytest.mark.parametrize("name", ["cluster", "cell_type"])
@pytest.mark.parametrize("other", ["padj", "p_val_adj"])
def test_each_cluster_had_all_the_tests(name, other):
    each = [results(at).filter(FILTERS[2]).with_columns(pl.lit(at).alias(name)) for at in range(12)]
    for split_by in (None, name):
        assert found(pl.concat(each).drop(other), split_by=split_by)[1] == 12 * 2000


def test_whole_tables_are_left_as_they_are():
    stacked = pl.concat([results(0), results(1).with_columns(pl.col("pvalue", "padj") ** 0.1)])
    for whole in (stacked, results(0).sample(1200, seed=0)):
        assert found(whole.drop("p_val_adj"))[1] == len(whole)


def test_a_whole_table_of_ratios_is_not_filtered():
    ratios = results(0).select("gene", "pvalue", estimate=(pl.col("logFC") / 3).exp())
    assert found(ratios)[1] == 2000


def test_an_intercept_is_no_hypothesis():
    terms = {"term": ["(Intercept)", "age", "sex"], "statistic": [9, -4, 1]}
    assert found(pl.DataFrame(terms | {"p.value": [1e-19, 6e-5, 0.3]})) == ({"age"}, 2)


def values_of(text, tmp_path, **options):
    (tmp_path / "a.csv").write_text(text)
    (dataset,) = read(tmp_path / "a.csv", ReadOptions(**options))
    assert not dataset.doubts
    return dataset


@pytest.mark.parametrize(
    "typed",
    [
        *("2.5e-4***", "0.00025 *", "0.00025†", "2.5 × 10⁻⁴", "2.5x10-4", "2.5 x 10^-4"),
        *("2.5*10^(-4)", "2.5×10−4*", "<2.5 × 10⁻⁴", "p = 0.00025", "P<.00025"),
    ],
)
def test_a_p_value_as_a_journal_prints_it(tmp_path, typed):
    dataset = values_of(f"id,P\na,{typed}\nb,ns\nc,10⁻³\nd,0.5\n", tmp_path, p_value="P")
    assert dataset.values.tolist() == [2.5e-4, 1, 1e-3, 0.5]


@pytest.mark.parametrize("mark", [".", "N/A", "n/a", "?", "#NULL!", "NULL", "<NA>"])
def test_a_mark_for_missing(tmp_path, mark):
    dataset = values_of(f"id,P\na,{mark}\nb,0.5\n", tmp_path, p_value="P")
    assert np.isnan(dataset.values[0]) and dataset.values[1] == 0.5


CLEAN = "gene,W\n" + "".join(f"g{at},{(at - 4) * 1.25}\n" for at in range(12))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + "Total,22.5\n",
        CLEAN + ",22.5\n",
        CLEAN + "Overall (n=12),22.5\n",
        CLEAN + "Razem,22.5\n",
        CLEAN + ",\nMean,1.88\nSD,4.51\nMax,8.75\n",
        CLEAN.replace("W\n", "W\nGrand total,22.5\n"),
        CLEAN + "\nW is the knockoff statistic of each gene.\n",
        CLEAN + "Total,22.5\n*Adjusted,\nSource: Table 2,\n",
        CLEAN.replace("gene,W", "W,"),
    ],
)
def test_what_stands_around_the_data_is_left_out_and_named(tmp_path, text):
    dataset = values_of(text, tmp_path)
    assert dataset.values.tolist() == values_of(CLEAN, tmp_path).values.tolist()
    assert dataset.warnings


def test_rows_that_only_look_like_notes_or_totals_stay(tmp_path):
    text = "term,n,p\nAge,120,0.4\nSex,100,0.7\nWeight,140,0.2\nHistory of heart failure,,<0.001\n"
    assert values_of(text, tmp_path, p_value="p").values.tolist() == [0.4, 0.7, 0.2, 0.001]
    (path := tmp_path / "b.csv").write_text(text + "Total,120,0.0004\n")
    with fails("summary-row"):
        run(path, p_value="p")


def test_a_total_in_a_series_is_left_out():
    values = pd.Series({f"g{at}": (at - 4) * 1.25 for at in range(12)} | {"Total": 22.5})
    assert run([values], alpha=0.5).nodes[0].ids == run([values[:-1]], alpha=0.5).nodes[0].ids != []


@pytest.mark.parametrize("codes", [[-999], [-999, -998], [-999.9], [-99], [-9]], ids=str)
def test_a_code_among_large_values_stops_the_run(codes):
    table = clinics()[0]["s0"].to_pandas().eval("y = 3300 + 400 * y")
    table.loc[: len(codes) - 1, "y"] = codes
    with fails("missing-code", "'y'"):
        run(table, outcome="y")


def test_a_header_that_may_be_shifted_is_refused(tmp_path):
    with fails("ambiguous-file", "header"):
        values_of("size,W,\na,1,2.5\nb,7,-0.5\nc,3,1.5\n", tmp_path)


@pytest.mark.parametrize("code", ["-999", "9999"])
def test_a_code_for_missing_stops_any_kind_of_data_until_it_is_named(tmp_path, code):
    (path := tmp_path / "a.csv").write_text(f"{CLEAN}g12,{code}\n")
    for options in ({}, {"z": "W"}):
        with fails("missing-code", code, "--na"):
            run(path, **options)
        assert not run(path, **options, na=code).doubts
    assert run([[*range(-3, 9), int(code)]], na=code).nodes[0].size == 13


def test_sample_sizes_with_commas(tmp_path):
    (path := tmp_path / "a.tsv").write_text("id\tz\tN\na\t2.5\t1,687\nb\t-1.5\t1,687\n")
    assert pool(path).site_rows[0].n == pool([[2.5, -1.5]], z=1, n="1,687").site_rows[0].n == 1687
    with fails("bad-option", "without a comma"):
        pool([[2.5, -1.5], [1, 2]], z=1, n="120,450")


@pytest.mark.parametrize("write", ["write_dta", "write_sav", "write_xport"])
def test_the_file_of_a_statistics_package(tmp_path, write):
    table = clinics()[0]["s0"].to_pandas()
    table.loc[3, "x1"] = None
    getattr(pyreadstat, write)(table.assign(note="text"), path := tmp_path / "a")
    result = run(path, outcome="y", drop="note")
    assert result.ids == run(table, outcome="y").ids and result.site_rows[0].used == 149
    path.write_bytes(path.read_bytes()[:700])
    with fails("damaged-file"):
        run(path, outcome="y")


def test_spss_codes_for_missing_and_stata_files_from_pandas(tmp_path):
    table = clinics()[0]["s0"].to_pandas()
    expected = fitted(run(table[1:], outcome="y"))
    coded = pd.concat([table[:1].assign(y=-999.0), table[1:]])
    pyreadstat.write_sav(coded, tmp_path / "a.sav", missing_ranges={"y": [-999.0]})
    table[1:].to_stata(tmp_path / "a.dta", write_index=False)
    for name in ("a.sav", "a.dta"):
        assert [row[0] for row in fitted(run(tmp_path / name, outcome="y"))] == [
            row[0] for row in expected
        ]
