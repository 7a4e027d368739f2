"""What a node may report about its own data, and how that is put into words."""

from typing import NamedTuple

from starfdr_common.v1 import node_pb2 as pb


class Doubt(NamedTuple):
    """A sign that an assumption fails. A result with a `grave` one states no guarantee."""

    code: str
    text: str
    grave: bool = True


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
        "program that wrote it had finished."),
    pb.DOUBT_STRATA_FOLLOW_SIGNS: Doubt("strata-follow-signs",
        "in one of the strata, nearly all values nearest zero have one sign. Strata must not "
        "depend on the signs, so give --strata a column that was fixed before they were known."),
    pb.DOUBT_FILTERED: Doubt("filtered",
        "the large p-values are missing, as in a filtered table or a list of top hits. Every test "
        "must count, or far too many are selected. Give the whole table."),
    pb.DOUBT_ROUNDED_TO_ZERO: Doubt("rounded-to-zero",
        "some p-values are 0, and the others move in such coarse steps that a null could be 0 too. "
        "Every alpha selects a 0. Give more digits, or write a bound such as <0.001. From b of B "
        "permutations, give (b + 1) / (B + 1)."),
    pb.DOUBT_ONE_SIGN: Doubt("one-sign",
        "all effects have one sign. If they are sizes without their signs, far too many are "
        "selected, so check the column. It is harmless only if each row names the allele that "
        "goes with that sign."),
    pb.DOUBT_SUBJECTS: Doubt("subjects",
        "a feature looks like the subjects' numbers, or a subject has several rows. Name such a "
        "column with --id, and give one row for each subject."),
    pb.DOUBT_SMALL_SAMPLES: Doubt("small-samples",
        "the p-values are far larger than effect / se implies, as with small samples. This model "
        "then finds too much. --model stouffer goes by the p-values, and is safer.", grave=False),
    pb.DOUBT_PAIRED: Doubt("paired",
        "--paired assumes that the null differences have independent signs. They do not if the "
        "hypotheses were measured on the same subjects, and the error rate can then be far "
        "above the level.", grave=False),
    pb.DOUBT_EFFECTS: Doubt("effects",
        "by its name, the column holds fold changes or t-statistics. The guarantee needs the "
        "nulls' signs to be independent. They are not if the hypotheses were measured on the same "
        "subjects, and the error rate can then be far above the level.", grave=False),
    pb.DOUBT_ALLELES_UNCHECKED: Doubt("alleles-unchecked",
        "the effect alleles could not be compared with the other nodes'. Check that all name the "
        "same allele for each id, since a sign refers to it.", grave=False),
    pb.DOUBT_MATCHED_BY_ROW: Doubt("matched-by-row",
        "hypotheses are matched by row number, though another column could name them. If it "
        "does, give it as --id.", grave=False),
    pb.DOUBT_SOME_IDS_UNLISTED: Doubt("some-ids-unlisted",
        "some ids are not in --hypotheses, and were left out. If they should be there, check "
        "their spelling.", grave=False),
    pb.DOUBT_ALL_IDS_UNLISTED: Doubt("all-ids-unlisted",
        "no id is in --hypotheses, so all statistics count as zero. Check --id, and the ids' "
        "spelling and letter case.", grave=False),
}
# fmt: on
PAIRED, STRATA_FOLLOW_SIGNS = DOUBTS[pb.DOUBT_PAIRED], DOUBTS[pb.DOUBT_STRATA_FOLLOW_SIGNS]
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

MILD = frozenset(doubt.code for doubt in DOUBTS.values() if not doubt.grave)


def with_example(warning: str, example: str | None) -> str:
    """A warning that also quotes an id, for a process that holds the ids itself."""
    return warning if example is None else f"{warning} For example: {example[:60]!r}."
