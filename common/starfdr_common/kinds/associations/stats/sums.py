"""The numbers that a site gives for each feature, and that add up over the sites.

`Sums` maps each name below to an array whose first axis is the feature.

    n            the subjects that have the feature
    score        the log-likelihood's slope at an effect of 0; for a linear model x'y
    information  the variance of that slope; for a linear model x'x
    variance     a second estimate of that variance, for a Cox model or for unequal noise
    squares      y'y, for a linear model
    freedom      the degrees of freedom that the covariates leave, for a linear model
    total        the sum of a gene's values, for counts
    first, slopes   the slope at every effect, for a logistic or Cox model; see curves.py

The predictor x and the response y have had the site's intercept and covariates projected out.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from starfdr_common.base.arrays import Bools, Ints

Sums: TypeAlias = dict[str, NDArray[Any]]

_LARGEST = 1e150


def at(sums: Sums, rows: Ints | Bools | slice | list[int]) -> Sums:
    """Return the sums of these features."""
    return {name: values[rows] for name, values in sums.items()}


def joined(parts: Iterable[Sums]) -> Sums:
    """Return the sums of several sets of features, one after the other."""
    listed = list(parts)
    return {name: np.concatenate([part[name] for part in listed]) for name in listed[0]}


def aligned(sums: Sums, rows: Ints, signs: Ints) -> Sums:
    """Return a site's sums for another list of features.

    Each has one of its `rows`, or -1 where it adds nothing. A sign of -1 asks for 1 - x in place of
    the feature x, and 0 for a feature that is constant among the same subjects.
    """
    found = at(sums, rows)
    for values in found.values():
        values[rows < 0] = 0
    found["score"] *= signs
    for name in found.keys() & {"information", "variance"}:
        found[name] *= np.abs(signs)
    if (slopes := found.get("slopes")) is not None:
        slopes[signs < 0] = -slopes[signs < 0, ::-1]
        slopes[signs == 0] = 0
    return found


def could_be_true(sums: Sums, *, is_rounded: bool = False) -> bool:
    """Test whether some subjects could have these sums."""
    if not all(float(np.abs(values).max(initial=0)) < _LARGEST for values in sums.values()):
        return False
    counts = sums.keys() & {"n", "information", "variance", "squares", "freedom"}
    if any(sums[name].min(initial=0) < 0 for name in counts):
        return False
    if "squares" not in sums:
        return True
    most = np.sqrt(sums["information"]) * np.sqrt(sums["squares"])
    fits = is_rounded or (np.abs(sums["score"]) <= 1.001 * most).all()
    return bool(fits and (sums["freedom"] <= sums["n"]).all())
