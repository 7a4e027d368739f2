"""The study is seeded, and does what the network does."""

import numpy as np
import pytest

from starfdr import simulation
from starfdr.simulation import model
from starfdr.simulation.batch import BATCHED
from starfdr.simulation.study import METHODS, Point, fair_samples
from starfdr.simulation.trials import run_batch
from support import run
from support.processes import cli, rows_of

POINTS = {
    1: Point(1, n=30),
    2: Point(2, n=10, mu=1.6),
    3: Point(3, n=40, mu=1.5),
    4: Point(4, spread=4),
}


@pytest.mark.slow
@pytest.mark.parametrize(("number", "method"), [(n, m) for n in METHODS for m in METHODS[n]])
def test_the_simulation_agrees_with_the_network_on_the_same_draws(number, method):
    point = POINTS[number]
    values, _ = point.draw(np.random.default_rng(7), 24)
    batched = BATCHED[method](values, point)
    for at, (trial, expected) in enumerate(zip(values, batched, strict=True)):
        result = run(trial, transport="memory" if at else "grpc", **point.options(method))
        if number == 2:
            assert result.reject == expected
            continue
        for node, own in zip(result.nodes, np.broadcast_to(expected, trial.shape), strict=True):
            assert node.selected.tolist() == np.flatnonzero(own).tolist()
    assert batched.any() and not batched.all()


def test_signals_and_samples_follow_the_papers_formulas_in_integers():
    assert [model.signal_count(node, 10, 50) for node in range(1, 11)] == list(range(15, 5, -1))
    assert [fair_samples(n, 4) for n in (10, 20, 50, 100)] == [3, 6, 12, 21]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "powers"),
    [
        (Point(1, n=20), {"pooled-bc": 0.70, "quantized-bc": 0.49, "sampled-bc": 0.52}),
        (
            Point(2, n=10, mu=1.5),
            dict(zip(METHODS[2], [0.28, 0.92, 0.74, 0.09, 0.53, 0.31], strict=True)),
        ),
        (Point(3, n=30, mu=1), dict(zip(METHODS[3][:4], [0.57, 0.36, 0.27, 0.02], strict=True))),
    ],
)
def test_the_powers_agree_with_an_independent_implementation(point, powers):
    measures = run_batch(point, [8], 1500, False, fits=False)
    assert {m: measures[m, "power"].mean() for m in powers} == pytest.approx(powers, abs=0.045)


@pytest.mark.slow
def test_a_fitted_method_runs_on_the_first_trials_and_its_rows_say_so(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_BATCH", 2)
    monkeypatch.setattr(simulation, "FITTED_TRIALS", 4)
    simulation.simulate(tmp_path, experiment=3, trials=7, jobs=1)
    trials = {(row["method"], row["trials"]) for row in rows_of(tmp_path / "experiment3.csv")}
    assert trials == {(method, "4" if method == "meta-bc" else "7") for method in METHODS[3]}


@pytest.mark.slow
def test_the_command_writes_the_same_files_for_any_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "_BATCH", 4)
    for jobs in (1, 2):
        flags = ["--experiment", 3, "--trials", 10, "--seed", 5, "--jobs", jobs]
        cli("simulate", *flags, "--out", tmp_path / str(jobs))
    names = sorted(path.name for path in (tmp_path / "1").iterdir())
    assert names == ["experiment3.csv", "experiment3.png", "experiment3.svg"]
    for name in names:
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    first = rows_of(tmp_path / "1/experiment3.csv")[0]
    assert (first["method"], first["trials"], first["bits"]) == ("averaged-bc", "10", "50.0")
    assert 0 < float(first["fdr_se"]) < 0.1
