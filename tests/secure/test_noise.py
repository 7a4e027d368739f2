"""The frozen noise has the size that docs/privacy.md gives, and leaves the nulls as they were."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from starfdr_common.kinds.effects.stats import noise
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.subjects.stats.noise import adjusted, secret_covariates
from starfdr_common.kinds.subjects.stats.products import Products, basis_of, residuals_of
from starfdr_common.stats.noise import normals, normals_by_name
from support import run
from support.effects import pool, studies
from support.seals import SealedCircle
from support.tables import clinics


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def effects(effect, se):
    numbers = {"effect": effect, "se": np.broadcast_to(se, effect.shape), "z": effect / se}
    return SiteEffects(pl.DataFrame(), numbers, Survey(columns=tuple(numbers)))


def test_the_draws_are_standard_normal_and_each_names_own():
    names = [f"rs{at}" for at in range(20_000)]
    draws = normals_by_name(b"secret", names)
    for one in (*draws, normals(b"secret", "", (100, 200)).ravel()):
        assert stats.kstest(one, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(draws)[0, 1]) < 0.03
    assert abs(np.corrcoef(draws[0], normals_by_name(b"other", names)[0])[0, 1]) < 0.03
    assert (normals_by_name(b"secret", names[:6:-1]) == draws[:, :6:-1]).all()


@pytest.mark.parametrize(
    ("printed", "digit"),
    [
        (lambda x: x.round(3), lambda x: 1e-3),
        (lambda x: np.r_[x.round(2)[1:], 0.12345], lambda x: 1e-2),
        (
            lambda x: np.array([float(f"{one:.2e}") for one in x]),
            lambda x: 10 ** np.floor(np.log10(abs(x))) / 100,
        ),
        (lambda x: np.r_[(x / 10).round(3)[1:], 0.123], lambda x: 1e-3),
        (lambda x: x, lambda x: 0),
        (lambda x: x * 1e-12, lambda x: 0),
    ],
    ids=["decimals", "one longer", "significant digits", "one large", "all digits", "tiny"],
)
def test_the_last_printed_digit_is_found(rng, printed, digit):
    column = printed(rng.normal(0, 0.2, 3000))
    assert noise.last_digit(column) == pytest.approx(digit(column) * np.ones(3000))


@pytest.mark.parametrize(
    ("se", "decimals", "sigma"),
    [(0.04, 3, 0.01), (0.04, 2, 0.125), (0.004, 3, 0.125), (0.004, 2, 0.5)],
)
def test_coarse_digits_get_more_noise_and_a_null_stays_standard_normal(rng, se, decimals, sigma):
    printed = effects(rng.normal(0, se, 200_000).round(decimals), se)
    noisy = noise.with_noise(printed, rng.normal(size=(2, 200_000))).numbers
    assert np.allclose(noise.z_noise(printed), sigma)
    moved = noisy["z"] * np.hypot(1, sigma) - printed.numbers["z"]
    assert moved.std() == pytest.approx(sigma, rel=0.01)
    assert np.log(noisy["se"]).std() == pytest.approx(0.005, rel=0.01)
    assert noisy["effect"] / noisy["se"] == pytest.approx(noisy["z"])
    assert 0.99 < noisy["z"].std() <= max(printed.numbers["z"].std(), 1) + 0.005


def test_a_ratio_that_was_printed_with_two_decimals_gets_the_noise_of_those(rng):
    ratios = np.exp(rng.normal(0, 0.04, 3000)).round(2)
    assert noise.z_noise(effects(np.log(ratios), 0.04)) == pytest.approx(0.125 / ratios)


def test_the_secret_covariates_act_as_real_ones_would(rng):
    """Over many secrets, against rows that are adjusted for drawn columns. One column is a copy."""
    columns = (rng.random((40, 5)) < 0.3).astype(float)[:, [0, 1, 1, 2, 3, 4]]
    centred = columns - columns.mean(axis=0)
    products = Products((), centred.T @ centred, rows=40, freedom=39)
    ours = np.array([adjusted(products, 4, b"%d" % at).matrix for at in range(1500)])
    left = (residuals_of(columns, basis_of(rng.normal(size=(40, 4)))) for _ in range(1500))
    theirs = np.array([one.T @ one for one in left])
    assert adjusted(products, 4, b"").freedom == 35 and secret_covariates(10, 3) == 4
    assert ours[:, 1] == pytest.approx(ours[:, 2])
    for cell in [(0, 0), (1, 3), (5, 5), (0, 5)]:
        assert stats.ks_2samp(ours[:, *cell], theirs[:, *cell]).pvalue > 1e-3


def test_a_sealed_meta_analysis_moves_no_z_far(tmp_path):
    tables = studies(3, 3000, signals=0.1)
    with SealedCircle(tmp_path, tables) as study:
        sealed = study.agree(method="meta-analysis").run(all_rows=True)
    plain = pool(tables, held_by=3, all_rows=True)
    ours, theirs = (pl.DataFrame(dict(one.table)).sort("id")["z"] for one in (sealed, plain))
    assert 0.009 < (ours - theirs).std() < 0.014 and sealed.seal["noise"]
    assert len({*sealed.ids} & {*plain.ids}) >= 0.97 * len({*sealed.ids} | {*plain.ids})


def test_sealed_raw_tables_weigh_each_site_by_its_noise_and_move_each_coefficient(rng, tmp_path):
    tables, matters = clinics(rows=300)
    tables["s0"] = tables["s0"].with_columns(pl.col("y") + rng.normal(0, 8, 300))
    with SealedCircle(tmp_path, tables, outcome="y") as study:
        sealed = study.agree().run(alpha=0.2)
    fits = sealed, run(tables, outcome="y"), run(tables, outcome="y", equal_noise=True)
    ours, weighted, unweighted = (
        np.array([one.coefficient for one in sorted(fit.features, key=lambda one: one.id)])
        for fit in fits
    )
    assert 1e-4 < np.std(ours - weighted) < np.std(ours - unweighted) / 4
    assert len(matters & {*sealed.ids}) >= 10 and sealed.parameters["noise"] == "by site"


def test_tiny_effects_do_not_pass_for_ratios_that_were_printed_as_one(rng):
    assert (noise.z_noise(effects(rng.normal(0, 1e-8, 3000), 1e-8)) == 0.01).all()
