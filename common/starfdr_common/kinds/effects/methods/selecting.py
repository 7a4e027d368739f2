"""What every meta-analysis does alike: choosing its model, and selecting from pooled rows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from starfdr_common.base.arrays import Floats, Ints
from starfdr_common.base.errors import TooLittleDataError, WrongMethodError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted, listing
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.effects.stats.selecting import Criterion
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.methods.options import MethodOptions


def model_of(plan: MethodOptions, surveys: Mapping[str, Survey]) -> Model:
    """Checked against what the sites have."""
    if (plan.at_least or 1) > len(surveys):
        raise TooLittleDataError(
            f"--at-least is {plan.at_least:,}, and the run has {counted(len(surveys), 'node')}. "
            "Add nodes, or lower it."
        )
    without_se = [repr(name) for name, own in surveys.items() if "se" not in own.columns]
    if plan.model in ("fixed", "random") and without_se:
        raise WrongMethodError(
            f"--model {plan.model} needs standard errors, and there are none at "
            f"{listing(without_se)}. Name their column with --se, or use --model stouffer."
        )
    by_p_values = any(own.has_derived_se or own.has_larger_p_values for own in surveys.values())
    model = plan.model or ("stouffer" if without_se or by_p_values else "fixed")
    without_n = [repr(name) for name, own in surveys.items() if not (own.n or "n" in own.columns)]
    if model == "stouffer" and 0 < len(without_n) < len(surveys):
        raise WrongMethodError(
            f"Stouffer's method weighs the sites by their sample sizes, and there is none at "
            f"{listing(without_n)}. Give it as --n NUMBER where that file is read."
        )
    return model


def criterion_of(plan: MethodOptions, hypotheses: int) -> Criterion:
    p_below = float(plan.p_below) if plan.p_below else None
    return Criterion(hypotheses, plan.alpha, plan.adjust, p_below)


def from_the_smallest(log_p: Floats, ids: pl.Series, places: Ints) -> Ints:
    """Ties go by id, so that the order of a file's rows changes nothing."""
    order = log_p.argsort()
    same = np.flatnonzero(np.diff(log_p[order]) == 0)
    if len(tied := np.union1d(same, same + 1)):
        rows = order[tied]
        keys = pl.DataFrame({"log_p": log_p[rows], "id": ids.gather(places[rows]), "row": rows})
        order[tied] = keys.sort("log_p", "id")["row"].to_numpy()
    return order


def selected(
    columns: dict[str, Floats],
    log_p: Floats,
    order: Ints,
    criterion: Criterion,
    large: int,
    plan: MethodOptions,
) -> tuple[int, Ints, dict[str, Floats]]:
    """The number of discoveries, the rows that the result lists, and its columns for those."""
    ascending = log_p[order]
    discoveries = criterion.count(ascending, large)
    listed = order if plan.all_rows else order[:discoveries]
    columns = {name: own[listed] for name, own in columns.items()}
    columns["log10_p"] = ascending[: len(listed)] / np.log(10)
    if not plan.p_below:
        columns["log10_q"] = criterion.log_q(ascending, large)[: len(listed)] / np.log(10)
    return discoveries, listed, columns
