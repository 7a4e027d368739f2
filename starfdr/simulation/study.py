"""The design of the experiments: which networks are drawn, and which methods run on them.

The paper's text fixes everything but the grids of values, which only its figures show. The grids
here were chosen for this implementation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from starfdr.simulation import model
from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.protocol.packing import bits

ALPHA = Fraction(1, 5)

# fmt: off
METHODS = {
    1: ("pooled-bc", "exact-bc", "quantized-bc", "sampled-bc", "adaptive-bc", "guided-bc"),
    2: ("global-quantized-bc", "wilcoxon", "sign", "global-sampled-bc", "wilcoxon-simes",
        "sign-simes"),
    3: ("averaged-bc", "sign-bh", "sign-selective-seqstep", "sign-seqstep", "meta-bc",
        "replicated-bc"),
    4: ("pooled-bc", "quantized-bc", "sampled-bc", "adaptive-bc", "guided-bc"),
}
# fmt: on
# These fit a model in each trial, which takes far longer. They run on the first trials only.
FITTED, FITTED_TRIALS = ("guided-bc", "meta-bc"), 1000


def fair_samples(n: int, q: int) -> int:
    """Return the paper's L, with which sampled-bc sends about as many bits as quantized-bc."""
    return n * (bits(q) + 1) // (2 * bits(n))


@dataclass(frozen=True)
class Point:
    """The parameters of one simulated network: `nodes` nodes with `n` statistics each.

    `mu` is the signals' strength, and node i's statistics are multiplied by spread^(i mod 3). With
    `signal_nodes`, all variances are 1, and only that many nodes hold signals: 30% of their
    statistics, with mean mu.
    """

    experiment: int
    nodes: int = 10
    n: int = 50
    mu: float = 2.5
    spread: float = 1.0
    signal_nodes: int | None = None

    @property
    def levels(self) -> int:
        """The number of quantizer levels, q."""
        return 4 if self.experiment == 1 else 16

    @property
    def samples(self) -> int:
        """The number of thresholds or bins, L."""
        return {1: fair_samples(self.n, self.levels), 2: 5}.get(self.experiment, 32)

    def options(self, method: str) -> dict[str, Any]:
        """Return the keywords with which `starfdr.run` does what the study does."""
        shared = {"method": method, "alpha": ALPHA, "wilcoxon": "asymptotic"}
        return shared | {"levels": self.levels, "samples": self.samples}

    def draw(
        self, rng: np.random.Generator, trials: int, null: bool = False
    ) -> tuple[Floats, Bools]:
        """Draw statistics with shape (trials, nodes, n), and return them with the signals' mask.

        The mask has shape (nodes, n). With `null`, the paper's model draws no signals.
        """
        numbers = np.arange(1, self.nodes + 1)[:, None]
        if self.signal_nodes is not None:
            signals = (numbers <= self.signal_nodes) & (np.arange(self.n) < 3 * self.n // 10)
            return rng.standard_normal((trials, *signals.shape)) + self.mu * signals, signals
        values, signals = model.draw_network(
            rng, self.nodes, self.n, None if null else self.mu, trials
        )
        return values * self.spread ** (numbers % 3), signals


@dataclass(frozen=True)
class Simulation:
    """A series of points, in which the field `varied` of `base` takes each of `values` in turn.

    An experiment's simulations that have the same `figure` suffix are drawn in one file.
    """

    name: str
    base: Point
    varied: str
    values: Sequence[float]
    figure: str = ""

    @property
    def points(self) -> list[Point]:
        changes: list[dict[str, Any]] = [{self.varied: value} for value in self.values]
        return [replace(self.base, **change) for change in changes]


_SIZES = range(10, 101, 10)
_NODES = (2, 5, 10, 20, 50, 100)

SIMULATIONS = (
    Simulation("I", Point(1), "n", _SIZES),
    Simulation("II", Point(1), "nodes", _NODES),
    Simulation("III", Point(1), "mu", (1, 1.5, 2, 2.5, 3, 3.5, 4, 5)),
    Simulation("I", Point(2, mu=1.5), "n", _SIZES),
    Simulation("II", Point(2, n=10), "mu", (0.5, 1, 1.5, 2, 2.5, 3, 4, 5)),
    Simulation("IIIa", Point(2, n=10, mu=1.5), "nodes", _NODES, "-nodes"),
    Simulation("IIIb", Point(2, n=10, mu=2.5), "nodes", _NODES, "-nodes"),
    Simulation("IIIc", Point(2, n=40, mu=1.5), "nodes", _NODES, "-nodes"),
    Simulation("I", Point(3, mu=1), "n", _SIZES),
    Simulation("II", Point(3, n=30, mu=1), "nodes", _NODES),
    Simulation("III", Point(3, n=30), "mu", (0, 0.5, 1, 1.5, 2, 2.5, 3)),
    Simulation("I", Point(4, n=1000), "spread", (1, 2, 4, 10)),
    Simulation("II", Point(4, n=1000, mu=2), "signal_nodes", (1, 2, 5, 10)),
)
