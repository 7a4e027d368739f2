"""A study that would be wrong stops at an approval, before any of that site's data leaves."""

import re

import numpy as np
import polars as pl
import pytest

import starfdr
from support import fails, network, run
from support.effects import pool, studies
from support.seals import SealedCircle
from support.tables import clinics

SIGNED, EFFECTS, TABLES = network(3, 400), studies(3, 600, signals=0.1), clinics()[0]
META = {"method": "meta-analysis"}


def stopped(study, site, code, said, **options):
    """The approval of this site stops. It has stored nothing, and the center has nothing of it."""
    with fails(code) as raised:
        study.agree(**options)
    assert re.search(said, str(raised.value))
    assert site not in study.files.get("d").approvals and not study.files.list_of("d", site)
    assert not study.store(site).studies() and not study.bits_sent()


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_values_beyond_the_grid_stop_with_a_range_that_holds_them(tmp_path, unit):
    with SealedCircle(tmp_path, {name: unit * own for name, own in SIGNED.items()}) as study:
        stopped(study, "n1", "bad-input", "beyond the sum's grid")
        with pytest.raises(starfdr.InputError) as refusal:
            study.approve("n1")
        result = study.agree(range=str(refusal.value).split("--range=")[1].rstrip(".")).run()
    assert result.discoveries >= 0.9 * run(SIGNED).discoveries > 0 and not result.warnings


def test_values_beyond_the_grid_that_decide_nothing_pass(tmp_path):
    data = {
        name: np.r_[own, own[:150] * 1e-12, np.arange(1e6, 1e6 + 90)]
        for name, own in SIGNED.items()
    }
    with SealedCircle(tmp_path, data) as study:
        assert study.agree().run().discoveries >= 0.95 * run(data).discoveries


def test_p_values_below_a_chosen_range_stop(tmp_path):
    data = {name: pl.DataFrame({"p": np.exp(-(own**2))}) for name, own in SIGNED.items()}
    with SealedCircle(tmp_path, data, p_value="p") as study:
        stopped(study, "n1", "bad-input", r"beyond the sum's grid.*--range=-\d+,0", range="-4,0")


def test_scores_that_share_one_step_stop(tmp_path):
    rng, is_signal = np.random.default_rng(2), np.arange(400) < 80
    scores = {"s": 1000 + rng.normal(4 * is_signal), "decoy": ~is_signal & (rng.random(400) < 0.5)}
    keys = {"score": "s", "label": "decoy", "decoy_value": "true"}
    data = {name: pl.DataFrame(scores)[at:] for at, name in enumerate("abc")}
    with SealedCircle(tmp_path, data, **keys) as study:
        stopped(study, "a", "bad-input", "cannot tell them apart")
        assert "cannot tell them apart" in study.agree(steps=16).run().warnings[0]


@pytest.mark.parametrize("kind", ["p-values", "zeros", "shared zeros", "rows"])
def test_a_site_that_would_be_most_of_the_sum_stops_the_last_approval(tmp_path, kind):
    rng, keys, options = np.random.default_rng(0), {}, {}
    usable = {"a": 1000, "b": 1, "c": 1}
    data = {site: np.r_[rng.normal(size=n), np.zeros(1000 - n)] for site, n in usable.items()}
    if kind == "p-values":
        gaps = {site: np.r_[rng.random(n), np.full(1000 - n, np.nan)] for site, n in usable.items()}
        data = {site: pl.DataFrame({"p": own}, nan_to_null=True) for site, own in gaps.items()}
        keys = {"p_value": "p"}
    elif kind == "rows":
        large = clinics(rows=1500)[0].values()
        data = dict(zip("abc", map(pl.DataFrame.head, large, (1500, 70, 70)), strict=True))
        keys = {"outcome": "y"}
    elif kind == "shared zeros":
        options = {"method": "meta-bc"}
    with SealedCircle(tmp_path, data, **keys) as study:
        stopped(study, "c", "bad-input", "'a' has about .* of the usable data", **options)


