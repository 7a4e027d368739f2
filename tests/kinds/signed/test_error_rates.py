"""Seeded Monte Carlo through the whole protocol. Power stands beside each error rate, since a
method that selects nothing passes any test of the error rate alone."""

import numpy as np
import pytest

from starfdr.simulation import model
from support import SIGNED_METHODS, run, run_anyway

ALPHA, NODES, SIZE = 0.2, 6, 40
SHAPE = NODES, SIZE
SIGNALS = np.arange(SIZE) < 16

# Magnitudes only. Each null then gets a sign of its own, which is all that the methods assume.
MAGNITUDES = {
    "heavy tails": lambda rng: np.abs(rng.standard_t(1.5, SHAPE)),
    "many zeros": lambda rng: rng.exponential(size=SHAPE) * (rng.random(SHAPE) < 0.3),
    "ties": lambda rng: rng.integers(1, 4, SHAPE).astype(float),
    "dependent magnitudes": lambda rng: np.abs(
        0.9 * rng.normal(size=(NODES, 1)) + 0.2 * rng.normal(size=SHAPE).cumsum(axis=1)
    ),
}


def held(errors):
    return np.mean(errors) <= ALPHA + 3 * np.std(errors) / np.sqrt(len(errors))


def score(result, signals):
    chosen = np.concatenate([s[n.selected] for n, s in zip(result.nodes, signals, strict=True)])
    return (~chosen).sum() / max(len(chosen), 1), chosen.sum() / np.sum(signals)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAGNITUDES)
@pytest.mark.parametrize("method", SIGNED_METHODS)
@pytest.mark.thin(4)
def test_the_error_rate_holds_on_awkward_data(method, kind):
    rng = np.random.default_rng(3)

    def trial(signals):
        values = MAGNITUDES[kind](rng) * rng.choice([-1, 1], SHAPE)
        values[:, signals] = 5 + rng.integers(0, 3, (NODES, signals.sum()))
        return run_anyway(values, method=method, alpha=ALPHA)

    if SIGNED_METHODS[method].setting == "II":
        errors = [trial(SIGNALS & False).reject for _ in range(200)]
        powers = [trial(SIGNALS).reject for _ in range(20)]
    else:
        errors, powers = np.transpose([score(trial(SIGNALS), [SIGNALS] * NODES) for _ in range(80)])
    assert held(errors)
    assert np.mean(powers) > 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "floor"),
    [("exact-bc", 0.72), ("pooled-bc", 0.72), ("quantized-bc", 0.58), ("sampled-bc", 0.65)],
)
def test_setting_one_on_the_papers_model(method, floor):
    values, signals = model.draw_network(np.random.default_rng(4), 10, 50, 2.5, 150)
    options = {"method": method, "alpha": ALPHA, "levels": 4, "samples": 12}
    errors, powers = np.transpose([score(run(trial, **options), signals) for trial in values])
    assert held(errors)
    assert np.mean(powers) > floor
