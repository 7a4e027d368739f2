"""The words of the stops and warnings about associations."""

from starfdr_common.data.wording import Doubt

DOUBTS: dict[str, Doubt] = {}
STOPS = {
    "other-outcomes": (
        "The outcome has different names, so the sites may not mean the same one: {how}. Check "
        "that they do, and give its column one name."
    ),
    "other-covariates": (
        "The sites adjust for different columns, so an effect does not mean the same at all of "
        "them: {how}. Give every site the same {what}."
    ),
}
WARNINGS = {
    "partly-held": (
        "The run tests {features} at only some of the sites. If another site has such a column "
        "or value under another name, rename it."
    ),
    "unshared-genes": (
        "At {nodes}, {genes} genes stand at no other site, and are tested there alone. If the "
        "others have them under other ids, give all the same ids."
    ),
    "withheld": "At {nodes}, the run left out {features} with too few subjects on one side.",
    "untested": (
        "There is no test of {features}, which within each site is constant or follows from the "
        "model's other columns, or has too few subjects."
    ),
    "unbounded": (
        "The estimate of {features} is unbounded, as when all subjects on one side of a feature "
        "have the same outcome. The test holds, and the effect is given as infinite."
    ),
    "widened": (
        "The sites differ in their noise, so the pooled model's standard errors of {features} "
        "would be too small. They were widened, by up to {percent}%."
    ),
}

# Why a subject or a sample is left out.
LEFT_OUT_CAUSES = {"missing": "with a missing value", "unlisted": "that no sample sheet lists"}
