"""meta-analysis gives the pooled answer: that of the plain formulas, of METAL and of metafor."""

import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import starfdr
from starfdr_common.kinds.effects.stats.screening import SiteCells, bounds_of, cells_of
from starfdr_common.results import csv_file
from support import run
from support.effects import FILES, by_id, plain_answer, pool, studies
from support.processes import cli, rows_of

DATA = studies()
GLUCOSE = "DGI_three_regions.txt", "MAGIC_FUSION_Results.txt.gz", "magic_SARDINIA.tbl"


@pytest.mark.parametrize("model", ["fixed", "stouffer"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"adjust": "by"},
        {"adjust": "storey"},
        {"adjust": "storey", "alternative": "less", "alpha": 0.7},
        {"alternative": "greater"},
        {"p_below": 5e-8},
        {"p_below": 0.2},
        {"held_by": 3},
        {"genomic_control": True},
    ],
    ids=str,
)
def test_screening_loses_nothing_and_the_q_values_are_exact(model, options):
    result = pool(DATA, model=model, **options)
    expected = plain_answer(DATA, model=model, **options)
    assert "coarse values" in [entry.step for entry in result.round_costs] and len(expected) > 5
    found = by_id(result, "p_value" if "p_below" in options else "q_value")
    assert found == pytest.approx(expected, rel=1e-8, abs=0) and result.ids == list(found)
    whole = pool(DATA, model=model, all_rows=True, **options)
    assert (whole.ids, whole.threshold) == (result.ids, result.threshold)
    assert len(whole.table["id"]) == whole.hypotheses == result.hypotheses


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("at_least", [2, 3])
def test_replication_is_fishers_method_without_the_best_sites(at_least, alternative):
    data, options = studies(4, 300, signals=0.2), {"at_least": at_least, "alternative": alternative}
    expected = plain_answer(data, **options)
    assert by_id(pool(data, **options), "q_value") == pytest.approx(expected, rel=1e-8, abs=0)
    assert 5 < len(expected) < pool(data, alternative=alternative).discoveries


@pytest.mark.parametrize("seed", range(12))
def test_every_pooled_z_lies_within_its_bounds(seed):
    rng = np.random.default_rng(seed)
    shape, step, depth = (1 + seed % 6, 4000), rng.uniform(0.1, 3), seed % 4
    z = rng.standard_t(1 + seed % 3, shape)
    weights = np.exp(rng.normal(0, [0.1, 1, 30][seed % 3], shape))
    signs = rng.choice(np.int8([-1, 0, 1]), shape)
    signs[0] = 1
    z_scale, weight_scale = rng.uniform(0.3, 1, (2, shape[0], 1))
    sites = [
        SiteCells(
            cells_of(z[at], weights[at], step, depth), signs[at], *z_scale[at], *weight_scale[at]
        )
        for at in range(shape[0])
    ]
    middle, radius, _ = bounds_of(sites, step, depth)
    weights *= weight_scale * np.abs(signs)
    exact = (weights * z * z_scale * signs).sum(axis=0) / np.linalg.norm(weights, axis=0)
    assert (np.abs(exact - middle) <= radius).all() and np.isfinite(radius).mean() > 0.3


def test_the_fdr_holds_and_a_signal_at_one_site_does_not_replicate():
    rng, false = np.random.default_rng(0), {1: [], 2: []}
    for _ in range(40):
        z = rng.normal(size=(3, 400))
        z[:, :40] += 3
        z[0, 40:80] += 7
        for at_least, signals in ((1, 80), (2, 40)):
            found = pool(list(z), z=1, at_least=at_least).ids
            false[at_least].append(np.mean([int(name) > signals for name in found]))
    assert 0.06 < np.mean(false[1]) < 0.1 and np.mean(false[2]) < 0.1


def test_it_takes_few_bits():
    result = pool(studies(5, 30_000, signals=0.001, missing=0.05), alpha=0.05)
    sent = max(8 * (n.message_bytes_up + n.message_bytes_down) / n.size for n in result.nodes)
    assert sent < 9


