"""meta-bc and replicated-bc: what makes them valid, their error rates, and their power."""

import numpy as np
import pytest

import starfdr
from starfdr.simulation.study import Point
from starfdr_common.kinds.signed.stats import meta, meta_model, replication
from starfdr_common.kinds.signed.stats.meta_model import likelihood_ratio
from starfdr_common.stats.ranked import Ranked
from starfdr_common.stats.statistics import Statistics
from support import literal, network, run, run_anyway
from support.processes import cli, rows_of

META, REPLICATED = {"method": "meta-bc"}, {"method": "replicated-bc"}
TWO_SIDED = META | {"alternative": "two-sided"}
SIGNALS = np.arange(1000) < 100


def levels_of(nodes):
    return [Statistics(own, Ranked(own)).quantizing(7, "median")(own) for own in nodes]


def awkward(rng, nodes, size=300):
    values = rng.standard_t(3, (nodes, size)) + 2 * (np.arange(size) < size // 5)
    values[::2] = values[::2].round()
    return values * (rng.random(values.shape) > rng.random((nodes, 1)) * 0.8)


@pytest.mark.parametrize(
    "values",
    [[4, -5, 6, 0, -0.001, 8, 12.1, 1e9], [1e-320, -1e-320, 1e308], [1.7e308, 1.6e308], [0, 0]],
)
def test_median_levels_follow_their_definition(values):
    assert levels_of([np.array(values, float)])[0].tolist() == literal.median_levels(values)


@pytest.mark.parametrize("nodes", [1, 2, 3, 10, 200])
def test_negating_whole_vectors_negates_exactly_those_statistics(nodes):
    rng = np.random.default_rng(nodes)
    values = awkward(rng, nodes)
    first = meta.combined(levels_of(values), likelihood_ratio)
    assert (first > 0).any() and (first < 0).any() and np.isfinite(first).all()
    for share in (0.01, 0.5, 1):
        turns = np.where(rng.random(300) < share, -1, 1)
        assert np.array_equal(
            meta.combined(levels_of(values * turns), likelihood_ratio), turns * first
        )


def test_the_likelihood_ratio_is_odd_by_itself():
    """Turning keeps any model valid, but one that is not odd would lose its power to that."""
    levels = np.array(levels_of(awkward(np.random.default_rng(0), 5)), dtype=np.int8)
    plain = likelihood_ratio(levels, np.ones(300, dtype=int))
    assert meta.combined(list(levels), likelihood_ratio) == pytest.approx(plain, rel=1e-6)


def test_another_machines_last_bits_change_no_statistic(monkeypatch):
    levels, exact = levels_of(awkward(np.random.default_rng(0), 5)), meta_model.level_scores
    first = meta.combined(levels, likelihood_ratio)
    monkeypatch.setattr(meta_model, "level_scores", lambda share: exact(share) * (1 + 4e-16))
    assert np.array_equal(meta.combined(levels, likelihood_ratio), first)


def test_no_sign_changes_the_order_of_replicated_bc_or_of_two_sided_halves():
    rng = np.random.default_rng(1)
    levels = np.array(levels_of(awkward(rng, 5)))
    flipped = levels * rng.choice([-1, 1], levels.shape)
    assert np.array_equal(replication.strengths(levels, 2), replication.strengths(flipped, 2))
    turns = rng.choice([-1, 1], 300)
    places = np.argsort(-np.abs(levels), axis=0, kind="stable").argsort(axis=0)
    (sums, agree), (again, agree_again) = (
        meta.halves(levels * np.where(np.isin(places, (1, 2)), by, 1)) for by in (1, turns)
    )
    assert np.array_equal(np.abs(sums), np.abs(again))
    assert np.array_equal(agree_again, turns * agree)


def rates(draw, is_true, trials=40, **options):
    """The FDR less three standard errors, and the power."""
    rng, fdps, powers = np.random.default_rng(2), [], []
    for _ in range(trials):
        found = is_true[run_anyway(draw(rng), **options).shared.places]
        fdps.append((~found).sum() / max(len(found), 1))
        powers.append(found.sum() / max(is_true.sum(), 1))
    return np.mean(fdps) - 3 * np.std(fdps) / np.sqrt(trials), np.mean(powers)


def with_means(means):
    return lambda rng: rng.normal(size=np.shape(means)) + means


def at_one_or_two_nodes(rng):
    carries = rng.random((10, 1000)).argsort(axis=0) < rng.integers(1, 3, 1000)
    return rng.normal(3.5 * carries * SIGNALS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "power"),
    [
        (with_means(np.outer([0.8] * 10, SIGNALS)), 0.433),
        (at_one_or_two_nodes, 0.717),
        (with_means(np.outer([1.6] * 3 + [0.1] * 7, SIGNALS)), 0.493),
        (lambda rng: rng.standard_t(3, (10, 1000)) + SIGNALS, 0.391),
    ],
)
def test_meta_bc_reaches_its_power(draw, power):
    fdr, own = rates(draw, SIGNALS, 100, **META)
    assert fdr <= 0.1 and own > power - 0.03


