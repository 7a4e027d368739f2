"""Knockoffs from summed cross-products are those of the pooled rows, and keep the FDR."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import Lasso

import starfdr
from starfdr.display import prose
from starfdr.simulation.tables import draw_tables
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.subjects.stats.lasso import coefficient_differences
from starfdr_common.kinds.subjects.stats.products import Standardized
from starfdr_common.kinds.subjects.stats.samplers import FixedX, gaps_of, shrunken_correlations
from starfdr_common.kinds.subjects.stats.selection import by_e_bh, e_values
from starfdr_node.reader import read
from support import run_anyway
from support.processes import cli, rows_of
from support.tables import FEATURES, clinics, fitted

DATA, MATTER = clinics()


def joint(sources=DATA, **options):
    return run_anyway(sources, outcome="y", **options)


def pooled_rows(sites=3, rows=12, features=6):
    """The sites' rows in coordinates that lack their means, and the knockoffs of their products."""
    tables, _ = draw_tables(np.random.default_rng(1), sites, rows, features, 3)
    contrasts = np.linalg.qr(np.eye(rows)[:, 1:] - 1 / rows)[0]
    pooled = np.vstack([contrasts.T @ own for own in tables])
    products = [
        read(own + 7 * at, ReadOptions(outcome=features + 1))[0].products
        for at, own in enumerate(tables)
    ]
    table = Standardized.of(sum(own.matrix for own in products))
    knockoffs = FixedX(table, sum(own.freedom for own in products))
    return pooled[:, :-1] / np.linalg.norm(pooled[:, :-1], axis=0), pooled[:, -1], knockoffs


@pytest.mark.slow
@pytest.mark.knockpy
def test_the_summed_path_has_the_law_of_knockpys_knockoffs_on_the_pooled_rows():
    knockpy = pytest.importorskip("knockpy", reason="knockpy is in the extra bench")
    x, y, ours = pooled_rows()
    assert ours.gaps == pytest.approx(
        np.diag(knockpy.mrc.solve_mvr(x.T @ x, num_iter=200)), rel=0.01
    )
    np.random.seed(0)
    rng, theirs = np.random.default_rng(0), []
    for _ in range(2000):
        # knockpy's knockoffs lie in one subspace beside X, so the rows are turned at random first.
        turn = stats.ortho_group.rvs(len(y), random_state=rng)
        sampler = knockpy.knockoffs.FXSampler(turn @ x, S=np.diag(ours.gaps))
        copies = turn.T @ sampler.sample_knockoffs()
        left = np.linalg.lstsq(np.hstack([x, copies]), y)[1][0]
        theirs.append([*(copies.T @ y), np.sqrt(left / (len(y) - 2 * x.shape[1]))])
    drawn, theirs = np.array([np.hstack(ours.draw(rng)) for _ in range(2000)]), np.array(theirs)
    for direction in [*np.eye(7), *rng.normal(size=(7, 7))]:
        assert stats.ks_2samp(drawn @ direction, theirs @ direction).pvalue > 1e-3
    assert np.corrcoef(drawn.T) == pytest.approx(np.corrcoef(theirs.T), abs=0.1)


def test_the_lasso_is_scikit_learns_and_a_swap_only_reverses_signs():
    rng = np.random.default_rng(0)
    both = rng.normal(size=(60, 20)) + rng.normal(size=(60, 1))
    both /= np.linalg.norm(both, axis=0)
    y = both[:, :4] @ [9, -7, 5, 3] + rng.normal(size=60)

    def statistics(x):
        gram, products = x.T @ x, (x.T @ y)[:, np.newaxis]
        return coefficient_differences(lambda b: gram @ b, np.linalg.norm(gram, 2), products)[:, 0]

    sizes = np.abs(Lasso(1 / 60, fit_intercept=False, tol=1e-12).fit(both, y).coef_)
    assert statistics(both) == pytest.approx(sizes[:10] - sizes[10:], abs=1e-4)
    swapped = both[:, [10, 1, 12, *range(3, 10), 0, 11, 2, *range(13, 20)]]
    assert (statistics(swapped) == statistics(both) * [-1, 1, -1, *[1] * 7]).all()