def test_random_effects_are_metafors():
    fits = pl.read_csv(FILES / "metafor.csv")
    result = pool(FILES / "metafor.csv", split_by="site", model="random", all_rows=True)
    assert 5 < (fits.unique("id")["fit_tau2"] > 0).sum() < 35
    for name in (name for name in fits.columns if name.startswith("fit_")):
        expected = dict(fits["id", name].iter_rows())
        assert by_id(result, name[4:]) == pytest.approx(expected, rel=1e-9, abs=1e-13), name


def agrees(value, printed):
    digits, _, exponent = printed.lower().partition("e")
    last = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(value) - float(printed)) <= 0.5001 * last


@pytest.mark.parametrize(
    ("table", "flags", "found", "strict", "columns"),
    [
        ("inverse_variance", ["--model", "fixed"], 102, 8, {"Effect": "effect", "StdErr": "se"}),
        (
            "sample_size",
            ["--model", "stouffer", "--n", "N", "--n", 4106],
            105,
            20,
            {"Zscore": "z", "Weight": "n"},
        ),
    ],
)
def test_every_row_agrees_with_metal(real_data, tmp_path, table, flags, found, strict, columns):
    folder, output = real_data / "glucose", tmp_path / "found.csv"
    words = ["run", *GLUCOSE, "--method", "meta-analysis", *flags, "--output", output]
    assert f"{strict} discoveries" in cli(*words, "--p-below", "5e-8", cwd=folder).stdout
    assert f"{found} discoveries among 2,495" in cli(*words, "--alpha", 0.05, cwd=folder).stdout
    screened = pl.read_csv(output)
    done = cli(*words, "--alpha", 0.05, "--all-rows", cwd=folder)
    assert ("different units" in done.stderr) == ("fixed" in flags)
    assert pl.read_csv(output)[:found].equals(screened)
    ours = {row["id"]: row for row in rows_of(output)}
    theirs = pl.read_csv(folder / f"metal_{table}.tbl", separator="\t", infer_schema=False)
    assert len(ours) == len(theirs) == 2495
    columns |= {"P-value": "p_value", "HetISq": "i2", "HetChiSq": "cochran_q"}
    for metal in theirs.iter_rows(named=True):
        row = dict(ours[metal["MarkerName"]])
        if row["effect_allele"] != metal["Allele1"].upper():
            assert row["other_allele"] == metal["Allele1"].upper()
            row |= {name: -float(row[name]) for name in ("effect", "z") if name in row}
        pairs = (columns | {"HetPVal": "p_heterogeneity"}).items()
        assert [name for name, own in pairs if not agrees(row[own], metal[name])] == [], metal
        assert int(row["sites"]) == int(metal["HetDf"]) + 1


