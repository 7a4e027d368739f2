"""What happens to the error rate and the power on data that the methods do not suit."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import starfdr
from benchmarks.harness import Figure, run
from starfdr.simulation.trials import fdp_and_power
from starfdr_common.base.arrays import Floats

_TRIALS, _SIZE = 1000, 2000


def _scored(draws: Floats, signals: int, **options: str) -> str:
    """Run each trial, and return the FDR and the power at the first node, in words.

    `draws` has shape (trials, nodes, statistics), and each node's signals come first.
    """
    selected = np.zeros((len(draws), 1, _SIZE), dtype=bool)
    for trial, draw in zip(selected, draws, strict=True):
        trial[0, run(draw, transport="memory", **options).nodes[0].selected] = True
    errors, powers = fdp_and_power(selected, np.arange(_SIZE) < signals)
    return f"FDR {errors.mean():.2f}, power {powers.mean():.2f}"


def failing_assumptions(folder: Path) -> Iterator[Figure]:
    """Measure FDR and power under correlation, and with signals in the weaker direction."""
    rng, rows = np.random.default_rng(0), np.arange(_SIZE)

    def noise(shared: tuple[int, int], nodes: int, correlation: float, trials: int) -> Floats:
        common, independent = (
            rng.normal(size=(trials, *shared)),
            rng.normal(size=(trials, nodes, _SIZE)),
        )
        return np.asarray(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * independent)

    with warnings.catch_warnings(action="ignore", category=starfdr.StarfdrWarning):
        for correlation in (0, 0.05, 0.1, 0.3):
            draws = noise((1, 1), 1, correlation, _TRIALS) + 3 * (rows < 100)
            yield Figure(f"statistics correlated at {correlation}", _scored(draws, 100))
        for down in (0, 10, 20):
            draws = noise((1, 1), 1, 0, _TRIALS) + np.select(
                [rows < 200, rows < 200 + down], [3, -3]
            )
            yield Figure(
                f"{down} signals at -3", _scored(draws, 200 + down, alternative="two-sided")
            )
        joined = _scored(
            noise((1, _SIZE), 10, 0.3, 100), 0, method="meta-bc", alternative="two-sided"
        )
        yield Figure("two-sided meta-bc, nodes correlated at 0.3, no signal", joined)
