"""The data model of Pournaderi and Xiang's simulation study."""

import hashlib

import numpy as np

from starfdr_common.base.arrays import Bools, Floats

SYNTHETIC_PREFIX = "synthetic-"
SYNTHETIC_NODES = 10
SYNTHETIC_MU = 2.5


def signal_count(node: int, nodes: int, n: int) -> int:
    """Return the number of signals at a node, which is numbered from 1.

    It is floor(pi1 * n) for pi1 = 0.3 - 0.2 (node - 1) / nodes, computed in integers.
    """
    return n * (3 * nodes - 2 * (node - 1)) // (10 * nodes)


def draw_node(
    rng: np.random.Generator, node: int, nodes: int, n: int, mu: float | None, trials: int = 1
) -> tuple[Floats, Bools]:
    """Draw one node's statistics, with shape (trials, n), and the mask of its signals.

    Each statistic draws its own variance, and each signal its own mean. `mu=None` is the global
    null.
    """
    values, _, signals = _draw_with_variances(rng, node, nodes, n, mu, trials)
    return values, signals


def draw_p_values(
    rng: np.random.Generator, node: int, nodes: int, n: int, mu: float | None
) -> tuple[Floats, Bools]:
    """Draw one trial as `draw_node` does, and return its one-sided p-values and its signals.

    Each p-value uses its statistic's true variance.
    """
    from scipy.special import ndtr

    values, variances, signals = _draw_with_variances(rng, node, nodes, n, mu, trials=1)
    return ndtr(-values[0] / np.sqrt(variances[0])), signals


def _draw_with_variances(
    rng: np.random.Generator, node: int, nodes: int, n: int, mu: float | None, trials: int
) -> tuple[Floats, Floats, Bools]:
    signals = 0 if mu is None else signal_count(node, nodes, n)
    variance = 1 + node / nodes + rng.uniform(-0.25, 0.25, (trials, n))
    values = rng.standard_normal((trials, n)) * np.sqrt(variance)
    values[:, :signals] += (mu or 0) + node / nodes + rng.uniform(-0.5, 0.5, (trials, signals))
    return values, variance, np.arange(n) < signals


def draw_network(
    rng: np.random.Generator, nodes: int, n: int, mu: float | None, trials: int = 1
) -> tuple[Floats, Bools]:
    """Draw the statistics, of shape (trials, nodes, n), and the signals, of shape (nodes, n)."""
    drawn = [draw_node(rng, node, nodes, n, mu, trials) for node in range(1, nodes + 1)]
    return np.stack([values for values, _ in drawn], axis=1), np.stack([s for _, s in drawn])


def synthetic_node(name: str, n: int) -> tuple[Floats, Bools]:
    """Return a synthetic node's statistics and signals, which depend only on its name and size.

    Replicas of a container are told no index, so the name also picks the node's position among ten.
    """
    rng = np.random.default_rng(list(hashlib.sha256(name.encode()).digest()))
    position = int(rng.integers(1, SYNTHETIC_NODES + 1))
    values, signals = draw_node(rng, position, SYNTHETIC_NODES, n, SYNTHETIC_MU)
    return values[0], signals
