"""Made-up raw tables: one linear model at every site."""

import numpy as np

from starfdr_common.base.arrays import Bools, Floats


def draw_tables(
    rng: np.random.Generator, sites: int, rows: int, features: int = 80, signals: int = 24
) -> tuple[list[Floats], Bools]:
    """Each site's table, whose last column is the outcome, and which features matter.

    Neighbouring features have the correlation 0.5. A coefficient is ±4.5 / sqrt(all rows), and the
    noise is standard normal.
    """
    places = np.arange(features)
    root = np.linalg.cholesky(0.5 ** np.abs(places[:, np.newaxis] - places))
    matters = rng.permutation(features) < signals
    coefficients = matters * rng.choice([-4.5, 4.5], features) / np.sqrt(sites * rows)
    columns = [rng.standard_normal((rows, features)) @ root.T for _ in range(sites)]
    tables = [np.column_stack([x, x @ coefficients + rng.standard_normal(rows)]) for x in columns]
    return tables, matters
