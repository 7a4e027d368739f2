"""The lasso's statistic: how much larger a feature's coefficient is than its knockoff's."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Floats

_MOST_STEPS, _TOLERANCE = 5000, 1e-8
# So that a restart with another linear algebra library gives the same bits.
_DECIMALS = 5


def coefficient_differences(
    gram_times: Callable[[Floats], Floats],
    largest: float,
    products: Floats,
    checkpoint: Callable[[], object] = object,
) -> Floats:
    """W, with a column for each of `products`. Those have the features' rows, then the knockoffs'.

    It minimizes b'Gb / 2 - b'products + |b| by FISTA, where G's eigenvalues are at most `largest`.
    Every step treats all rows alike, so the guarantee holds even if it stops early.
    Each step calls `checkpoint`, which may raise to end the work.
    """
    found, ahead = np.zeros(products.shape), np.zeros(products.shape)
    momentum = np.ones(products.shape[1])
    for _ in range(_MOST_STEPS):
        checkpoint()
        moved = ahead + (products - gram_times(ahead)) / largest
        new = moved - moved.clip(-1 / largest, 1 / largest)
        if np.abs(new - ahead).max(initial=0) < _TOLERANCE / largest:
            break
        momentum[((ahead - new) * (new - found)).sum(axis=0) > 0] = 1  # It has overshot.
        following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        found, ahead, momentum = new, new + (momentum - 1) / following * (new - found), following
    features, knockoffs = np.split(np.abs(new), 2)
    return np.asarray(np.round(features - knockoffs, _DECIMALS) + 0.0)
