"""Each kind of data gives, sealed, the pooled answer on its rounded values."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import starfdr
from starfdr.result import page_of
from starfdr_common.base import limits
from starfdr_common.kinds.effects.questions import sums as effects_sums
from starfdr_common.kinds.signed.stats.grid import Grid
from starfdr_common.kinds.subjects.questions import sums as product_sums
from support import run
from support.cohorts import Tapped
from support.effects import by_id, pool, studies
from support.seals import SealedCircle, rounded_down
from support.tables import clinics

RNG = np.random.default_rng(0)
SIGNALS = np.arange(400) < 80
SIGNED = {name: RNG.normal(2.5 * SIGNALS) * (RNG.random(400) > 0.05) for name in "abcd"}
P_VALUES = {
    name: pl.DataFrame({"p": stats.norm.sf(own)}).with_columns(
        p=pl.when(pl.Series(own) != 0).then("p")
    )
    for name, own in SIGNED.items()
}


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    with SealedCircle(tmp_path_factory.mktemp("signed"), SIGNED) as circle:
        yield circle.agree()


@pytest.fixture(scope="module")
def p_values(tmp_path_factory):
    with SealedCircle(tmp_path_factory.mktemp("p"), P_VALUES, p_value="p") as circle:
        yield circle.agree()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with SealedCircle(tmp_path_factory.mktemp("shared"), SIGNED) as circle:
        yield circle.agree(method="meta-bc")


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.3])
def test_exact_bc_is_pooled_bc_on_the_rounded_values(signed, alpha, alternative):
    options = {"alpha": alpha, "alternative": alternative, "q_values": True}
    sealed = signed.run(**options)
    plain = run({name: rounded_down(own) for name, own in SIGNED.items()}, **options)
    assert (sealed.method, sealed.rounds) == ("exact-bc", 3)
    assert [at.discoveries for at in sealed.by_level] == [at.discoveries for at in plain.by_level]
    for node in plain.nodes:
        rows = signed.found(node.name, sealed)
        assert rows["id"].to_list() == node.ids
        assert rows["q_value"].to_list() == node.q_values.tolist()


def test_the_sign_test_counts_every_sign(signed):
    assert signed.run(method="sign").log10_p == run(SIGNED, method="sign").log10_p


@pytest.mark.parametrize("adjust", ["bh", "by", "storey"])
@pytest.mark.parametrize("alpha", [1e-9, 0.05, 0.6])
def test_exact_bh_is_pooled_bh_on_the_rounded_p_values(p_values, alpha, adjust):
    points = Grid("p-values", 16, -48, 0).points
    held = {name: own["p"].to_numpy() for name, own in P_VALUES.items()}
    rounded = {
        name: pl.DataFrame({"p": np.append(points, np.nan)[points.searchsorted(own)]})
        for name, own in held.items()
    }
    options = {"alpha": alpha, "adjust": adjust, "q_values": True}
    sealed, plain = p_values.run(**options), run(rounded, p_value="p", **options)
    assert [at.discoveries for at in sealed.by_level] == [at.discoveries for at in plain.by_level]
    assert sealed.histogram == plain.histogram and sealed.hypotheses == sum(plain.histogram)
    assert {node.size for node in sealed.nodes} == {400}  # Not how many are missing.
    for node in plain.nodes:
        assert p_values.found(node.name, sealed)["id"].to_list() == node.ids


@pytest.mark.parametrize("is_lower", [False, True])
def test_scores_of_either_sign_keep_their_order(tmp_path, is_lower):
    """The threshold lies among negative scores, which are held far below any other magnitude."""
    rng, way = np.random.default_rng(1), -1 if is_lower else 1
    tables = {
        name: pl.DataFrame(
            {
                "s": way * (rng.normal(4 * SIGNALS) - 2.5),
                "decoy": ~SIGNALS & (rng.random(400) < 0.5),
            }
        )
        for name in "abc"
    }
    keys = {"score": "s", "label": "decoy", "decoy_value": "true", "lower_is_better": is_lower}
    with SealedCircle(tmp_path, tables, **keys) as circle:
        sealed, plain = circle.agree().run(), run(tables, **keys)
    assert way * plain.threshold < 0
    assert 0.95 * plain.discoveries <= sealed.discoveries <= plain.discoveries


@pytest.mark.parametrize(
    "options",
    [{}, {"alternative": "two-sided"}, {"method": "replicated-bc", "q_values": True}],
    ids=str,
)
def test_shared_hypotheses_find_about_what_an_open_run_finds(shared, options):
    sealed, plain = shared.run(**options), run(SIGNED, **{"method": "meta-bc"} | options)
    assert sealed.method == plain.method
    assert len({*sealed.ids} & {*plain.ids}) >= 75 and len({*sealed.ids} ^ {*plain.ids}) <= 12
    assert shared.found("a", sealed)["id"].to_list() == sealed.ids
    assert shared.run(**options).ids == sealed.ids


TABLES = studies(3, 1500, signals=0.1)


@pytest.fixture
def without_noise(monkeypatch):
    """So that a sum can be held to the pooled answer's digits. test_noise.py bounds the noise."""
    monkeypatch.setattr(effects_sums, "with_noise", lambda effects, draws: effects)
    monkeypatch.setattr(product_sums, "adjusted", lambda products, count, secret: products)


