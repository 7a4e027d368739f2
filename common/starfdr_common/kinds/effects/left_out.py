"""Counting the rows that a run leaves out, by their cause."""

from collections.abc import Mapping

from starfdr_common.base.text import counted

# Why a row is left out. Each completes "3 rows".
CAUSES = {
    "other-test": "of covariates or further tests",
    "no-id": "without an id",
    "no-value": "without a usable effect or test",
    "no-se": "whose standard error is missing or zero",
    "no-allele": "without an effect allele",
    "impossible": "with an impossible value, such as a negative standard error",
    "low-info": "below --min-info",
    "low-maf": "below --min-maf",
    "low-mac": "below --min-mac",
    "repeated-id": "whose id stands more than once",
    "unlisted": "whose id is not in --hypotheses",
    "other-alleles": "whose alleles match another site's neither way",
    "ambiguous": "that could be either of two variants",
    "unknown-strand": "of A/T or C/G variants whose strand is unknown",
    "few-sites": "at fewer sites than --held-by",
    "untested": "that the tool did not test",
}
_EXPECTED = ("other-test", "unlisted", "few-sites", "low-info", "low-maf", "low-mac")


def added(*counts: Mapping[str, int]) -> dict[str, int]:
    """Return the counts of rows by cause, without the causes that have none."""
    totals = {cause: sum(by_cause.get(cause, 0) for by_cause in counts) for cause in CAUSES}
    return {cause: total for cause, total in totals.items() if total}


def in_words(
    left_out: Mapping[str, int], causes: Mapping[str, str] = CAUSES, noun: str = "row"
) -> str:
    said = (f"{counted(n, noun)} {causes.get(cause, cause)}" for cause, n in left_out.items())
    return "; ".join(said)


def unexpected(left_out: Mapping[str, int]) -> dict[str, int]:
    """Return the causes that deserve a warning, since no one asked for them."""
    return {cause: count for cause, count in left_out.items() if cause not in _EXPECTED}