@pytest.mark.slow
def test_meta_bc_reaches_its_power_on_the_papers_model():
    point = Point(3, n=1000, mu=1)
    fdr, power = rates(
        lambda rng: point.draw(rng, 1)[0][0], np.arange(1000) < 300, alpha=0.2, **META
    )
    assert fdr <= 0.2 and power > 0.763 - 0.03


@pytest.mark.slow
def test_two_sided_meta_bc_finds_both_signs_and_needs_independent_nodes():
    means = np.tile(np.repeat([1, -1, 0], [100, 100, 800]), (10, 1))
    fdr, power = rates(with_means(means), means[0] != 0, **TWO_SIDED)
    assert fdr <= 0.1 and power > 0.74 - 0.03

    def correlated(rng):
        return 0.3**0.5 * rng.normal(size=1000) + 0.7**0.5 * rng.normal(size=(10, 1000))

    assert rates(correlated, SIGNALS & False, 10, **TWO_SIDED)[0] > 0.9
    assert rates(correlated, SIGNALS & False, 100, **META)[0] <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "at_least", "carrying", "power"),
    [(4, 2, 4, 0.995), (4, 4, 4, 0.667), (10, 3, 6, 0.795)],
)
def test_replicated_bc_reaches_its_power(nodes, at_least, carrying, power):
    means = np.zeros((nodes, 1000))
    means[:carrying, :100] = means[: at_least - 1, 100:200] = 3
    fdr, own = rates(with_means(means), SIGNALS, 100, at_least=at_least, **REPLICATED)
    assert fdr <= 0.1 and own > power - 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [META, TWO_SIDED, REPLICATED, REPLICATED | {"alternative": "two-sided"}]
)
@pytest.mark.parametrize("kind", ["normal", "heavy tails", "ties", "many zeros"])
@pytest.mark.thin(2)
def test_the_fdr_holds_under_the_global_null(options, kind):
    def draw(rng):
        values = rng.standard_t(1.5 if kind == "heavy tails" else 1e9, (4, 60))
        values = values.round() if kind == "ties" else values
        values *= rng.random(values.shape) < (0.4 if kind == "many zeros" else 1)
        values[0] += 5 * (options["method"] == "replicated-bc")  # One site's is no replication.
        return values

    assert rates(draw, np.zeros(60, dtype=bool), 150, alpha=0.3, **options)[0] <= 0.3


def test_two_sided_meta_bc_gives_directions_and_says_what_it_needs(tmp_path):
    means = np.repeat([2, -2, 0], [40, 40, 120])
    files = [tmp_path / f"{at}.npy" for at in range(4)]
    for file, values in zip(
        files, np.random.default_rng(3).normal(means, size=(4, 200)), strict=True
    ):
        np.save(file, values)
    out = ["--output", tmp_path / "found.csv", "--report", tmp_path / "run.html"]
    done = cli("run", *files, "--method", "meta-bc", "--alternative", "two-sided", *out)
    rows = rows_of(tmp_path / "found.csv")
    true = [row for row in rows if int(row["id"]) <= 80]
    assert len(true) > 70 and "needs independent nodes" in done.stderr
    assert all((row["direction"] == "greater") == (int(row["id"]) <= 40) for row in true)
    assert all((row["direction"] == "greater") == (float(row["statistic"]) > 0) for row in rows)
    for said in (done.stdout, (tmp_path / "run.html").read_text()):
        assert "That needs independent nodes" in said and "half the level" not in said


def test_a_site_that_disagrees_with_the_others_is_named():
    nodes = {"empty": np.zeros(300), **network(5, 300)}
    assert [notice.code for notice in run(nodes, **META).notices] == ["only-zeros"]
    nodes["n3"] = -nodes["n3"]
    assert "little or no weight to 'n3', where" in run_anyway(nodes, **META).warnings[-1]


def test_a_level_takes_four_bits_with_or_without_zeros():
    result = run([[1.0, 2, -3], [0, 1, 2]], **META)
    assert [node.payload_bits for node in result.nodes] == [12, 12]


def test_replicated_bc_states_its_own_claim():
    result = run(network(4, 300), at_least=3, **REPLICATED)
    assert result.parameters == {"at_least": 3} and result.command[-2:] == ["--at-least", "3"]
    assert "signal at 3 or more nodes" in result._repr_html_()
    assert 0 < result.discoveries < run(network(4, 300), **REPLICATED).discoveries
    assert run(network(4, 300), at_least=2).warnings == ["--at-least has no effect on exact-bc."]


@pytest.mark.parametrize(
    ("nodes", "options", "said"),
    [
        (1, REPLICATED, "2 or more nodes, and the run has 1 node"),
        (3, REPLICATED | {"at_least": 4}, "lower --at-least"),
        (3, REPLICATED | {"at_least": 0}, "--at-least must be a whole number"),
        (1, TWO_SIDED, "there is only one node"),
    ],
)
def test_too_few_nodes_are_refused(nodes, options, said):
    with pytest.raises(starfdr.InputError, match=said):
        run(network(nodes), **options)


def test_hypotheses_that_too_few_nodes_hold_are_explained():
    result = run([[1, 2, 0, 0], [0, 0, 3, 4]], **REPLICATED)
    assert result.explanation.startswith("Every hypothesis is zero at too many nodes")