@pytest.mark.parametrize("model", ["fixed", "stouffer"])
@pytest.mark.parametrize(("sites", "held_by"), [(3, None), (5, 4)])
def test_a_meta_analysis_selects_as_the_open_one(tmp_path, without_noise, model, sites, held_by):
    tables = studies(sites, 1500, signals=0.1)
    with SealedCircle(tmp_path, tables) as circle:
        circle.agree(method="meta-analysis", model=model, heterogeneity=True, held_by=held_by)
        for options in (
            {"alpha": 0.05},
            {"p_below": 1e-4, "alternative": "less"},
            {"adjust": "storey", "all_rows": True},
        ):
            masked = circle.run(model=model, **options)
            plain = pool(tables, model=model, held_by=held_by or sites, **options)
            assert masked.ids == plain.ids and masked.ids and not masked.in_doubt
            assert masked.hypotheses == plain.hypotheses and masked.site_rows == []
            assert masked.table["effect_allele"] == plain.table["effect_allele"]
            for column in ("z", "i2", "sites", "effect" if model == "fixed" else "n"):
                assert masked.table[column] == pytest.approx(plain.table[column], abs=1e-4)
        for node in plain.nodes:  # Each in the direction of its own allele.
            rows = circle.found(node.name, masked)
            words = [{1: "greater", -1: "less"}[sign] for sign in node.directions]
            assert sorted(rows["id", "direction"].rows()) == sorted(
                zip(node.ids, words, strict=True)
            )
        for flags in ({"model": "random"}, {"at_least": 2}, {"genomic_control": True}):
            with pytest.raises(starfdr.InputError, match="only their sums"):
                circle.run(**flags)
        with pytest.raises(starfdr.InputError, match="Drop --held-by"):
            circle.run(held_by=(held_by or sites) + 1)


def test_the_squared_z_is_summed_only_for_heterogeneity(tmp_path):
    with SealedCircle(tmp_path, TABLES) as circle:
        result = circle.agree(method="meta-analysis").run()
    assert result.nodes[1].payload_bits == 2 * 64 * result.hypotheses + 64 + 160 * 2
    assert result.ids and not {"cochran_q", "i2", "p_heterogeneity"} & set(result.table)
    assert "a study gets with --heterogeneity" in page_of(result).decode()


def test_the_strongest_effect_that_fits_does_not_wrap_round(tmp_path, without_noise):
    tables = {
        f"s{at}": pl.DataFrame({"SNP": ["x", "y"], "BETA": [-0.5, at / 9], "SE": [2.2e-5, 0.1]})
        for at in range(9)
    }
    with SealedCircle(tmp_path, tables) as net:
        assert by_id(net.agree().run(), "z")["x"] == pytest.approx(-1.5 / 2.2e-5)


@pytest.mark.parametrize("unit", [1e-5, 1e4])
def test_effects_in_any_one_unit_get_a_scale_that_fits(tmp_path, without_noise, unit):
    tables = {name: own.with_columns(pl.col("BETA", "SE") * unit) for name, own in TABLES.items()}
    with SealedCircle(tmp_path, tables) as circle:
        with pytest.raises(starfdr.InputError, match="do not fit --scale 24"):
            circle.agree(method="meta-analysis", scale=24)
        assert circle.agree(method="meta-analysis").run().ids == pool(TABLES, held_by=3).ids