@pytest.mark.parametrize(
    ("data", "keys", "options"),
    [(SIGNED, {}, {}), (EFFECTS, {}, META), (TABLES, {"outcome": "y"}, {})],
    ids=["signed", "effects", "raw tables"],
)
def test_the_same_data_at_two_sites_stops_in_any_order_of_its_rows(tmp_path, data, keys, options):
    first, _, last = data
    with SealedCircle(tmp_path, data | {last: data[first][::-1]}, **keys) as study:
        stopped(study, last, "identical-nodes", f"'{first}', '{last}' hold identical", **options)
        study.agree(accept="identical-nodes", **options)
        with fails("identical-nodes"):
            study.run()
        assert not study.bits_sent() and study.run(accept="identical-nodes").guarantee == "none"


def with_ambiguous_variants(table):
    """Every fifth variant becomes an A/T variant."""
    is_ambiguous = pl.col("SNP").str.ends_with("0") | pl.col("SNP").str.ends_with("5")
    alleles = (
        pl.when(is_ambiguous).then(pl.col(n).replace("G", "T")).otherwise(n) for n in ("A1", "A2")
    )
    return table.with_columns(*alleles)


def on_the_other_strand(table):
    return table.with_columns(pl.col("A1", "A2").replace(list("ACGT"), list("TGCA")))


def test_another_strand_stops_only_where_it_would_reverse_signs(tmp_path):
    with SealedCircle(tmp_path, EFFECTS | {"s1": on_the_other_strand(EFFECTS["s1"])}) as study:
        assert len({*study.agree(**META).run().ids} ^ {*pool(EFFECTS, held_by=3).ids}) <= 2
    tables = {name: with_ambiguous_variants(own) for name, own in EFFECTS.items()}
    with SealedCircle(tmp_path / "2", tables | {"s1": on_the_other_strand(tables["s1"])}) as study:
        stopped(study, "s1", "strands", "at 's1' are on another strand than those at 's0'", **META)
        assert study.add(s1=tables["s1"]).agree(**META).run().doubts == []


def test_frequencies_that_show_another_strand_stop(tmp_path):
    def only_ambiguous(table, is_reversed):
        rarer = (pl.col("A1") == "A") != is_reversed
        table = table.with_columns(EAF=pl.when(rarer).then(0.2).otherwise(0.8))
        return table.with_columns(pl.col("A1", "A2").replace("G", "T"))

    tables = {name: only_ambiguous(own, name == "s2") for name, own in EFFECTS.items()}
    with SealedCircle(tmp_path, tables) as study:
        stopped(study, "s2", "strands", "at 's2'", **META)


@pytest.mark.parametrize("model", ["fixed", "stouffer"])
def test_a_site_with_most_of_the_weight_stops_the_last_approval(tmp_path, model):
    biobank = EFFECTS["s2"].with_columns(pl.col("BETA", "SE") / 10, pl.col("N") * 100)
    with SealedCircle(tmp_path, EFFECTS | {"s2": biobank}) as study:
        stopped(study, "s2", "bad-input", r"'s2' has about 9\d% of the weight", **META, model=model)


def test_other_units_stop_unless_the_proposal_names_a_model(tmp_path):
    tables = EFFECTS | {"s1": EFFECTS["s1"].with_columns(pl.col("BETA", "SE") * 5)}
    with SealedCircle(tmp_path, tables) as study:
        stopped(study, "s1", "other-units", "at 's1' are about .* times those at 's0'", **META)
        assert not study.agree(**META, model="stouffer").run().in_doubt


def test_many_rare_variants_at_one_site_are_no_other_unit(tmp_path):
    rare = studies(1, 1500, seed=1)["s0"].with_columns(
        pl.col("BETA", "SE") * 20, SNP="rare" + pl.col("SNP")
    )
    with SealedCircle(tmp_path, EFFECTS | {"s2": pl.concat([EFFECTS["s2"], rare])}) as study:
        assert study.agree(**META).run().doubts == []


def test_the_model_fits_every_site_whoever_approves_first(tmp_path):
    z_only = EFFECTS["s2"].select("SNP", "A1", "A2", "N", Z=pl.col("BETA") / pl.col("SE"))
    with SealedCircle(tmp_path, EFFECTS | {"s2": z_only}) as study:
        stopped(study, "s2", "wrong-method", "needs standard errors", **META, model="fixed")
        result = study.agree(**META).run()
    assert result.parameters["model"] == "stouffer" and "pools each z" in study.screens["s2"]
    assert [one.nodes for one in result.notices if one.code == "sum-of-z"] == [["s2"]]


