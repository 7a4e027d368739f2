"""Synthetic raw tables, drawn from one linear model at every site."""

import numpy as np

from starfdr_common.base.arrays import Bools, Floats


def draw_tables(
    rng: np.random.Generator,
    sites: int,
    rows: int,
    features: int = 80,
    signals: int = 24,
    correlation: float = 0.5,
) -> tuple[list[Floats], Bools]:
    """Draw each site's table, and return the tables and the mask of the features that matter.

    A table has shape (rows, features + 1), with the outcome last. Neighbouring features have
    the `correlation`. A signal's coefficient is ±4.5 / sqrt(sites * rows), and the noise is
    standard normal.
    """
    indices = np.arange(features)
    root = np.linalg.cholesky(correlation ** np.abs(indices[:, np.newaxis] - indices))
    is_signal = rng.permutation(features) < signals
    coefficients = is_signal * rng.choice([-4.5, 4.5], features) / np.sqrt(sites * rows)
    columns = [rng.standard_normal((rows, features)) @ root.T for _ in range(sites)]
    tables = [np.column_stack([x, x @ coefficients + rng.standard_normal(rows)]) for x in columns]
    return tables, is_signal
