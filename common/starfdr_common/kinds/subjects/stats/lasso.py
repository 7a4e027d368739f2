"""The lasso coefficient difference, W = |b| of a feature minus |b| of its knockoff."""

from collections.abc import Callable

import numpy as np

from starfdr_common.base.arrays import Floats

_MAX_STEPS, _TOLERANCE = 5000, 1e-8
# W is rounded, so that a restart with another linear algebra library gives the same bits.
_DECIMALS = 5


def coefficient_differences(
    gram_times: Callable[[Floats], Floats],
    max_eigenvalue: float,
    products: Floats,
    checkpoint: Callable[[], object] = object,
) -> Floats:
    """Solve the lasso for each column of `products`, and return W with shape (p, draws).

    `products` has shape (2p, draws), and holds the products of the outcome with the features and
    then the knockoffs. `gram_times` multiplies by their Gram matrix G, whose eigenvalues are at
    most `max_eigenvalue`.

    FISTA minimizes b'Gb / 2 - b'products + |b|. Every step treats features and knockoffs alike, so
    FDR control holds even if it stops early. Each step calls `checkpoint`, which may raise to
    cancel the work.
    """
    current, extrapolated = np.zeros(products.shape), np.zeros(products.shape)
    momentum = np.ones(products.shape[1])
    for _ in range(_MAX_STEPS):
        checkpoint()
        stepped = extrapolated + (products - gram_times(extrapolated)) / max_eigenvalue
        new = stepped - stepped.clip(-1 / max_eigenvalue, 1 / max_eigenvalue)
        if np.abs(new - extrapolated).max(initial=0) < _TOLERANCE / max_eigenvalue:
            break
        # Restart the momentum where it has overshot.
        momentum[((extrapolated - new) * (new - current)).sum(axis=0) > 0] = 1
        next_momentum = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        extrapolated = new + (momentum - 1) / next_momentum * (new - current)
        current, momentum = new, next_momentum
    features, knockoffs = np.split(np.abs(new), 2)
    return np.asarray(np.round(features - knockoffs, _DECIMALS) + 0.0)
