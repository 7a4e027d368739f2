"""Which columns are read as p-values, and what a file's quirks mean."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.p_values.columns import p_value_names
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import ROOT, run, run_anyway
from support.processes import cli, cli_json, rows_of

FOLDER = ROOT / "tests/data/field-inputs"
SMALL = [1e-9, 0.4, 1e-5, 0.8]
UNIFORM = np.random.default_rng(0).random(2000)


def values_of(data, **options):
    (dataset,) = read(data, ReadOptions(**options))
    assert dataset.kind.name == "p-values"
    return dataset.values.tolist()


def own_table(name):
    layout = {"edger.tsv": {"sep": "\t"}, "limma.csv": {"sep": ";", "decimal": ","}}
    return pd.read_csv(FOLDER / name, index_col=0, **layout.get(name, {}))


TOOLS = [("deseq2.csv", "padj"), ("edger.tsv", "FDR"), ("limma.csv", "adj.P.Val")]


@pytest.mark.parametrize(("name", "adjusted"), TOOLS)
def test_a_tools_file_gives_the_tools_own_rows_and_q_values_that_round_its_own_up(
    name, adjusted, tmp_path
):
    cli("run", FOLDER / name, "--alpha", 0.05, "--q-values", "--output", tmp_path / "found.csv")
    own = own_table(name)[adjusted]
    found = {row["id"]: float(row["q_value"]) for row in rows_of(tmp_path / "found.csv")}
    grid = np.array([1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50]) / 1000
    assert found == {gene: grid[grid >= q][0] for gene, q in own[own <= 0.05].items()}
    assert run([own_table(name)], alpha=0.05).nodes[0].ids == list(found)


@pytest.mark.parametrize(("name", "adjusted"), TOOLS)
@pytest.mark.parametrize("rows", [3, 10, 150])
def test_a_tools_top_rows_give_its_own_answer_or_stop(name, adjusted, rows):
    top = own_table(name).nsmallest(rows, adjusted)
    result = run_anyway([top], alpha=0.05)
    if result.in_doubt:
        assert result.doubts == ["filtered"] and rows == 3
    else:
        assert set(result.nodes[0].ids) == set(top.index[top[adjusted] <= 0.05])
        assert result.nodes[0].size == pytest.approx(own_table(name)[adjusted].count(), abs=1)


def test_a_random_part_of_a_tools_table_is_not_doubted():
    assert run([own_table("limma.csv").sample(100, random_state=0)]).doubts == []


@pytest.mark.parametrize("cut", [1e-2, 0.05, 0.5, 0.85])
def test_a_table_that_was_cut_or_blanked_at_some_p_is_doubted(cut):
    kept = np.less(UNIFORM, cut)
    for values in (UNIFORM[kept], np.where(kept, UNIFORM, np.nan)):
        result = run_anyway([values, UNIFORM], p_value=1)
        assert result.in_doubt and "At '1': the large p-values are missing" in result.warnings[-1]


def test_short_lists_of_top_hits_are_doubted_together():
    tops = [np.sort(own)[:9] for own in UNIFORM.reshape(4, -1)]
    assert run_anyway(tops[:1], p_value=1).doubts == [] and run_anyway(tops, p_value=1).doubts == [
        "filtered"
    ]


def test_p_values_are_raised_only_where_rounding_could_have_made_zeros():
    of_permutations = (np.floor(1000 * UNIFORM) / 999).round(8)
    for values in (UNIFORM.round(2), UNIFORM.round(3), of_permutations):
        result = run([values], p_value=1)
        assert (values == 0).any() and result.discoveries == 0 and not result.in_doubt
        assert "raised by one step" in result.warnings[0]
    mostly_signals = np.r_[np.zeros(1000), UNIFORM.round(3)]
    fine = np.r_[0, UNIFORM], np.r_[0, 5e-324, UNIFORM], np.r_[0, UNIFORM.round(8)]
    for values in (*fine, UNIFORM.round(3).clip(0.001), mostly_signals):
        assert run([values], p_value=1).warnings == []


def test_the_method_takes_a_column_unasked_only_where_it_is_plain_which():
    def taken(**columns):
        return run([pl.DataFrame(columns)], method="exact-bh").column

    assert taken(**{"P_HWE": SMALL, "Pr(>|z|)": SMALL}) == "Pr(>|z|)"
    assert taken(**{"statistic": SMALL, "p.value": SMALL}) == "p.value"
    assert taken(**{"": [1, 2, 3, 4], "x": SMALL}) == "x"
    with pytest.raises(starfdr.InputError, match=r"give --p-value P_HWE or p_wald\."):
        taken(P_HWE=SMALL, p_wald=SMALL)
    with pytest.raises(starfdr.InputError, match=r"give --p-value P_HWE\."):
        taken(P_HWE=SMALL, FDR=SMALL)


@pytest.mark.parametrize("name", ["p_log10_dose", "log10_titer_pvalue", "log10(dose) p-value"])
def test_the_p_values_of_a_logarithm_are_not_converted(name):
    assert values_of(pl.DataFrame({name: SMALL}), p_value=name) == SMALL


def test_p_values_under_the_name_of_logarithms_are_refused():
    with pytest.raises(starfdr.InputError, match="all lie from 0 to 1"):
        values_of(pl.DataFrame({"dose_log10_p": UNIFORM}), p_value="dose_log10_p")


def test_the_flag_says_what_an_array_holds():
    assert values_of([2.0, 0.0], p_value="LOG10P") == [0.01, 1]
    with pytest.raises(starfdr.InputError, match="adjusted"):
        values_of(SMALL, p_value="padj")


def test_a_flag_or_a_column_w_reads_a_tools_file_as_before():
    assert run(FOLDER / "deseq2.csv", column="stat").method == "exact-bc"
    table = own_table("limma.csv")
    assert run([table.assign(W=table["t"])]).method == "exact-bc"


def test_deseq2s_filter_holds_under_the_flag_too_and_is_no_missing_value():
    result = run(FOLDER / "deseq2.csv", p_value="pvalue", missing="error", alpha=0.05)
    assert (result.discoveries, result.nodes[0].size) == (40, 545)


@pytest.mark.parametrize("options", [{"method": "exact-bh"}, {"p_value": 1}])
def test_a_bare_list_needs_the_method_or_the_flag(options, write, tmp_path):
    np.save(tmp_path / "a.npy", SMALL)
    lines = "".join(f"{p}\n" for p in SMALL)
    files = tmp_path / "a.npy", write(lines), write("x\n" + lines, "named.csv")
    lists = (
        SMALL,
        np.float32(SMALL),
        list(map(str, SMALL)),
        pd.Series(SMALL, name="P"),
        np.c_[SMALL],
    )
    for data in (*files, *lists):
        assert run([data], **options).nodes[0].selected.tolist() == [0, 2]


def test_without_either_the_answer_or_the_refusal_names_the_flag(write):
    assert "give --p-value COLUMN" in run_anyway([UNIFORM]).warnings[0]
    for text in ("gene,P.raw\na,0.1\nb,0.7\n", "gene,size,P.raw\na,1,0.1\nb,-2,0.7\n"):
        with pytest.raises(starfdr.InputError, match=r"give --p-value P\.raw"):
            run(write(text))
        assert run(write(text), method="exact-bh", alpha=0.2).nodes[0].ids == ["a"]


def test_missing_values_are_no_tests_and_rows_keep_their_numbers():
    result = run([[np.nan, 0.04, None, 0.5, -np.nan]], p_value=1, alpha=0.08)
    (node,) = result.nodes
    assert (node.size, node.ids, node.selected.tolist()) == (2, ["2"], [1])
    assert "3 missing values left out" in result.warnings[0]
    with pytest.raises(starfdr.InputError, match="row 1: the value is missing"):
        run([[np.nan, 0.04]], p_value=1, missing="error")


def test_bounds_count_as_their_safe_end(write):
    cells = ["<0.001", "< 2.2e-16", "<.01", "<=0.02", "≤0.03", ">0.99", "> .05", "0.2"]
    expected = [0.001, 2.2e-16, 0.01, 0.02, 0.03, 1, 1, 0.2]
    rows = "".join(f"g{at};{cell}\n" for at, cell in enumerate(cells))
    for text in (rows, rows.replace(".", ","), rows.replace(";", ",")):
        path = write(f"gene{text[2]}p\n{text}")
        assert values_of(path, p_value="p") == expected
    assert values_of(write("p\n" + "\n".join(cells)), p_value="p") == expected
    assert values_of(write("\n".join(cells)), p_value=1) == expected


LOGS = "LOG10P LOG10_P NEG_LOG10_P neg_log_10_p_value neglog10_pval_EUR mlogp mlog10p LP -log10(p)"


@pytest.mark.parametrize("name", [*LOGS.split(), "negLog10Pvalue", "pvalue_mlog", "p_log10"])
def test_logarithms_are_converted_whatever_their_sign(name):
    for sign in (1, -1):
        table = pl.DataFrame({"n": 1, name: sign * np.array([2, 0, 400, np.inf])})
        assert values_of(table, p_value=name) == [0.01, 1, 0, 0]


ADJUSTED = "padj adj.P.Val FDR FWER qvalue q.value q p.adjust p_val_adj pvals_adj FDR_BH BONF lfdr"
RAW = "p P PValue P.Value p_val pval UNADJ p_unadjusted p-unc uncorrected_p P_BOLT_LMM logrank_p"


def test_names_tell_adjusted_p_values_from_raw_ones():
    adjusted = [*ADJUSTED.split(), "AdjustedPValue", "Adjusted P-value", "-log10(padj)", "p_holm"]
    adjusted += ["pFDR", "pBH", "pbonf", "BHp", "p-corr", "p.BY"]
    assert [name for name in adjusted if not p_value_names.named_as_adjusted(name)] == []
    raw = [*RAW.split(), "Pr(>|t|)", "p by age", "log-rank p", "logistic p", "p_logit", "Q_pval"]
    raw += ["P_not_adjusted", "non_adjusted_p", "logFC p-value", "corr_p"]
    assert [name for name in raw if p_value_names.named_as_adjusted(name)] == []
    assert [name for name in raw if p_value_names.named_as_log(name)] == []


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("p\n0.1\n1.2\n", {}, r"row 2 \(line 3\).*from 0 to 1"),
        ("p\n0.1\n-9\n", {}, "write a missing value as NA"),
        ("p\n0.1\ninf\n", {}, "from 0 to 1"),
        ("p\n0.1\nlow\n0.2\n", {}, "'low' is not a number"),
        ("p\n0.1\n>5\n0.2\n", {}, "'>5' is not a number"),
        ("LOG10P\n2\n3\n-1\n", {"p_value": "LOG10P"}, "row 3.*one sign"),
        ("-log(p)\n0.2\n0.3\n", {"p_value": "-log(p)"}, "not of base 10 for certain"),
        ("FDR,p\n0.2,0.1\n", {"p_value": "FDR"}, "adjusted.*--p-value p\\."),
        ("a,b\n0.2,0.1\n", {}, "no column 'p'. Its columns are 'a', 'b'"),
        ("a,p\n0.2,0.1\n", {"column": "a"}, "and --p-value for p-values"),
    ],
)
def test_bad_input_names_its_cause(write, text, options, cause):
    with pytest.raises(starfdr.InputError, match=cause):
        run(write(text), **{"p_value": "p"} | options)


def test_an_array_of_signed_statistics_or_adjusted_values_is_refused():
    with pytest.raises(starfdr.InputError, match=r"Node '2': row 1.*are for exact-bc"):
        run([SMALL, [-1.5, 2.0]], method="exact-bh")
    with pytest.raises(starfdr.InputError, match="adjusted"):
        run([pd.Series(SMALL, name="padj")], method="exact-bh")


def test_each_file_takes_the_first_name_that_it_has(write):
    files = write("P,x\n0.001,0.9\n"), write("pval,P\n0.002,0.9\n", "b.csv")
    assert [row[2] for row in run(files, p_value=["pval", "P"]).rows()] == [0.001, 0.002]


def test_ids_come_from_a_column_of_distinct_text_and_splitting_keeps_them(write):
    path = write('"","chr","snp","p"\n1,X,rs1,0.001\n2,Y,rs2,NA\n3,Y,rs3,0.002\n4,X,rs4,0.7\n')
    rows = run(path, p_value="p", split_by="chr", keep="chr").rows()
    assert list(rows) == [("X", "rs1", 0.001, "none", "X"), ("Y", "rs3", 0.002, "none", "Y")]
    assert run(write("chr,p\nX,0.5\nX,0.001\n"), p_value="p").nodes[0].ids == ["2"]


def test_sites_with_the_same_ids_are_told_that_nothing_is_combined():
    tables = [pl.DataFrame({"gene": list("abcd"), "p": own}) for own in (SMALL, SMALL[::-1])]
    (warning,) = run(tables, p_value="p").warnings
    assert "does not combine their evidence" in warning


def test_inspect_counts_tests_and_not_signs():
    words = "inspect", FOLDER / "p_edges.csv", "--p-value", "pvalue"
    (facts,) = cli_json(*words)["nodes"]
    expected = {"statistics": 10, "left_out": 2, "at_most_0.05": 7, "zero": 2, "largest": 1}
    assert {key: facts[key] for key in expected} == expected and "positive" not in facts
    assert "DESeq2's p-values in 'pvalue'" in cli("inspect", FOLDER / "deseq2.csv").stdout


@pytest.mark.parametrize("ending", ["\t", "\t\t"])
def test_delimiters_at_the_ends_of_lines_shift_no_name_of_a_short_header(write, ending):
    path = write((FOLDER / "edger.tsv").read_text().replace("\n", f"{ending}\n"))
    assert run(path).nodes[0].ids == run(FOLDER / "edger.tsv").nodes[0].ids
    (signed,) = read(write(f"x\tW{ending}\ng1\t1\t20{ending}\ng2\t2\t-30{ending}\n"), ReadOptions())
    assert (signed.values.tolist(), signed.ids.to_list()) == ([20, -30], ["g1", "g2"])


def test_a_typo_in_the_first_row_does_not_hide_a_tools_header(write):
    text = (FOLDER / "edger.tsv").read_text().replace("gene402\t", "gene402\tabout ")
    assert run(write(text), alpha=0.05).discoveries == 28