def test_the_shrinkage_is_ledoit_and_wolfs_and_the_gaps_stay_valid_near_collinearity():
    x = draw_tables(np.random.default_rng(0), 1, 30, 40, 0)[0][0]
    standard = stats.zscore(x)
    assert shrunken_correlations(standard) == pytest.approx(ledoit_wolf(standard)[0])
    x = np.column_stack([x[:, :8], x[:, 0] + 1e-3 * x[:, 20]])
    gaps = gaps_of(correlations := np.corrcoef(x.T))
    assert np.linalg.eigvalsh(2 * correlations - np.diag(gaps))[0] > 0 < gaps.min()


def test_e_values_and_e_bh_by_hand():
    statistics = np.array([9.0, 8, 7, 6, 5, -4, 3, -2, 0, 0])
    assert e_values(statistics, Fraction(2, 3)).tolist() == [5, 5, 5, 5, 5, 0, 5, 0, 0, 0]
    assert e_values(statistics, Fraction(1, 3)).tolist() == [5, 5, 5, 5, 5, 0, 0, 0, 0, 0]
    assert by_e_bh(np.array([4.0, 4, 2, 0]), Fraction(1, 2)).tolist() == [True, True, False, False]


def noisier(site, table, rng):
    if site == 0:
        table[:, -1] += 5 * rng.standard_normal(len(table))


