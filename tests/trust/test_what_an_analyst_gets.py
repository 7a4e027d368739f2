"""Through a center, no result is finer than the coarsest node's grid."""

from contextlib import ExitStack

import numpy as np
import pytest

import starfdr
from support import SIGNED_METHODS, answer, network, run
from support.processes import cli, rows_of

DATA = network(5, 400, mu=2)
LEAK = {"method": "averaged-bc", "levels": [1024, 1, 1, 1, 1], "alpha": 0.99}
ON_A_GRID = [
    name for name, m in SIGNED_METHODS.items() if {"levels", "samples"} & set(m.parameters)
]


@pytest.fixture(scope="module")
def center(tmp_path_factory):
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(starfdr.serve(w, name=name, allow="guided"))
            for name, w in DATA.items()
        ]
        state = tmp_path_factory.mktemp("history")
        served = starfdr.serve_center(node=[node.address for node in nodes], state=state)
        yield {"center": stack.enter_context(served).address}, [n.address for n in nodes], state


def numbers(result):
    """All that a result says about where values lie."""
    found = [result.threshold, *(result.thresholds or {}).values()]
    found += [node.threshold for node in result.nodes]
    found += [x for curve in result.curves for x in (*curve.points, curve.chosen)]
    found += list(result.shared.mean_levels) if result.shared else []
    return np.array([x for x in found if x is not None])


def is_on_grid(values, steps):
    return len(values) > 0 and np.allclose(values * steps, np.round(values * steps), atol=1e-9)


def share_read(places, means):
    """How many of the first site's values the last digits of the mean levels give away."""
    own = np.abs(DATA["n1"][places]) / np.abs(DATA["n1"]).max()
    digits = 5 * means % 1
    return np.count_nonzero(np.minimum(abs(digits - own), abs(1 - digits - own)) < 1e-3) / 400


@pytest.mark.slow
def test_the_mean_levels_give_no_site_away(center, tmp_path):
    here = run(DATA, **LEAK)
    assert share_read(here.shared.places, here.shared.mean_levels) > 0.5

    flags = ["--method", "averaged-bc", "--levels", "1024,1,1,1,1", "--alpha", "0.99"]
    said = cli("run", "--center", center[0]["center"], *flags, "--output", tmp_path / "leak.csv")
    rows = rows_of(tmp_path / "leak.csv")
    means = np.array([float(row["statistic"]) for row in rows])
    assert [row["id"] for row in rows] == here.ids and "here to 1 level." in said.stderr
    assert is_on_grid(means, 5) and share_read(here.shared.places, means) < 0.01


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize(
    "method", [m for m in ON_A_GRID if "levels" in SIGNED_METHODS[m].parameters]
)
def test_nothing_is_finer_than_the_coarsest_grid(center, method, alternative):
    options = {"method": method, "levels": [1024, 3, 7, 3, 4], "alpha": 0.9}
    there, here = (
        run(**w, **options, alternative=alternative) for w in (center[0], {"sources": DATA})
    )
    steps = 3 * (5 if there.setting == "III" else 1)
    assert there.rounded_to == 3 and (method == "wilcoxon" or is_on_grid(numbers(there), steps))
    assert answer(there) | {"thresholds": 0} == answer(here) | {"thresholds": 0}
    assert there.ids == here.ids


@pytest.mark.parametrize("method", ON_A_GRID)
def test_one_node_is_seen_on_16_levels(center, method):
    options = {"method": method, "levels": 1000, "samples": 1000, "alpha": 0.2}
    there, here = run(**center[0], sites="n1", **options), run({"n1": DATA["n1"]}, **options)
    assert (there.discoveries, there.reject) == (here.discoveries, here.reject)
    if method != "wilcoxon":
        assert is_on_grid(numbers(there), 16) and not is_on_grid(numbers(here), 16)


def test_one_node_of_guided_bc_is_seen_on_16_levels(center):
    options = {"method": "guided-bc", "alpha": 0.2}
    there, here = run(**center[0], sites="n1", **options), run({"n1": DATA["n1"]}, **options)
    assert there.discoveries == here.discoveries > 0
    assert is_on_grid(numbers(there), 16) and not is_on_grid(numbers(here), 16)


def test_one_nodes_curve_in_its_own_units_is_a_sketch_and_its_threshold_is_right(center):
    there, here = run(**center[0], sites="n1"), run({"n1": DATA["n1"]})
    assert answer(there) == answer(here) and not there.warnings
    others = [x for x in there.curves[0].points if x != there.threshold]
    assert 3 < len(there.curves[0].points) <= 16 < len(here.curves[0].points)
    assert others == [float(f"{x:.0e}") for x in others]


def test_two_runs_that_differ_by_a_site_do_not_give_its_values(center):
    def first_site(where, others):
        options = LEAK | {"levels": 1024}
        five, four = run(**where, **options).shared, run(**where, **options, sites=others).shared
        places, at5, at4 = np.intersect1d(five.places, four.places, return_indices=True)
        guess = 5 * five.mean_levels[at5] - 4 * four.mean_levels[at4]
        return np.mean(np.abs(guess - DATA["n1"][places] / np.abs(DATA["n1"]).max()) < 1e-3)

    others = ["n2", "n3", "n4", "n5"]
    assert first_site({"sources": DATA}, others) == 1
    assert first_site(center[0], others) < 0.1


@pytest.mark.parametrize("method", sorted(set(SIGNED_METHODS) - {"pooled-bc"}))
def test_one_q_at_several_nodes_is_left_as_it_is(center, method):
    options = {"method": method, "levels": 100, "samples": 100, "alpha": 0.3}
    there, here = run(**center[0], **options), run(DATA, **options)
    assert there.curves == here.curves and there.rounded_to is None
    assert np.array_equal(numbers(there), numbers(here)) and there.warnings == here.warnings


def test_a_run_that_was_stored_whole_is_rounded_on_every_way_out(center):
    where, addresses, state = center
    stored = run(node=addresses, state=state, **LEAK)
    assert not is_on_grid(numbers(stored), 5)
    with starfdr.connect(where["center"]) as client:
        for fetch in (client.get_run, client.resume):
            assert is_on_grid(numbers(fetch(stored.run_id)), 5)


def test_max_levels_caps_the_grid_of_each_row_and_no_histogram():
    with starfdr.serve(DATA["n1"], max_levels=10) as node:
        with pytest.raises(starfdr.PolicyError, match=r"--max-levels. Give --levels 10"):
            run(node=node.address, method="averaged-bc", levels=11)
        assert run(node=node.address, method="averaged-bc", levels=7).discoveries
        assert run(node=node.address, method="sampled-bc").discoveries
        assert starfdr.status(node.address)[0].max_levels == 10


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "on up to 1,024 levels by size and as many by rank"),
        (["--max-levels", 8, "--max-bits", 700], "on up to 8 levels by size"),
        (["--allow", "raw"], "every value, row by row; a digest of the data"),
        (["--allow", "guided"], "a histogram of each stratum, with its largest values one"),
        (["--allow", "guided,raw"], "one by one; from these together, the strata of some rows"),
        (["--allow", "signs"], ": the numbers of negative and positive values; a digest"),
    ],
)
def test_a_node_says_in_one_line_what_the_center_can_draw(processes, flags, said):
    (line,) = processes.node("a", DATA["n1"], *flags).log.read_text().splitlines()
    assert "The center can draw" in line and said in line
