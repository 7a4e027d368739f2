"""Joins the parts in which releases up to 0.3 held the table of shared hypotheses."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Block

Pooled: TypeAlias = tuple[Block, Block, tuple[str, ...]]  # Its columns, points and sites.


def shared_rows_of(
    found: tuple[Ints, Ints, Floats],
    q_values: Floats | None,
    pooled: Pooled | None,
    features: Sequence[Mapping[str, Any]] | None,
) -> SharedRows:
    """Return today's table. `found` holds the discoveries' places, signs and statistics.

    A meta-analysis had `pooled` rows besides, and a joint model its `features`.
    """
    if pooled:
        log10_q = pooled[0].get("log10_q")
        q_values = None if log10_q is None else 10 ** log10_q[: len(found[0])]
        return SharedRows(*found, q_values, *pooled)
    columns: Block = {}
    if features:
        selected = [feature for feature in features if feature["selected"]]
        columns["id"] = [feature["id"] for feature in selected]
        for name in ("coefficient", "stability", "statistic"):
            columns[name] = np.array([feature[name] for feature in selected], dtype=np.float64)
    return SharedRows(*found, q_values, columns)
