"""What a column's name and values show against its being symmetric under the null."""

import shlex

import numpy as np

from starfdr_common.base.arrays import Floats
from starfdr_common.base.errors import InputError
from starfdr_common.kinds.p_values.columns.p_value_names import named_as_adjusted, named_as_p_values
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.tables.values import missing_code


def refuse_asymmetric(evidence: str | None, options: SignedReadOptions) -> dict[str, str]:
    """Refuse a statistic that the file speaks against. If the user insists, the doubt remains."""
    if evidence and not options.assume_symmetric:
        raise InputError(
            f"{evidence} If you are sure that it is symmetric: --assume-symmetric.",
            code="not-symmetric",
        )
    return {"symmetry-assumed": ""} if evidence else {}


def doubts_as_it_stands(values: Floats, name: str, *, is_chosen: bool) -> dict[str, str]:
    """Return the doubts about statistics that are taken as they stand.

    They are `is_chosen` by a flag, or by a name that says what they are.
    """
    doubts = missing_code(values, name)
    is_in_range = not is_chosen and values.min(initial=0) >= 0 and values.max(initial=0) <= 1
    if is_in_range and 2 * np.count_nonzero(values % 1) > len(values):
        doubts["like-p-values"] = ""
    return doubts


def suggests_lower(name: str) -> bool:
    return named_as_p_values(name) and "log" not in name.lower()


def wrong_way_round(name: str, values: Floats, *, lower_is_better: bool) -> dict[str, str]:
    """Doubt a score that is named as a p-value, unless targets clearly win where it is highest."""
    if lower_is_better or not suggests_lower(name):
        return {}
    best = np.sign(values[np.abs(values).argsort()[-max(len(values) // 10, 30) :]])
    is_borne_out = best.sum() > max(4 * np.sqrt(len(best)), len(best) / 2)
    return {} if is_borne_out else {"score-direction": f"It is {name!r}."}


def p_value_evidence(name: str, values: Floats) -> str | None:
    """Say why these cannot be symmetric statistics, if so.

    One negative whole number may mark the missing ones.
    """
    if not named_as_p_values(name):
        return None
    negatives, positives = values[values < 0], values[values > 0]
    if "log" in name.lower():
        fits = bool(len(positives)) != bool(len(negatives))
    else:
        is_mark = not len(negatives) or (np.ptp(negatives) == 0 and negatives[0] % 1 == 0)
        in_range = "val" in name.lower() or np.count_nonzero(positives < 1) >= 0.5 * len(positives)
        fits = bool(len(positives)) and bool(is_mark and in_range)
    if not fits:
        return None
    raw = "NAME, for those that are not adjusted" if named_as_adjusted(name) else shlex.quote(name)
    return (
        f"column {name!r} holds p-values or the like, which are not symmetric about zero under "
        f"the null. To test them as p-values, give --p-value {raw}. Or choose a signed statistic "
        "with --column. If you have decoys' or knockoffs' p-values too, give --target NAME --decoy "
        "NAME --lower-is-better."
    )
