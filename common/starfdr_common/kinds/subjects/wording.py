"""The words of the doubts, stops and warnings about raw tables."""

from starfdr_common.data.wording import Doubt

ONE_BY_ONE = "To test each feature by itself, use --method association."

# fmt: off
DOUBTS = {
    "subjects": Doubt(24,
        "a feature looks like the subjects' numbers, or a subject has several rows. Give one row "
        "for each subject, and name the column of their numbers with --id."),
    "two-valued-outcome": Doubt(34,
        "the outcome has two values, and these knockoffs fit a linear model. Where features are "
        "skewed, the FDR is then far above alpha, however many rows there are. For a logistic "
        "model, use --method association --jointly."),
    "censored-outcome": Doubt(35,
        "the outcome is a time beside its status, or a status beside its time, so it is "
        "censored. For a Cox model, give the status as --outcome, and the time as --time."),
}
# fmt: on

STOPS = {
    "unequal-noise": (
        "{nodes} differ in their noise, which this run assumed to be equal. The FDR can then be "
        "far above alpha. Put the outcome on one scale, or drop any --equal-noise."
    ),
    "gaussian-knockoffs": (
        "{nodes} have too few rows for exact knockoffs. Their errors go the same way for a "
        "feature, so they add up when sites are combined. Use --method joint-knockoffs, or fewer "
        "features."
    ),
    "other-scale": (
        "At {nodes}: a column has another unit or coding than elsewhere, so one coefficient cannot "
        "fit all sites. Convert it, or leave it out with --drop. {how}"
    ),
}
WARNINGS = {
    "unchecked-noise": (
        "A masked sum cannot compare the sites' noise, and this run assumes that it is equal. If "
        "the outcome is much noisier at some site, or in another unit, the FDR can be far above "
        "alpha."
    ),
    "other-features": (
        "Not every site has {features}. The model leaves that out everywhere, so a feature that "
        "goes with it can be selected in its place. Check the names, or give it as --adjust-for."
    ),
    "constant-features": "The model leaves out {features}, which no site's rows differ in.",
    "collinear-features": (
        "The model leaves out {features}, which the other features determine. A discovery among "
        "those may stand for it."
    ),
    "nearly-collinear": (
        "The other features all but determine {features}. That costs every feature its power. "
        "Leave one of each such group out, with --drop where the tables are read."
    ),
    "other-models": (
        "The sites differ in the outcome's name or values, or in their numbers of --adjust-for "
        "columns: {models}. Check that they mean one model."
    ),
    "approximate-knockoffs": (
        "The knockoffs at {nodes} are only approximate, since the rows are few or the outcome has "
        "two values."
    ),
    "same-features": (
        "This method tests each feature once at every site, from that site's rows alone. To fit "
        "one model to all sites, which finds far more, use --method joint-knockoffs."
    ),
}


# Why a subject is left out. Each completes "3 rows".
LEFT_OUT_CAUSES = {
    "missing": "with a missing value",
    "rare": "with a feature that under three rows have",
}
