"""Each model in words, for the terminal and for the methods section of a paper."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from starfdr_common.base.text import counted
from starfdr_common.kinds.associations.details import AssociationsDetails


class Words(NamedTuple):
    """A model's name in a headline, the column of any `ratio`, and how its effects are tested."""

    name: str
    ratio: str
    test: str


_LIKELIHOOD = (
    "The intervals are Wald's. Each p-value is the larger of the likelihood ratio test's and the "
    "score test's, whose variance was corrected for small sites"
)
_COX = (
    f"Ties followed Efron's rule. {_LIKELIHOOD}, and raised to its permutation variance where that "
    "was larger."
)
WORDS = {
    "linear": Words("linear regression", "", "Each effect was tested by its t-statistic."),
    "logistic": Words("logistic regression", "odds_ratio", f"{_LIKELIHOOD}."),
    "cox": Words("Cox regression", "hazard_ratio", _COX),
    "limma": Words(
        "limma",
        "",
        "Each effect was tested by a moderated t-statistic, with the variances shrunk by empirical "
        "Bayes as in limma (Smyth 2004).",
    ),
}
_VALUES = {"none": "values", "log2": "log2 intensities", "log-cpm": "log2 counts per million"}


def described(details: AssociationsDetails, parameters: Mapping[str, Any]) -> str:
    """Say what was fitted, in the names of the user's columns."""
    family, outcome = parameters["model"], repr(details.outcome)
    adjusted = [*filter(None, [details.adjusted_for])]
    adjusted += ["all other features"] if parameters.get("jointly") else []
    given = f", adjusted for {' and '.join(adjusted)}" if adjusted else ""
    own = "baseline hazard" if family == "cox" else "intercept"
    own = f"Each site had its own {own}{' and coefficients for those' if adjusted else ''}."
    if details.event and family != "cox":
        outcome += f" ({details.event!r} against {details.reference!r})"
    if family == "limma":
        values = _VALUES[parameters["transform"]]
        return f"Each gene's {values} were regressed on {outcome}{given}. {own}"
    if family == "cox":
        outcome = f"the time {details.time!r} to the event ({outcome} is {details.event!r})"
    return f"Each feature entered a {WORDS[family].name} of {outcome}{given}. {own}"


def tests_in_words(details: AssociationsDetails, parameters: Mapping[str, Any]) -> str:
    family, transform = parameters["model"], parameters.get("transform")
    used = "all features" if parameters.get("jointly") else "a value for it"
    said = [f"Each feature's model used the subjects who had {used}."]
    if family != "limma":
        said.append("Each value of a categorical feature was compared with all its others.")
    if details.adjusted_for:
        said.append("Covariates entered as lines, or as groups if they were text or labels.")
    if transform == "log2":
        said.append("An intensity of 0 counted as missing.")
    if transform == "log-cpm":
        said.append(
            "Each site scaled its libraries by TMM (Robinson and Oshlack 2010), and added a prior "
            "count of 2. Genes with a pooled mean above 0 were tested, and the prior variance "
            "followed a trend in that mean."
        )
    if details.untested:
        said.append(f"There was no test of {counted(details.untested, 'further feature')}.")
    return " ".join([*said, WORDS[family].test])


def effect_in_words(details: AssociationsDetails, parameters: Mapping[str, Any]) -> str:
    """Say what a gene's effect is."""
    change = "log fold change" if parameters["transform"] == "none" else "log2 fold change"
    if details.event:
        return f"{change} of {details.event!r} against {details.reference!r}"
    return f"{change} for one unit of {details.outcome!r}"


def legend(details: AssociationsDetails, parameters: Mapping[str, Any]) -> str:
    if parameters["model"] == "limma":
        return f"Each effect is the {effect_in_words(details, parameters)}, with its 95% interval."
    what = WORDS[parameters["model"]].ratio.replace("_", " ") or "effect"
    return (
        f"Each {what} has its 95% interval, and is for one unit of its feature, or for one value "
        "against all others."
    )


def references(parameters: Mapping[str, Any]) -> list[str]:
    smyth = (
        "Smyth (2004), Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments, Statistical Applications in Genetics and Molecular "
        "Biology 3."
    )
    robinson = (
        "Robinson and Oshlack (2010), A scaling normalization method for differential expression "
        "analysis of RNA-seq data, Genome Biology 11."
    )
    is_of_counts = parameters.get("transform") == "log-cpm"
    return [smyth] * (parameters["model"] == "limma") + [robinson] * is_of_counts
