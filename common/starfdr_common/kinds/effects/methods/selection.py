"""What every meta-analysis does alike: selecting from pooled rows."""

from __future__ import annotations

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects.options import EffectsMethodOptions
from starfdr_common.kinds.effects.stats.selection import Criterion
from starfdr_common.kinds.effects.stats.variants import ALLELES


def criterion_of(plan: EffectsMethodOptions, hypotheses: int) -> Criterion:
    p_below = float(plan.p_below) if plan.p_below else None
    return Criterion(hypotheses, plan.alpha, plan.adjust, p_below)


def from_the_smallest(log_p: Floats, listed: pl.DataFrame, places: Ints) -> Ints:
    """Return the order of ascending p-values.

    Ties go by id and alleles, so that the order of a file's rows changes nothing.
    """
    order = log_p.argsort()
    same = np.flatnonzero(np.diff(log_p[order]) == 0)
    if len(tied := np.union1d(same, same + 1)):
        rows = order[tied]
        names = [name for name in ("id", *ALLELES) if name in listed.columns]
        keys = listed.select(pl.col(names).gather(places[rows]).cast(pl.String))
        keys = keys.with_columns(log_p=log_p[rows], row=rows)
        order[tied] = keys.sort("log_p", *names)["row"].to_numpy()
    return order


def selected(
    columns: dict[str, Floats],
    log_p: Floats,
    order: Ints,
    criterion: Criterion,
    large: int,
    plan: EffectsMethodOptions,
) -> tuple[int, Ints, dict[str, Floats]]:
    """Return the number of discoveries, the rows that the result lists, and their columns."""
    ascending = log_p[order]
    discoveries = criterion.count(ascending, large)
    listed = order if plan.all_rows else order[:discoveries]
    columns = {name: column[listed] for name, column in columns.items()}
    columns["log10_p"] = ascending[: len(listed)] / np.log(10)
    if not plan.p_below:
        columns["log10_q"] = criterion.log_q(ascending, large)[: len(listed)] / np.log(10)
    return discoveries, listed, columns


def why_none(plan: EffectsMethodOptions) -> str:
    passing = f"is below {float(plan.p_below):g}" if plan.p_below else "passes at this alpha"
    return f"No pooled p-value {passing}. That does not show that all are null."