def test_the_order_of_files_and_of_rows_changes_nothing(tmp_path):
    tied = {name: own.with_columns(pl.col("BETA", "SE").round(2)) for name, own in DATA.items()}
    pool(tied, all_rows=True).write_csv(tmp_path / "a.csv")
    turned = {name: tied[name].reverse() for name in reversed(tied)}
    pool(turned, all_rows=True).write_csv(tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_a_p_value_too_small_for_a_float_is_written_whole(tmp_path):
    (tmp_path / "a.csv").write_text("id,logFC,PValue\ng1,-2,1.5e-400\ng2,0,0.5\ng3,1,0\n")
    (tmp_path / "b.csv").write_text("id,BETA,LOG10P\ng2,1,0.3\ng4,2,900\n")
    result = pool([tmp_path / "a.csv", tmp_path / "b.csv"], all_rows=True)
    result.write_csv(tmp_path / "all.csv")
    rows = {row["id"]: row for row in rows_of(tmp_path / "all.csv")}
    assert (rows["g1"]["p_value"], rows["g4"]["q_value"]) == ("1.50000000e-400", "4.00000000e-900")
    assert float(rows["g1"]["z"]) == -float(rows["g3"]["z"]) and float(rows["g2"]["a:z"]) > 0
    assert "1 p-value of 0 counted as the smallest other" in result.warnings[0]


def test_both_ways_of_writing_give_the_same_cells(tmp_path, monkeypatch):
    names = pl.Series(["=1+1", 'a,"b"', "c;d", *(f"g{at}" for at in range(47))])
    data = {n: own.with_columns(SNP=names) for n, own in studies(2, 50, missing=0).items()}
    data["s1"] = data["s1"][:40]
    result = pool(data, all_rows=True, keep="BP")
    for by_column in (False, True):
        monkeypatch.setattr(csv_file, "polars_pays", lambda _, answer=by_column: answer)
        result.write_csv(tmp_path / f"{by_column}.csv")
    first, second = (pd.read_csv(tmp_path / f"{way}.csv") for way in (False, True))
    pd.testing.assert_frame_equal(first, second)
    assert {"'=1+1", 'a,"b"', "c;d"} < set(first["id"]) and first["s1:se"].isna().sum() == 10


def test_the_result_in_python():
    result = pool(DATA, keep="BP")
    frame = pd.DataFrame(dict(result.table))
    assert list(frame)[:16] == [
        *["id", "effect_allele", "other_allele", "effect", "se", "ci_low", "ci_high", "z"],
        *["p_value", "q_value", "sites", "n", "cochran_q", "i2", "p_heterogeneity", "direction"],
    ]
    assert result.kept["BP"] == [str(1000 * int(name[2:]) + 1) for name in result.ids]
    assert [row[1:3] for row in result.rows()] == list(zip(frame["id"], frame["z"], strict=True))
    for node in result.nodes:
        own = DATA[node.name][node.selected]
        assert own["SNP"].to_list() == node.ids and node.discoveries == len(own)
        assert set(node.ids) == set(result.ids) & set(DATA[node.name]["SNP"])
        assert np.mean(node.directions == np.sign(own["BETA"].to_numpy())) > 0.9
    assert pd.DataFrame(dict(pickle.loads(pickle.dumps(result)).table)).equals(frame)
    assert math.isclose(result.threshold, 0.1 * result.discoveries / result.hypotheses)


def test_nothing_found_still_gives_a_header_and_a_report(tmp_path):
    paths = {"output": tmp_path / "a.csv", "report": tmp_path / "a.html", "report_ids": True}
    result = starfdr.run(studies(signals=0), p_below=1e-12, **paths)
    assert (result.discoveries, result.threshold, result.guarantee) == (0, None, "none")
    assert rows_of(paths["output"]) == [] and paths["output"].read_text().startswith("id,")
    assert "No FDR is claimed" in paths["report"].read_text()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (None, {"at_least": 4}, "the run has 3 nodes"),
        (None, {"held_by": 4}, "None of the ids is held by 4 sites"),
        (None, {"hypotheses": ["x"]}, "None of the ids is in --hypotheses"),
        (None, {"p_below": 0.01, "adjust": "by"}, "claims no FDR"),
        (None, {"n": [10, 20]}, "2 times for 3 files"),
        (None, {"n": "100,20"}, "such as 4106"),
        (None, {"column": "BETA"}, "signed statistics.*give --effect and --se, or --z"),
        ("SE", {"model": "random"}, "needs standard errors, and there are none at 's1'"),
        ("N", {"model": "stouffer"}, "there is none at 's1'. Give it as --n"),
        (["SNP", "CHR"], {}, "At 's1'.* as --id"),
        (["SNP", "A1", "A2"], {"id": ["SNP", "P"]}, r"No id stands at two sites.*' at 's1'"),
    ],
)
def test_what_cannot_be_pooled_is_refused(change, options, words):
    data = DATA | {"s1": DATA["s1"].drop(change or [])}
    with pytest.raises(starfdr.InputError, match=words):
        pool({k: data[k] for k in ("s0", "s1")} if change else data, **options)


def test_several_tables_of_effects_and_p_values_need_a_method():
    with pytest.raises(starfdr.InputError, match=r"(?s)--method meta-analysis.*--method exact-bh"):
        run(DATA)
    assert run(DATA["s0"]).method == run(DATA, p_value="P").method == "exact-bh"
    assert run(DATA, effect="BETA").method == run(DATA, model="fixed").method == "meta-analysis"
    assert run(DATA, method="exact-bh").discoveries > 0
