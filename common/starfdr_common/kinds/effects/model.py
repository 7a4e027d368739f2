"""Which model pools the effects of some sites."""

from collections.abc import Mapping

from starfdr_common.base.errors import WrongMethodError
from starfdr_common.base.text import listing
from starfdr_common.kinds.effects.stats.pooling import Model
from starfdr_common.kinds.effects.stats.site import Survey


def model_of(asked: Model | None, surveys: Mapping[str, Survey]) -> Model:
    """Return the model that was `asked` for, or else the one that fits what the sites have."""
    without_se = [repr(name) for name, survey in surveys.items() if "se" not in survey.columns]
    if asked in ("fixed", "random") and without_se:
        raise WrongMethodError(
            f"--model {asked} needs standard errors, and there are none at "
            f"{listing(without_se)}. Name their column with --se, or use --model stouffer."
        )
    by_p_values = any(
        survey.has_derived_se or survey.has_larger_p_values for survey in surveys.values()
    )
    model = asked or ("stouffer" if without_se or by_p_values else "fixed")
    without_n = [
        repr(name) for name, survey in surveys.items() if not (survey.n or "n" in survey.columns)
    ]
    if model == "stouffer" and 0 < len(without_n) < len(surveys):
        raise WrongMethodError(
            f"Stouffer's method weighs the sites by their sample sizes, and there is none at "
            f"{listing(without_n)}. Give it as --n NUMBER where that file is read."
        )
    return model