@pytest.mark.parametrize("equal_noise", [False, True])
def test_joint_knockoffs_fit_the_pooled_model(tmp_path, without_noise, equal_noise):
    tables, matters = clinics()
    tables = {n: own.with_columns(z=pl.col("x1") / 3 - pl.col("x2")) for n, own in tables.items()}
    with SealedCircle(tmp_path, tables, outcome="y") as circle:
        circle.agree(equal_noise=equal_noise)
        masked = circle.run(alpha=0.2)
        assert sorted(circle.found("s1", masked)["id"]) == sorted(masked.ids)
    plain = run(tables, outcome="y", equal_noise=equal_noise, alpha=0.2)
    fitted = [{one.id: one.coefficient for one in own.features} for own in (masked, plain)]
    assert fitted[0] == pytest.approx(fitted[1], abs=1e-6) and len(fitted[0]) == 30
    assert len(matters & {*masked.ids}) >= 7 and masked.parameters["rows"] == 450
    assert (masked.parameters["noise"], masked.guarantee) == (
        plain.parameters["noise"],
        plain.guarantee,
    )
    codes = [notice.code for notice in masked.notices]
    assert codes == ["unchecked-noise"] * equal_noise + ["collinear-features"]


def test_an_outcome_in_large_units_gets_a_scale_that_fits(tmp_path):
    tables, matters = clinics()
    tables = {name: own.with_columns(pl.col("y") * 300) for name, own in tables.items()}
    with SealedCircle(tmp_path, tables, outcome="y") as circle:
        result = circle.agree().run(alpha=0.2)
    assert result.seal["scale"] > 24 and len(matters & {*result.ids}) >= 10


def test_a_result_counts_the_rows_that_the_sum_leaves_out(tmp_path, p_values):
    missing = sum(own["p"].null_count() for own in P_VALUES.values())
    assert p_values.run().warnings == [f"The sum leaves out {missing} rows without a p-value."]
    tables = {
        name: own.with_columns(x1=pl.when(pl.int_range(pl.len()) > at).then("x1"))
        for at, (name, own) in enumerate(clinics()[0].items())
    }
    with SealedCircle(tmp_path, tables, outcome="y") as circle:
        assert circle.agree().run().warnings == ["The sum leaves out 6 rows with a missing value."]


@pytest.mark.parametrize(
    ("study", "method", "served"),
    [
        ("signed", "sampled-bc", "exact-bc and sign"),
        ("signed", "meta-bc", "exact-bc and sign"),
        ("p_values", "exact-bc", "exact-bh"),
        ("shared", "averaged-bc", "meta-bc and replicated-bc"),
    ],
)
def test_another_method_is_refused_with_those_that_the_seal_serves(request, study, method, served):
    circle = request.getfixturevalue(study)
    with pytest.raises(starfdr.PolicyError, match=f"is sealed.*It serves {served}."):
        circle.run(method=method)
    assert {rpc for link in circle.links.values() for rpc, *_ in link.calls} == {"Open", "Close"}


def test_an_answer_that_breaks_off_is_sent_again_and_counted_once(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STATISTICS_PER_CHUNK", 800)
    with SealedCircle(tmp_path, SIGNED) as circle:
        whole, call, broken = circle.agree(method="meta-bc").run(), Tapped.call, []

        async def breaking(link, rpc, requests, timeout, receive):
            if rpc != "AskInChunks" or link.name in broken:
                return await call(link, rpc, requests, timeout, receive)
            broken.append(link.name)
            for reply in list(link.site.handle(rpc, requests[0], "memory"))[:3]:
                receive(reply)
            raise starfdr.NetworkError("it hung up.")

        monkeypatch.setattr(Tapped, "call", breaking)
        again = circle.run()
    assert len(broken) == 4 and again.ids == whole.ids
    assert again.nodes[0].payload_bits == whole.nodes[0].payload_bits


def test_the_glucose_studies_give_the_open_answer_on_their_common_ids(tmp_path, real_data):
    files = sorted(path for path in (real_data / "glucose").iterdir() if "metal" not in path.name)
    with SealedCircle(tmp_path, dict(zip("abc", files, strict=True))) as circle:
        sealed = circle.agree(method="meta-analysis", model="fixed").run(alpha=0.05, all_rows=True)
    plain = pool(files, alpha=0.05, held_by=3, model="fixed", all_rows=True)
    assert len(plain.ids) == 98 and len({*sealed.ids} ^ {*plain.ids}) <= 5
    ours, theirs = (dict(zip(r.table["id"], r.table["z"], strict=True)) for r in (sealed, plain))
    assert ours == pytest.approx(theirs, abs=0.05)


def test_the_hiv_labs_find_the_known_mutations(tmp_path, real_data):
    labs = {path.stem: pl.read_csv(path) for path in sorted((real_data / "hiv").glob("*.csv"))}
    with SealedCircle(tmp_path, labs, outcome="y") as circle:
        assert {"p41L", "p67N", "p210W", "p215F", "p215Y"} <= {*circle.agree().run(alpha=0.2).ids}
