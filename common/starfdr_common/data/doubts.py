"""What the checks on the data can find, and the words for each. docs/stops.md lists them."""

from typing import NamedTuple

from starfdr_common.v1 import node_pb2 as pb


class Doubt(NamedTuple):
    """A sign that an assumption fails.

    One that `stops` ends the run, unless it is accepted, and the result then states no guarantee.
    Any other is a note, since the answer is right regardless.
    """

    code: str
    text: str
    stops: bool = True


# fmt: off
DOUBTS = {
    pb.DOUBT_NO_NEGATIVES: Doubt("no-negatives",
        "many values are nonzero and none is negative. P-values and magnitudes are not symmetric "
        "about zero under the null, and BC would select them all. Check the column. For p-values, "
        "give --p-value COLUMN, where an array's column is 1."),
    pb.DOUBT_NO_POSITIVES: Doubt("no-positives",
        "many values are nonzero and none is positive. Log p-values are not symmetric about zero "
        "under the null. Check the column."),
    pb.DOUBT_FEW_NEGATIVES: Doubt("few-negatives",
        "few of the values nearest zero are negative, so they do not look symmetric under the "
        "null. Check the column. Raw scores of targets and decoys need --score and --label."),
    pb.DOUBT_FEW_POSITIVES: Doubt("few-positives",
        "few of the values nearest zero are positive, so they do not look symmetric under the "
        "null. Check the column."),
    pb.DOUBT_FEW_DECOYS: Doubt("few-decoys",
        "decoys or knockoffs are too rare to stand for the false targets. Give the whole result, "
        "not one filtered by FDR, and check that every decoy is there and marked."),
    pb.DOUBT_FEW_TARGETS: Doubt("few-targets",
        "targets are too rare among the worst scores, so the decoys do not look like false "
        "targets. If the scores already have their labels' signs, give them as --column."),
    pb.DOUBT_NO_COMPETITION: Doubt("no-competition",
        "several rows share a scan or spectrum, yet each was counted as a winner. Give the "
        "columns that tell spectra apart as --compete, or run Percolator with -Y."),
    pb.DOUBT_SYMMETRY_ASSUMED: Doubt("symmetry-assumed",
        "the file suggests that its statistic is not symmetric under the null, and "
        "--assume-symmetric overruled that."),
    pb.DOUBT_REPEATED_IDS: Doubt("repeated-ids",
        "some ids stand more than once. Copies of one hypothesis are not independent, and each "
        "counts as a discovery. Keep one row for each hypothesis. Only if they are different "
        "hypotheses, add an --id column that tells them apart."),
    pb.DOUBT_REPEATED_GROUPS: Doubt("repeated-groups",
        "several rows of one group each count as a hypothesis, though group knockoffs make them "
        "one. Give one kappa and tau for each group. If 'group' means something else, rename it."),
    pb.DOUBT_ONLY_ZEROS: Doubt("only-zeros",
        "every statistic is zero, so none can be selected there. Check the column, and that the "
        "program that wrote it had finished.", stops=False),
    pb.DOUBT_STRATA_FOLLOW_SIGNS: Doubt("strata-follow-signs",
        "in one of the strata, nearly all values nearest zero have one sign. Strata must not "
        "depend on the signs, so give --strata a column that was fixed before they were known."),
    pb.DOUBT_FILTERED: Doubt("filtered",
        "the large p-values are missing, as in a filtered table or a list of top hits. Every test "
        "must count, or far too many are selected. Give the whole table, and do not filter it by "
        "p-value or by fold change. A whole table looks the same only if nearly every row holds "
        "signal."),
    pb.DOUBT_ONE_SIGN: Doubt("one-sign",
        "all effects have one sign. If they are sizes without their signs, far too many are "
        "selected, so check the column. It is harmless only if each row names the allele that "
        "goes with that sign."),
    pb.DOUBT_SUBJECTS: Doubt("subjects",
        "a feature looks like the subjects' numbers, or a subject has several rows. Name such a "
        "column with --id, and give one row for each subject."),
    pb.DOUBT_SMALL_SAMPLES: Doubt("small-samples",
        "effect / se or z is a t-statistic, which in small samples is no z, so pooling it finds "
        "too much. Name the p-values with --p-value and drop any --z, or give the sample size as "
        "--n. A sealed study needs --model stouffer in its seal."),
    pb.DOUBT_PAIRED: Doubt("paired",
        "--paired assumes that the null differences have independent signs. They do not if the "
        "hypotheses were measured on the same subjects, and the error rate can then be far "
        "above the level.", stops=False),
    pb.DOUBT_EFFECTS: Doubt("effects",
        "by its name, the column holds fold changes or t-statistics. The guarantee needs the "
        "nulls' signs to be independent. They are not if the hypotheses were measured on the same "
        "subjects, and the error rate can then be far above the level.", stops=False),
    pb.DOUBT_ALLELES_UNCHECKED: Doubt("alleles-unchecked",
        "the effect alleles could not be compared with the other nodes'. Check that all name the "
        "same allele for each id, since a sign refers to it.", stops=False),
    pb.DOUBT_MATCHED_BY_ROW: Doubt("matched-by-row",
        "the rows would be matched by their numbers, and those may not mean the same at every "
        "site. Give the column that names the rows as --id."),
    pb.DOUBT_SOME_IDS_UNLISTED: Doubt("some-ids-unlisted",
        "some ids are not in --hypotheses, and were left out. If they should be there, check "
        "their spelling.", stops=False),
    pb.DOUBT_ALL_IDS_UNLISTED: Doubt("all-ids-unlisted",
        "no id is in --hypotheses, so all statistics count as zero. Check --id, and the ids' "
        "spelling and letter case."),
    pb.DOUBT_SUMMARY_ROW: Doubt("summary-row",
        "a row is named as a total or a mean, and would count as data. Remove it. If it is data, "
        "rename it."),
    pb.DOUBT_MISSING_CODE: Doubt("missing-code",
        "a number such as -999 lies far from all other values of its column. If it means missing, "
        "give it as --na."),
    pb.DOUBT_SHORT_ROWS: Doubt("short-rows",
        "a row has too few fields, so its values may stand in the wrong columns, or the file may "
        "be cut short. Complete the row, and write a missing value as NA."),
    pb.DOUBT_LIKE_P_VALUES: Doubt("like-p-values",
        "all values lie from 0 to 1, as p-values do. As signed statistics, they would all be "
        "selected. For p-values give --p-value COLUMN, and otherwise --column COLUMN. An array's "
        "column is 1."),
    pb.DOUBT_SCORE_DIRECTION: Doubt("score-direction",
        "the score is named as p-values or e-values are, yet higher counts as better. Give "
        "--lower-is-better. If higher is better, rename the column."),
    pb.DOUBT_DATES: Doubt("dates",
        "some ids are dates, as a spreadsheet makes them of genes such as SEPT2 and MARCH1. They "
        "cannot be matched. Restore the names, or give another column as --id."),
    pb.DOUBT_SHRUNKEN: Doubt("shrunken",
        "effect / se is not the table's own test. The effects were shrunken, as by DESeq2's "
        "lfcShrink, or tested against a threshold. Give the table as it was before that, or use "
        "--model stouffer, which goes by the p-values."),
    pb.DOUBT_OTHER_TEST: Doubt("other-test",
        "the table's own stat, z or p-value does not test its effect, as in a likelihood-ratio "
        "test of several groups. Give the test of that one contrast, or name the right columns "
        "with --effect or --odds-ratio, --se and --p-value."),
    pb.DOUBT_TWO_VALUED_OUTCOME: Doubt("two-valued-outcome",
        "the outcome has two values, and these knockoffs fit a linear model. Where features are "
        "skewed, the FDR is then far above alpha, however many rows there are. Fit a logistic "
        "model at each site, and pool its effects with --method meta-analysis."),
    pb.DOUBT_CENSORED_OUTCOME: Doubt("censored-outcome",
        "the outcome is a time with a status column beside it, so it is censored, and no plain "
        "number. Fit a Cox model at each site, and pool its effects with --method meta-analysis."),
}
# fmt: on
PAIRED, STRATA_FOLLOW_SIGNS = DOUBTS[pb.DOUBT_PAIRED], DOUBTS[pb.DOUBT_STRATA_FOLLOW_SIGNS]
SYMMETRY_ASSUMED = DOUBTS[pb.DOUBT_SYMMETRY_ASSUMED]
# No node can see these alone.
OTHER_ALLELES = Doubt(
    "other-alleles",
    "name different effect alleles for some ids, so their signs mean different things there. "
    "Agree on an allele for each id, and reverse the sign wherever a file has the other. If all "
    "files are local, --effect-allele does that.",
)
UNEQUAL_NOISE = Doubt(
    "unequal-noise",
    "differ in their noise, which this run assumed to be equal. The FDR can then be far above "
    "alpha. Put the outcome on one scale, or drop any --equal-noise.",
)
IDENTICAL = Doubt("identical-nodes", "hold identical data. The guarantee needs independent nodes.")
GAUSSIAN_KNOCKOFFS = Doubt(
    "gaussian-knockoffs",
    "have too few rows for exact knockoffs. Their errors go the same way for a feature, so they "
    "add up when sites are combined. Use --method joint-knockoffs, or fewer features.",
)
OPPOSITE_SIGNS = Doubt(
    "opposite-signs",
    "the clear effects have the opposite signs to those elsewhere, as when groups are compared the "
    "other way round. Reverse them in the file. A meta-analysis does that for --reverse SITE.",
)
OTHER_UNITS = Doubt(
    "other-units",
    "The standard errors at {wide!r} are about {times:g} times those at {narrow!r}, {how}. If "
    "their effects are in different units, the pooled effect has no meaning. Rescale them, or "
    "use --model stouffer. If the units are the same, give --model fixed.",
)
OTHER_SCALE = Doubt(
    "other-scale",
    "a column has another unit or coding than elsewhere, so one coefficient cannot fit all sites. "
    "Convert it, or leave it out with --drop. {how}",
)
BETWEEN_SITES = (
    *(OTHER_ALLELES, UNEQUAL_NOISE, IDENTICAL, GAUSSIAN_KNOCKOFFS),
    *(OPPOSITE_SIGNS, OTHER_UNITS, OTHER_SCALE),
)

STOPS = tuple(doubt.code for doubt in (*DOUBTS.values(), *BETWEEN_SITES) if doubt.stops)
NOTES = frozenset(doubt.code for doubt in DOUBTS.values() if not doubt.stops)


def for_the_site(value: pb.Doubt.ValueType, evidence: str = "") -> str:
    """Return a doubt in words for the data's owner, with what the file shows of it."""
    doubt = DOUBTS[value]
    end = f"Until then, a run stops. [{doubt.code}]" if doubt.stops else ""
    return " ".join(filter(None, [doubt.text, evidence, end]))


def with_example(warning: str, example: str | None) -> str:
    """A warning that also quotes an id, for a process that holds the ids itself."""
    return warning if example is None else f"{warning} For example: {example[:60]!r}."
