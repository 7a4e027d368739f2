"""Made-up raw tables, with named columns."""

import numpy as np
import polars as pl

from starfdr.simulation.tables import draw_tables

FEATURES = [f"x{at}" for at in range(30)]


def clinics(sites=3, rows=150, seed=0):
    """Each site's table by its name, and the 12 features that matter."""
    tables, matters = draw_tables(np.random.default_rng(seed), sites, rows, len(FEATURES), 12)
    frames = {f"s{at}": pl.from_numpy(own, [*FEATURES, "y"]) for at, own in enumerate(tables)}
    return frames, {name for name, own in zip(FEATURES, matters, strict=True) if own}


def fitted(result):
    """What must not depend on how the tables were given."""
    return [
        (one.id, one.statistic, one.stability, round(one.coefficient, 9)) for one in result.features
    ]