def test_a_small_column_in_another_unit_stops_but_a_rare_count_does_not(tmp_path):
    def tables(x4):
        return {name: own.with_columns(x4=x4(name == "s1")) for name, own in TABLES.items()}

    with SealedCircle(
        tmp_path, tables(lambda odd: pl.col("x4") / (10 if odd else 1000)), outcome="y"
    ) as study:
        stopped(study, "s1", "other-scale", "By name: 'x4'")
        rare = tables(
            lambda odd: (pl.int_range(150) < (3 if odd else 75)).cast(int) * (1 if odd else 4)
        )
        study.add(**rare).operator("s0").withdraw("d")
        assert study.agree().run().complete


def test_the_screen_warns_of_a_cap_that_no_run_would_get_past(tmp_path):
    with SealedCircle(tmp_path, SIGNED) as study:
        study.start("n2", "max_bits = 10000")
        with fails("over-budget"):
            study.agree().run()
        assert "bits, so no run gets past your max_bits" in study.screens["n2"]
        assert "no run gets past" not in study.screens["n1"]


@pytest.mark.parametrize(
    ("change", "keys", "code", "said"),
    [
        (
            lambda t: t.rename({"x3": "z"}),
            "",
            "which-column",
            "only 's0' has 'x3', and only 's1' has 'z'",
        ),
        (
            lambda t: t.rename({"x0": "age"}),
            'adjust_for = "age"',
            "which-column",
            "`adjust_for` columns differ",
        ),
        (lambda t: t.with_columns(pl.col("x4") * 100), "", "other-scale", "By name: 'x4'"),
        (lambda t: t.with_columns(pl.col("y") * 100), "", "other-scale", "By name: 'y'"),
        (lambda t: t.with_columns(pl.col("x3") * 1e7), "", "bad-value", "'x3' varies far more"),
        (lambda t: t.head(55), "", "too-little-data", "proposed with --equal-noise"),
        (
            lambda t: t.with_columns(y=(pl.col("y") > 0).cast(int)),
            "",
            "wrong-method",
            "associations at 's1'",
        ),
    ],
)
def test_a_raw_table_that_does_not_fit_the_model_stops(tmp_path, change, keys, code, said):
    with SealedCircle(tmp_path, TABLES | {"s1": change(TABLES["s1"])}, outcome="y") as study:
        for name in TABLES:
            study.start(name, keys if keys and name == "s1" else 'adjust_for = "x0"')
        stopped(study, "s1", code, said)


def test_a_doubt_about_one_file_stops_its_approval_and_is_told_to_no_one_else(tmp_path):
    with SealedCircle(tmp_path, SIGNED | {"n2": np.abs(SIGNED["n2"]) + 1}) as study:
        stopped(study, "n2", "no-negatives", r"(?s)At 'n2'.*for the analyst's `starfdr propose`")


def test_tables_with_effects_and_p_values_need_a_method(tmp_path):
    with SealedCircle(tmp_path, EFFECTS) as study:
        stopped(study, "s0", "which-question", "Have the study proposed with one of these")
        stopped(study, "s0", "wrong-method", "exact-bc cannot take p-values", method="exact-bc")
        assert study.agree(method="exact-bh").run().method == "exact-bh"
        assert study.agree(**META).run().method == "meta-analysis"


def test_different_kinds_of_data_stop(tmp_path):
    with SealedCircle(tmp_path, SIGNED | {"n3": EFFECTS["s0"].drop("P")}) as study:
        stopped(study, "n3", "wrong-method", "different kinds of data")
        with fails("bad-option", "--heterogeneity has no effect"):
            study.agree(heterogeneity=True)


def test_a_site_refuses_an_analyst_whom_its_config_does_not_name(tmp_path):
    with SealedCircle(tmp_path, SIGNED) as study:
        study.propose()
        study.config("n2", 'analysts = ["bob"]')
        with fails("not-allowed", "is not open to 'ana'"):
            study.approve("n2")
        study.start("n2", 'analysts = ["bob"]')
        with fails("not-allowed", "is not open to 'ana'"):
            study.propose()
