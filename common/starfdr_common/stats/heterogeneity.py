"""Heterogeneity between the sites' estimates of one effect."""

import numpy as np

from starfdr_common.base.arrays import Floats


def heterogeneity(cochran_q: Floats, n_sites: Floats) -> tuple[Floats, Floats]:
    """Return I^2 in percent and the chi-squared p-value of Cochran's Q, for each hypothesis.

    I^2 = max(0, Q - (k - 1)) / Q for k sites. With one site, the p-value is 1. Both arguments and
    both results have shape (hypotheses,).
    """
    from scipy.special import chdtrc

    excess = np.maximum(cochran_q - (n_sites - 1), 0)
    i2 = 100 * np.divide(excess, cochran_q, out=np.zeros(len(n_sites)), where=excess > 0)
    return i2, np.where(n_sites > 1, chdtrc(np.maximum(n_sites - 1, 1), cochran_q), 1.0)
