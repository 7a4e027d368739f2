"""Pooling the sites' exact values. Arrays are shaped (sites, hypotheses), with 0 for no row."""

import math
from typing import Literal, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints

Model: TypeAlias = Literal["fixed", "random", "stouffer"]


def pooled(z: Floats, weights: Floats, model: Model) -> dict[str, Floats]:
    """Each hypothesis's "z" and "cochran_q", and what else the model estimates."""
    pooled_z, norm = _along(z, weights)
    degrees = np.count_nonzero(weights, axis=0) - 1
    cochran_q = np.where(degrees > 0, np.square(z - weights * (pooled_z / norm)).sum(axis=0), 0)
    found = {"z": pooled_z, "cochran_q": cochran_q}
    if model == "random":
        found["tau2"] = _between_sites(cochran_q - degrees, weights * weights)
        shrinking = 1 / np.sqrt(1 + weights * weights * found["tau2"])
        found["z"], norm = _along(z * shrinking, weights * shrinking)
    if model != "stouffer":
        found |= {"effect": found["z"] / norm, "se": 1 / norm}
    return found


def _along(z: Floats, weights: Floats) -> tuple[Floats, Floats]:
    norm = np.sqrt((weights * weights).sum(axis=0))
    return (weights * z).sum(axis=0) / norm, norm


def _between_sites(excess: Floats, precisions: Floats) -> Floats:
    """DerSimonian and Laird's variance. A sum over pairs cannot cancel, as their formula can."""
    running = precisions.cumsum(axis=0)
    scale = 2 * (precisions[1:] * running[:-1]).sum(axis=0) / running[-1]
    return np.asarray(np.divide(excess, scale, out=np.zeros(len(excess)), where=excess > 0))


def log_p_of(strengths: Floats, side: int) -> Floats:
    """From `strengths_of`. The side 0 is two-sided."""
    from scipy.special import log_ndtr

    return np.minimum(log_ndtr(-strengths) + (0 if side else math.log(2)), 0)


def strengths_of(z: Floats, side: int) -> Floats:
    """What counts against the null: z, its negative, or for the side 0 its size."""
    return side * z if side else np.abs(z)


def replicated(z: Floats, weights: Floats, at_least: int, side: int) -> tuple[Floats, Ints]:
    """The log p-value for signal in one direction at so many sites, and that direction."""
    if side:
        return _partial_conjunction(side * z, weights, at_least), np.full(z.shape[1], side)
    up, down = (_partial_conjunction(sign * z, weights, at_least) for sign in (1, -1))
    return np.minimum(np.minimum(up, down) + math.log(2), 0), np.where(up <= down, 1, -1)


def _partial_conjunction(z: Floats, weights: Floats, at_least: int) -> Floats:
    """Fisher's method on all but the at_least - 1 smallest p-values. Too few sites give p = 1."""
    log_p = np.sort(np.where(weights > 0, log_p_of(z, 1), 0), axis=0)
    total = -log_p[at_least - 1 :].sum(axis=0)
    terms = np.count_nonzero(weights, axis=0) - (at_least - 1)
    # With 2k degrees of freedom, the tail is exp(-x) times the first k terms of exp(x).
    log_total, series = np.log(np.maximum(total, 1e-300)), np.zeros(len(total))
    for power in range(1, len(z) - at_least + 1):
        term = power * log_total - math.lgamma(power + 1)
        series = np.logaddexp(series, np.where(power < terms, term, -np.inf))
    return np.where(terms > 0, np.minimum(series - total, 0), 0)
