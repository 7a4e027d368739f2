"""A table of effects is compared with its own tests, and each site with the others."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support import fails, network, run
from support.effects import by_id, pool, studies
from support.seals import SealedCircle
from support.tables import clinics, fitted

RNG = np.random.default_rng(0)
SE = RNG.uniform(0.1, 0.4, 60)
EFFECT = SE * RNG.normal(np.arange(60) % 4 == 0, 1) * 2
Z, RATIO = EFFECT / SE, np.exp(EFFECT)
P = 2 * stats.norm.sf(np.abs(Z))
LOW, HIGH = EFFECT - 1.959964 * SE, EFFECT + 1.959964 * SE
DATA = studies(size=600, signals=0.3)


def table(digits=15, **columns):
    frame = pl.DataFrame(columns).select(pl.all().round_sig_figs(digits))
    return frame.with_columns(gene=pl.Series([f"g{at}" for at in range(len(frame))]))


def in_order(result, column):
    return [by_id(result, column)[f"g{at}"] for at in range(60)]


@pytest.mark.parametrize(
    "columns",
    [
        {"estimate": RATIO, "std.error": SE, "statistic": Z},
        {"estimate": RATIO, "std.error": SE, "p.value": P},
        {"Effect": RATIO, "SE": SE * RATIO, "P>|z|": P},
        {"Haz. Ratio": RATIO, "Std. Err.": SE * RATIO, "z": Z},
        {"OR": RATIO, "SE": SE * RATIO, "L95": np.exp(LOW), "U95": np.exp(HIGH)},
        {"OR": RATIO, "SE": SE, "Wald": Z**2, "P": P},
        {"estimate": RATIO, "conf.low": np.exp(LOW), "conf.high": np.exp(HIGH)},
        {"RR": RATIO, "2.5 %": np.exp(LOW), "97.5 %": np.exp(HIGH)},
        {"beta": EFFECT, "lower 90": EFFECT - 1.644854 * SE, "upper 90": EFFECT + 1.644854 * SE},
        {"yi": EFFECT, "vi": SE**2},
        {"coef": EFFECT, "exp(coef)": RATIO, "se(coef)": SE, "z": Z, "Pr(>|z|)": P},
        {"beta": EFFECT, "se": SE, "p": stats.norm.sf(Z)},
        {"log2FoldChange": EFFECT, "lfcSE": SE, "stat": Z**2, "pvalue": P},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("digits", [4, 15])
def test_a_layout_gives_the_effects_and_their_standard_errors(columns, digits):
    result = pool(table(digits, **columns), all_rows=True)
    assert result.parameters["model"] == "fixed" and not result.doubts
    assert in_order(result, "effect") == pytest.approx(EFFECT, abs=2e-3)
    assert in_order(result, "se") == pytest.approx(SE, rel=1e-2)


@pytest.mark.parametrize("written", ["{:.3f} ({:.3f}-{:.3f})", "{:.3f} [{:.3f}, {:.3f}]"])
@pytest.mark.parametrize("mark", ".,")
def test_a_ratio_and_its_interval_in_one_cell(written, mark, tmp_path):
    cells = [written.format(*np.exp(row)) for row in zip(EFFECT, LOW, HIGH, strict=True)]
    frame = table(x=SE).drop("x").with_columns(pl.Series("HR (95% CI)", cells))
    text = frame.write_csv(separator=";") + "base;1.00 (ref)\n"
    (path := tmp_path / "a.csv").write_text(text.replace(".", mark))
    assert in_order(pool(path, all_rows=True), "se") == pytest.approx(SE, rel=0.02)
    apart = [f"{low:.3f} to {high:.3f}" for low, high in zip(LOW, HIGH, strict=True)]
    frame = table(beta=EFFECT).with_columns(pl.Series("95% CI", apart))
    assert in_order(pool(frame, all_rows=True), "se") == pytest.approx(SE, rel=0.02)


def test_ratios_that_a_flag_calls_effects_are_not_changed_and_stop_the_run():
    with fails("other-test", "--odds-ratio"):
        pool(table(b=RATIO, se=SE, p=P), effect="b", accept="one-sign")


def test_p_values_that_are_bounds_are_no_sign_of_small_samples():
    bounded = pl.Series(["<0.01" if p < 0.01 else f"{p:.2f}" for p in P])
    result = pool(table(beta=EFFECT, se=SE).with_columns(p=bounded))
    assert result.parameters["model"] == "fixed" and not result.warnings


@pytest.mark.parametrize(
    "columns",
    [
        {"Estimate": EFFECT, "Std. Error": SE, "t value": Z, "Pr(>|t|)": 2 * stats.t.sf(abs(Z), 6)},
        {"beta": EFFECT, "se": SE, "t": Z, "Sig.": 2 * stats.t.sf(abs(Z), 6)},
        {"Estimate": EFFECT, "StdErr": SE, "tValue": Z, "Probt": 2 * stats.t.sf(abs(Z), 6)},
        {"estimate": EFFECT, "se": SE, "n1": np.full(60, 4.0), "n2": np.full(60, 4.0)},
        {"estimate": EFFECT, "se": SE, "df": np.full(60, 6.0)},
        {"estimate": EFFECT, "se": SE, "n": np.full(60, 8.0)},
        {"z": Z, "p": 2 * stats.t.sf(abs(Z), 6)},
    ],
    ids=" ".join,
)
def test_a_t_is_not_taken_for_a_z(columns):
    result = pool(table(5, **columns), all_rows=True)
    assert result.parameters["model"] == "stouffer" and not result.in_doubt
    assert in_order(result, "p_value") == pytest.approx(2 * stats.t.sf(abs(Z), 6), rel=1e-3)


def test_a_t_alone_stops_the_run_until_its_sample_size_is_known():
    bare = table(beta=EFFECT, se=SE, t=Z)
    with fails("small-samples", "--n", "--p-value"):
        pool(bare)
    assert [pool(bare, n=n).parameters["model"] for n in (8, 500)] == ["stouffer", "fixed"]
    with fails("which-column", "--column statistic"):
        run(table(estimate=EFFECT, statistic=Z))


def test_a_few_strong_effects_show_a_reversed_contrast():
    sites = [table(z=np.array([13.0, 4, -3.5, 0.3, -1, 0.8]) + shift) for shift in (0, 0.2, -0.1)]
    assert pool(sites).discoveries == 3
    with fails("opposite-signs", "At '3':"):
        pool([*sites[:2], sites[2].with_columns(-pl.col("z"))])


def test_a_flag_stands_where_t_is_no_z_and_no_guarantee_is_stated():
    small = table(beta=EFFECT, se=SE, t=Z, p=2 * stats.t.sf(abs(Z), 6))
    result = pool(small, model="fixed")
    assert (result.parameters["model"], result.guarantee) == ("fixed", "none")
    with fails("small-samples", "--z"):
        pool(small, z="t")


def test_shrunken_effects_without_a_statistic_stop_the_run():
    shrunk = table(baseMean=SE, log2FoldChange=EFFECT * Z**2 / (2 + Z**2), lfcSE=SE, pvalue=P)
    with fails("shrunken", "--model stouffer"):
        pool(shrunk)
    assert pool(shrunk, model="stouffer").discoveries == pool(table(z=Z)).discoveries


def test_stouffers_table_has_a_mean_effect_only_where_the_units_agree():
    result, fixed = pool(DATA, model="stouffer"), pool(DATA, all_rows=True)
    expected = [by_id(fixed, "effect")[name] for name in result.table["id"]]
    assert result.table["effect"] == pytest.approx(expected, rel=0.25)
    scaled = DATA | {"s1": DATA["s1"].with_columns(pl.col("BETA", "SE") * 18)}
    assert "effect" not in pool(scaled, model="stouffer").table
    with fails("other-units", "'s1'", "--model"):
        pool(scaled)
    assert pool(scaled, model="fixed").guarantee == "asymptotic"


@pytest.mark.parametrize("options", [{}, {"all_rows": True}, {"model": "stouffer"}], ids=str)
def test_a_reversed_contrast_is_named_and_reverse_settles_it(options):
    data = DATA | {"s1": DATA["s1"].with_columns(-pl.col("BETA"))}
    with fails("opposite-signs", "At 's1':", "--reverse"):
        pool(data, **options)
    with fails("opposite-signs", "'s0', 's1'"):
        pool({name: data[name] for name in ("s0", "s1")}, **options)
    mended, clean = pool(data, reverse="s1", **options), pool(DATA, **options)
    assert by_id(mended, "z") == pytest.approx(by_id(clean, "z")) and not mended.doubts
    with fails("bad-option", "'s7'"):
        pool(data, reverse="s7")


@pytest.mark.parametrize("method", ["meta-bc", "averaged-bc", "replicated-bc"])
def test_reversed_signed_statistics_are_named(method):
    data = network(nodes=4, n=1000, mu=3)
    with fails("opposite-signs", "At 'n2':"):
        run(data | {"n2": -data["n2"]}, method=method)


def test_a_column_in_another_unit_or_coding_is_named():
    data, matters = clinics(rows=300)
    data = {name: own.with_columns(y=pl.col("y") + pl.col("x0") / 2) for name, own in data.items()}
    changes = [pl.col("x0") * 10, pl.col("x0") / 10, -pl.col("x0"), pl.col("y") * 10, -pl.col("y")]
    for change in changes:
        with fails("other-scale", "At 's1':", repr(change.meta.output_name()), "--drop"):
            run(data | {"s1": data["s1"].with_columns(change)}, outcome="y")
    respelt = data | {"s1": data["s1"].rename({name: name.upper() for name in matters})}
    assert run(respelt, outcome="y").discoveries == run(data, outcome="y").discoveries


def genes(names, seed):
    rng = np.random.default_rng(seed)
    effects = rng.normal(3.0 * (np.arange(len(names)) % 3 == 0))
    return pl.DataFrame({"symbol": names, "beta": effects, "se": 1.0})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("ENSG{:011}.4", "ENSG{:011}.12"),
        ("ENSMUSG{:011}.4", "ENSMUSG{:011}"),
        ("NM_{:06}.1", "NM_{:06}.2"),
        ("Tp{}", "TP{}"),
        ("IL {}", "IL\xa0{}"),
        ("IL{}", "\u200bIL{}\xa0"),
    ],
)
def test_ids_that_are_spelt_apart_are_one_hypothesis(ours, theirs):
    names, others = ([spelling.format(at) for at in range(90)] for spelling in (ours, theirs))
    clean, respelt = ([genes(names, 0), genes(own, 1)] for own in (names, others))
    assert by_id(pool(respelt), "z") == by_id(pool(clean), "z") != {}
    assert pool(respelt[1:], hypotheses=names).hypotheses == 90
    signed = {"column": "beta", "id": "symbol", "method": "averaged-bc", "alpha": 0.3}
    assert run(respelt, **signed).ids == run(clean, **signed).ids != []


def test_a_seal_takes_ids_of_any_version(tmp_path):
    def named(version):
        return [f"ENSG{at:011}.{version * (at % 3) + 1}" for at in range(90)]

    tables = {name: genes(named(4 * seed), seed) for seed, name in enumerate("abc")}
    with SealedCircle(tmp_path, tables) as circle:
        sealed = circle.agree(method="meta-analysis").run(all_rows=True)
    plain = pool(tables, all_rows=True)
    assert sorted(sealed.table["id"]) == sorted(plain.table["id"]) and sealed.hypotheses == 90


def test_one_pair_of_ids_that_differ_in_case_are_two_genes():
    names = [f"g{at}" for at in range(30)]
    assert pool([genes(["Dl", *names], 0), genes(["dl", *names], 1)]).hypotheses == 32


@pytest.mark.parametrize("date", ["2-Sep", "Sep-02", "02. Mrz", "2024-09-02 00:00:00", "45537"])
def test_a_date_among_the_ids_stops_a_run_that_matches_them(date):
    names = [f"g{at}" for at in range(30)]
    dated = genes([date, *names], 1)
    with fails("dates", "At '2':", repr(date)):
        pool([genes(["SEPT2", *names], 0), dated])
    alone = run(dated, column="beta", id="symbol")
    assert not alone.in_doubt and "row 1" in alone.warnings[0]


def test_rows_are_matched_by_the_column_that_names_them_and_never_by_rank():
    tables = [genes([f"g{at}" for at in range(60)], seed) for seed in (0, 1)]
    ranked = [own.sort(pl.col("beta").abs(), descending=True) for own in tables]
    relabelled = [own.to_pandas().sample(frac=1, random_state=0) for own in ranked]
    assert by_id(pool(relabelled), "z") == by_id(pool(ranked), "z") == by_id(pool(tables), "z")
    for unnamed in (ranked, [own.sort("beta")[:12] for own in tables]):
        with fails("matched-by-row", "--id"):
            pool([own.drop("symbol") for own in unnamed], accept="filtered")
    for sources in ([own["beta"].to_numpy() for own in ranked], [own.drop("se") for own in tables]):
        with fails("matched-by-row", "--id"):
            run(sources, method="averaged-bc")


def test_features_with_two_labels_are_pooled_only_where_sites_code_them_alike():
    data = {n: own.with_columns(x0=pl.col("x0") > 0) for n, own in clinics()[0].items()}

    def labelled(*pairs):
        labels = (pl.when("x0").then(pl.lit(one)).otherwise(pl.lit(zero)) for one, zero in pairs)
        tables = [own.with_columns(x0=x0) for own, x0 in zip(data.values(), labels, strict=True)]
        return run(tables, outcome="y")

    assert fitted(labelled(("Yes", "No"), ("y", "n"), ("1", "0"))) == fitted(run(data, outcome="y"))
    sexes = labelled(("M", "F"), ("male", "female"), ("Male", "Female"))
    assert "x0=male" in {one.id for one in sexes.features}
    assert labelled(("a", "b"), ("a", "b"), ("b", "c")).hypotheses == 29


@pytest.mark.parametrize(
    ("time", "status"),
    [("OS.time", "OS"), ("futime", "fustat"), ("rtime", "recur"), ("Survival (days)", "Censored")],
)
def test_a_censored_time_stops_the_run_even_without_its_status(time, status):
    own = clinics()[0]["s0"].with_columns(pl.col("y").exp(), s=pl.int_range(150) % 2)
    with fails("censored-outcome", repr(status)):
        run(own.rename({"y": time, "s": status}), outcome=time, drop=status)
    assert not run(own.rename({"y": time, "s": "smoking status"}), outcome=time).doubts