def shifted(site, table, rng):
    table += 3 * site * np.arange(1, table.shape[1] + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "rows", "options", "power"),
    [
        (noisier, 100, {}, 0.5),
        (shifted, 40, {}, 0.5),
        (shifted, 100, {"draws": 10}, 0.4),
        (shifted, 60, {"method": "exact-bc", "seed": 7}, 0.15),
        (shifted, 30, {"method": "exact-bc", "seed": 7}, 0.1),
        (shifted, 60, {"method": "meta-bc", "seed": 7}, 0.2),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_the_fdr_holds(change, rows, options, power):
    rng, false, found = np.random.default_rng(0), [], []
    for _ in range(120):
        tables, matters = draw_tables(rng, 4, rows, 20, 8)
        for site, table in enumerate(tables):
            change(site, table, rng)
        result = run_anyway(tables, outcome=21, alpha=0.25, **options)
        are_true = [matters[int(row[1]) - 1] for row in result.rows()]
        false.append(1 - np.mean(are_true or [1]))
        found.append(sum(are_true) / (8 if result.setting == "III" else 32))
    assert np.mean(false) <= 0.25 + np.std(false) / np.sqrt(120) and np.mean(found) > power


def test_sites_draw_independently_under_one_seed():
    """With the same X and a weak signal, one draw at both sites would make their W agree."""
    rng = np.random.default_rng(0)
    x, shared = rng.normal(size=(500, 100)), rng.normal(size=500)

    def own(y):
        return read(np.column_stack([x, y]), ReadOptions(outcome=101, seed=3))[0].values

    first, second = own(shared), own(shared + 1e-3 * rng.normal(size=500))
    assert np.corrcoef(first, second)[0, 1] < 0.8 and (own(shared) == first).all()


def test_the_six_known_mutations_are_found(real_data, tmp_path):
    known = {"p41L", "p67N", "p70R", "p210W", "p215F", "p215Y"}
    labs = sorted((real_data / "hiv").glob("lab?.csv"))
    cli(
        "run",
        *labs,
        "--outcome",
        "y",
        "--output",
        tmp_path / "a.csv",
        "--report",
        tmp_path / "a.html",
    )
    rows = {row["id"]: row for row in rows_of(tmp_path / "a.csv")}
    assert known < set(rows) and len(rows) <= 35
    assert all(
        float(rows[n]["coefficient"]) > 0 and float(rows[n]["stability"]) > 0.9 for n in known
    )
    assert known < set(joint(labs, draws=25, alpha=0.2).ids)


def test_no_order_name_or_unit_changes_the_answer_but_a_seed_does():
    result = joint()
    turned = {
        f"t{9 - at}": own.select(reversed(own.columns)).reverse()
        for at, own in enumerate(DATA.values())
    }
    assert fitted(joint(dict(reversed(turned.items())))) == fitted(result)
    rescaled = joint(
        {name: own.with_columns(pl.col("x3", "y") * 1000 + 5) for name, own in DATA.items()}
    )
    assert [own[:3] for own in fitted(rescaled)] == [own[:3] for own in fitted(result)]
    other = joint(seed=5)
    assert fitted(other) != fitted(result) and other.parameters["seed"] == 5
    assert (
        other.command.count("--seed")
        == joint(seed=5, method="exact-bc").command.count("--seed")
        == 1
    )


def test_coefficients_are_those_of_least_squares_with_a_mean_and_covariates_for_each_site():
    rng = np.random.default_rng(0)
    data = {n: own.with_columns(batch=rng.choice(list("abc"), len(own))) for n, own in DATA.items()}
    result = joint(data, adjust_for=["x0", "batch"], equal_noise=True)
    pooled = pl.concat(own.with_columns(site=pl.lit(name)) for name, own in data.items())
    groups = pooled.select(pl.concat_str("site", "batch")).to_dummies().to_numpy()
    slopes = pooled.select("site").to_dummies().to_numpy() * pooled.select("x0").to_numpy()
    design = np.hstack([pooled.select(FEATURES[1:]).to_numpy(), groups, slopes])
    expected = dict(
        zip(FEATURES[1:], np.linalg.lstsq(design, pooled["y"].to_numpy())[0], strict=False)
    )
    assert {one.id: one.coefficient for one in result.features} == pytest.approx(expected)
    assert len(MATTER & set(result.ids)) >= 8
    for node in result.nodes:
        assert (
            [FEATURES[1:][at] for at in node.selected]
            == node.ids
            == sorted(result.ids, key=FEATURES.index)
        )


def as_binary(table):
    return table.with_columns(
        y=pl.when(pl.col("y") > 0).then(pl.lit("case")).otherwise(pl.lit("Control"))
    )


@pytest.mark.parametrize(
    ("data", "options", "guarantee", "words"),
    [
        (DATA, {}, "approximate", "weighted by an estimate of its noise"),
        (DATA, {"equal_noise": True}, "finite-sample", "one variance at all sites"),
        (clinics(8, 40)[0], {}, "finite-sample", "one variance at all sites"),
        ([DATA["s0"]], {}, "finite-sample", "any number of subjects"),
        (DATA, {"method": "exact-bc"}, "finite-sample", "linear in the features at each site"),
        ([DATA["s0"], DATA["s1"][:50]], {"method": "meta-bc"}, "approximate", "few rows"),
    ],
)
def test_the_result_says_which_guarantee_holds(data, options, guarantee, words):
    result = joint(data, **options)
    assert result.guarantee == guarantee and words in prose.guarantee(result)
    assert f" {guarantee} guarantee" in prose.methods_paragraph(result)


@pytest.mark.parametrize("method", ["joint-knockoffs", "sign"])
def test_an_outcome_with_two_values_stops_the_run(method):
    assert joint([as_binary(DATA["s0"])], method=method).doubts == ["two-valued-outcome"]


def test_gaussian_knockoffs_that_are_combined_by_feature_withhold_the_guarantee():
    few = clinics(3, 40)[0]
    assert joint(few, method="meta-bc").doubts == ["gaussian-knockoffs"]
    assert not joint(few, method="exact-bc").in_doubt


def test_noise_that_is_taken_as_equal_and_is_not_withholds_the_guarantee():
    noise = 3 * np.random.default_rng(0).normal(size=150)
    data = DATA | {"s1": DATA["s1"].with_columns(pl.col("y") + noise)}
    result = joint(data, equal_noise=True)
    assert result.doubts == ["unequal-noise"] and "'s1'" in result.warnings[0]
    assert not joint(data).in_doubt


def test_the_report_shows_stability_and_names_features_unless_told_not_to(tmp_path):
    data = {name: own.with_columns(secret=1) for name, own in DATA.items()}
    for draws in (1, 25):
        with pytest.warns(starfdr.StarfdrWarning, match="By name: 'secret'"):
            result = starfdr.run(
                data, outcome="y", alpha=0.3, draws=draws, report=tmp_path / "b.html"
            )
        result.write_report(tmp_path / "a.html", ids=False)
        plain, named = ((tmp_path / name).read_text() for name in ("a.html", "b.html"))
        assert "How stable" in plain and "secret" not in plain and f">{result.ids[0]}<" not in plain
        assert "secret" in named and named.count(f">{result.ids[0]}<") == 2
