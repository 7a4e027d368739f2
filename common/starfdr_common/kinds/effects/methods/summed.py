"""A meta-analysis from a cohort's three sums for each hypothesis."""

import math

import numpy as np

from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.kinds.effects.methods.selecting import criterion_of, from_the_smallest, selected
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats import sums
from starfdr_common.kinds.effects.stats.pooling import log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.selecting import LOG_HALF
from starfdr_common.kinds.signed.methods.decisions import Backdrop, PooledRows
from starfdr_common.methods.plan import Plan


def meta_analysis(total: Ints, question: EffectsSums, plan: Plan) -> PooledRows:
    """Only the rows that could be discoveries are sorted, and get all their columns."""
    assert plan.listed is not None
    count, sites, side = len(plan.listed), len(plan.nodes), plan.sides[0].sign
    log_p, effects = np.empty((2, count))
    for block in blocks(count):
        part = sums.pooled(total[:, block], question.model, question.scale)
        log_p[block] = log_p_of(strengths_of(part["z"], side), side)
        effects[block] = part.get("effect", np.nan)
    criterion, large = criterion_of(plan, count), int(np.count_nonzero(log_p > LOG_HALF))
    highest = 0 if plan.all_rows else math.log(criterion.threshold(count, large))
    places = np.flatnonzero(log_p <= highest + 1e-9)
    order = places[from_the_smallest(log_p[places], plan.listed["id"], places)]
    discoveries, listed, columns = selected({}, log_p, order, criterion, large, plan)
    columns = sums.pooled(total[:, listed], question.model, question.scale) | columns
    if "n" in columns and (columns["n"] == sites).all():  # No site has sample sizes.
        del columns["n"]
    signs = np.where(columns["z"] < 0, -1, 1) if not side else np.full(len(listed), side)
    return PooledRows(
        model=question.model,
        places=listed,
        discoveries=discoveries,
        threshold=criterion.threshold(discoveries, large),
        signs=signs.astype(np.int8),
        columns=columns | {"sites": np.full(len(listed), float(sites))},
        by_site={},
        backdrop=Backdrop(log_p, effects, slice(None)),
        coarse_weights=int(np.count_nonzero(total[0] < sums.FEWEST_UNITS)),
    )
