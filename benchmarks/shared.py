"""Power for shared hypotheses: meta-bc and replicated-bc beside averaged-bc."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure, run
from benchmarks.power import rates_in_words
from starfdr.simulation.study import Point
from starfdr.simulation.trials import fdp_and_power

Draw = Callable[[np.random.Generator], Any]

_TRIALS, _SIZE = 500, 1000
_SIGNALS = np.arange(_SIZE) < 100


def _normal(means: Any) -> Draw:
    return lambda rng: rng.normal(means)


def _at_one_or_two(rng: np.random.Generator) -> Any:
    carries = rng.random((10, _SIZE)).argsort(axis=0) < rng.integers(1, 3, _SIZE)
    return rng.normal(3.5 * carries * _SIGNALS)


def _rates(draw: Draw, signals: Any, **options: Any) -> tuple[Any, Any]:
    rng, selected = np.random.default_rng(0), np.zeros((_TRIALS, _SIZE), dtype=bool)
    for trial in selected:
        trial[run(draw(rng), transport="memory", **options).nodes[0].selected] = True
    return fdp_and_power(selected, signals[np.newaxis])


def _beside_averaged(name: str, draw: Draw, signals: Any, least: float, **options: Any) -> Figure:
    errors, powers = _rates(draw, signals, **options)
    plain = {key: value for key, value in options.items() if key not in ("method", "at_least")}
    averaged = rates_in_words(*_rates(draw, signals, method="averaged-bc", **plain))
    return Figure(
        f"{options['method']}'s power: {name}",
        f"{rates_in_words(errors, powers)}. averaged-bc: {averaged}",
        f"{max(least, 0):.3f}",
        bool(powers.mean() >= least),
    )


def meta_power(folder: Path) -> Iterator[Figure]:
    def paper(rng: np.random.Generator) -> Any:
        return Point(3, n=_SIZE, mu=1).draw(rng, 1)[0][0]

    name, signals = "the paper's model, mu = 1, alpha = 0.2", np.arange(_SIZE) < 300
    yield _beside_averaged(name, paper, signals, 0.763 - 0.03, method="meta-bc", alpha=0.2)
    networks: dict[str, tuple[Draw, float]] = {
        "mean 0.8 at every node": (_normal(np.outer([0.8] * 10, _SIGNALS)), 0.433),
        "mean 3.5 at one or two nodes": (_at_one_or_two, 0.717),
        "mean 1.6 at three, 0.1 at seven": (
            _normal(np.outer([1.6] * 3 + [0.1] * 7, _SIGNALS)),
            0.493,
        ),
        "mean 1, t(3) noise": (lambda rng: rng.standard_t(3, (10, _SIZE)) + _SIGNALS, 0.391),
    }
    for name, (draw, power) in networks.items():
        yield _beside_averaged(name, draw, _SIGNALS, power - 0.03, method="meta-bc")
    means = np.repeat([1, -1, 0], [100, 100, 800])
    name, draw = "two-sided, 200 signals of mean ±1", _normal(np.tile(means, (10, 1)))
    yield _beside_averaged(
        name, draw, means != 0, 0.74 - 0.03, method="meta-bc", alternative="two-sided"
    )


def replicated_power(folder: Path) -> Iterator[Figure]:
    """Besides the signals, 100 nulls have signal at one node too few."""
    powers = {(4, 2, 4): 0.995, (4, 4, 4): 0.667, (10, 3, 6): 0.795, (4, 2, 2): 0.006}
    for (nodes, at_least, carrying), power in powers.items():
        means = np.zeros((nodes, _SIZE))
        means[:carrying, :100] = means[: at_least - 1, 100:200] = 3
        name = f"at least {at_least} of {nodes} nodes, with signal at {carrying}"
        yield _beside_averaged(
            name, _normal(means), _SIGNALS, power - 0.05, method="replicated-bc", at_least=at_least
        )
