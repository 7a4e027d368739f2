"""How far the sites' estimates of one effect differ."""

import numpy as np

from starfdr_common.base.arrays import Floats


def heterogeneity(cochran_q: Floats, sites: Floats) -> tuple[Floats, Floats]:
    """I^2 in percent, and the p-value of Cochran's Q."""
    from scipy.special import chdtrc

    excess = np.maximum(cochran_q - (sites - 1), 0)
    i2 = 100 * np.divide(excess, cochran_q, out=np.zeros(len(sites)), where=excess > 0)
    return i2, np.where(sites > 1, chdtrc(np.maximum(sites - 1, 1), cochran_q), 1.0)
