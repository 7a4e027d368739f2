"""The guarantee of knockoffs from raw tables in words, for one model or for each site's own."""

from starfdr_common.results.summary import Summary

SOUGHT = "features that matter"


def model(outcome: str | None, adjusted_for: str | None) -> str:
    """Name the outcome and the covariates, as far as they are known."""
    if outcome is None:
        return ""
    how = f"adjusted for {adjusted_for}" if adjusted_for else "with no covariates"
    return f"The outcome is {outcome!r}, {how}."


def assumption(*, is_joint: bool, has_equal_noise: bool = False) -> str:
    """Complete the sentence "It assumes that"."""
    same = "with the same coefficients at every site" if is_joint else "at each site"
    where = "at all sites" if has_equal_noise else "within each site"
    return (
        f"the outcome is linear in the features {same}, plus independent normal noise of one "
        f"variance {where}"
    )


def bound(result: Summary) -> str:
    """Say whether the bound on the FDR is exact, and if it is not, why."""
    if result.guarantee != "approximate":
        return "The bound then holds for any number of subjects."
    if result.data_kind is None:
        cause = "some site has few rows, or an outcome with two values"
    elif "event" in result.parameters:
        cause = f"the outcome has two values, of which {result.parameters['event']!r} is the higher"
    elif result.parameters["noise"] == "by site":
        cause = "each site was weighted by an estimate of its noise"
    else:
        cause = "the model leaves out features that some site lacks"
    return f"The bound is approximate, since {cause}."
