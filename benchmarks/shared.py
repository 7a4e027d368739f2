"""Power for shared hypotheses: meta-bc and replicated-bc beside averaged-bc."""

from collections.abc import Callable, Iterator
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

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


def _paper(rng: np.random.Generator) -> Any:
    return Point(3, n=_SIZE, mu=1).draw(rng, 1)[0][0]


class Network(NamedTuple):
    """A simulated network, with its run's options. Its target is set a little below `power`."""

    draw: Draw
    signals: Any
    options: dict[str, Any]
    power: float


def _meta(draw: Draw, power: float, signals: Any = _SIGNALS, **options: Any) -> Network:
    return Network(draw, signals, {"method": "meta-bc"} | options, power)


def _replicated(nodes: int, at_least: int, carrying: int, power: float) -> tuple[str, Network]:
    """Return a named network in which, besides the signals, 100 nulls are one node short."""
    means = np.zeros((nodes, _SIZE))
    means[:carrying, :100] = means[: at_least - 1, 100:200] = 3
    name = f"at least {at_least} of {nodes} nodes, with signal at {carrying}"
    options = {"method": "replicated-bc", "at_least": at_least}
    return name, Network(_normal(means), _SIGNALS, options, power)


ALIKE, AT_FEW = "mean 0.8 at every node", "mean 3.5 at one or two nodes"
_BOTH_WAYS = np.repeat([1, -1, 0], [100, 100, 800])
META_NETWORKS = {
    "the paper's model, mu = 1, alpha = 0.2": _meta(
        _paper, 0.763, np.arange(_SIZE) < 300, alpha=0.2
    ),
    ALIKE: _meta(_normal(np.outer([0.8] * 10, _SIGNALS)), 0.433),
    AT_FEW: _meta(_at_one_or_two, 0.717),
    "mean 1.6 at three, 0.1 at seven": _meta(
        _normal(np.outer([1.6] * 3 + [0.1] * 7, _SIGNALS)), 0.493
    ),
    "mean 1, t(3) noise": _meta(lambda rng: rng.standard_t(3, (10, _SIZE)) + _SIGNALS, 0.391),
    "two-sided, 200 signals of mean ±1": _meta(
        _normal(np.tile(_BOTH_WAYS, (10, 1))), 0.74, _BOTH_WAYS != 0, alternative="two-sided"
    ),
}
REPLICATED_NETWORKS = dict(
    starmap(_replicated, [(4, 2, 4, 0.995), (4, 4, 4, 0.667), (10, 3, 6, 0.795), (4, 2, 2, 0.006)])
)


def _in_a_run(values: Any, **options: Any) -> Any:
    return run(values, transport="memory", **options).nodes[0].selected


def rates(
    draw: Draw, signals: Any, select: Callable[..., Any] = _in_a_run, **options: Any
) -> tuple[Any, Any]:
    """Return each trial's FDP and power. Every call uses the same seed."""
    rng, selected = np.random.default_rng(0), np.zeros((_TRIALS, _SIZE), dtype=bool)
    for trial in selected:
        trial[select(draw(rng), **options)] = True
    return fdp_and_power(selected, signals[np.newaxis])


def _beside_averaged(name: str, draw: Draw, signals: Any, least: float, **options: Any) -> Figure:
    errors, powers = rates(draw, signals, **options)
    plain = {key: value for key, value in options.items() if key not in ("method", "at_least")}
    averaged = rates_in_words(*rates(draw, signals, method="averaged-bc", **plain))
    return Figure(
        f"{options['method']}'s power: {name}",
        f"{rates_in_words(errors, powers)}. averaged-bc: {averaged}",
        f"{max(least, 0):.3f}",
        bool(powers.mean() >= least),
    )


def meta_power(folder: Path) -> Iterator[Figure]:
    for name, (draw, signals, options, power) in META_NETWORKS.items():
        yield _beside_averaged(name, draw, signals, power - 0.03, **options)


def replicated_power(folder: Path) -> Iterator[Figure]:
    for name, (draw, signals, options, power) in REPLICATED_NETWORKS.items():
        yield _beside_averaged(name, draw, signals, power - 0.05, **options)
