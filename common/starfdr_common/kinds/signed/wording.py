"""The words of the doubts, stops and warnings about signed statistics."""

from starfdr_common.data.wording import Doubt

# fmt: off
DOUBTS = {
    "no-negatives": Doubt(1,
        "many values are nonzero and none is negative. P-values and magnitudes are not symmetric "
        "about zero under the null, and BC would select them all. Check the column. For p-values, "
        "give --p-value COLUMN, where an array's column is 1."),
    "no-positives": Doubt(2,
        "many values are nonzero and none is positive. Log p-values are not symmetric about zero "
        "under the null. Check the column."),
    "few-negatives": Doubt(7,
        "few of the values nearest zero are negative, so they do not look symmetric under the "
        "null. Check the column. Raw scores of targets and decoys need --score and --label."),
    "few-positives": Doubt(8,
        "few of the values nearest zero are positive, so they do not look symmetric under the "
        "null. Check the column."),
    "few-decoys": Doubt(9,
        "decoys or knockoffs are too rare to stand for the false targets. Give the whole result, "
        "not one filtered by FDR, and check that every decoy is there and marked."),
    "few-targets": Doubt(16,
        "targets are too rare among the worst scores, so the decoys do not look like false "
        "targets. If the scores already have their labels' signs, give them as --column."),
    "no-competition": Doubt(10,
        "several rows share a scan or spectrum, yet each was counted as a winner. Give the "
        "columns that tell spectra apart as --compete, or run Percolator with -Y."),
    "symmetry-assumed": Doubt(11,
        "the file suggests that its statistic is not symmetric under the null, and "
        "--assume-symmetric overruled that."),
    "repeated-groups": Doubt(15,
        "several rows of one group each count as a hypothesis, though group knockoffs make them "
        "one. Give one kappa and tau for each group. If 'group' means something else, rename it."),
    "only-zeros": Doubt(13,
        "every statistic is zero, so none can be selected there. Check the column, and that the "
        "program that wrote it had finished.", stops=False),
    "strata-follow-signs": Doubt(18,
        "in one of the strata, nearly all values nearest zero have one sign. Strata must not "
        "depend on the signs, so give --strata a column that was fixed before they were known."),
    "paired": Doubt(14,
        "--paired assumes that the null differences have independent signs. They do not if the "
        "hypotheses were measured on the same subjects, and the error rate can then be far "
        "above the level.", stops=False),
    "effects": Doubt(19,
        "by its name, the column holds fold changes or t-statistics. The guarantee needs the "
        "nulls' signs to be independent. They are not if the hypotheses were measured on the same "
        "subjects, and the error rate can then be far above the level.", stops=False),
    "alleles-unchecked": Doubt(20,
        "the effect alleles could not be compared with the other nodes'. Check that all name the "
        "same allele for each id, since a sign refers to it.", stops=False),
    "like-p-values": Doubt(29,
        "all values lie from 0 to 1, as p-values do. As signed statistics, they would all be "
        "selected. For p-values give --p-value COLUMN, and otherwise --column COLUMN. An array's "
        "column is 1."),
    "score-direction": Doubt(30,
        "the score is named as p-values or e-values are, yet higher counts as better. Give "
        "--lower-is-better. If higher is better, rename the column."),
}
# fmt: on

STOPS = {
    "other-alleles": (
        "{nodes} name different effect alleles for some ids, so their signs mean different things "
        "there. Agree on an allele for each id, and reverse the sign wherever a file has the "
        "other. If all files are local, --effect-allele does that."
    ),
}
WARNINGS = {
    "coarse-p-levels": (
        "--p-levels is below N/alpha at {names}, so no such node can trigger a rejection alone. "
        "{enough:,} would be enough."
    ),
    "unequal-knockoffs": (
        "The nodes have from {fewest} to {most} knockoffs or decoys. The run counts the smallest "
        "number for all, which keeps the guarantee and costs power."
    ),
    "mixed-scores": (
        "Lower scores are better at {nodes} only, so they are ranked by their -log10 against the "
        "other nodes' scores. Use one score everywhere, or --method adaptive-bc."
    ),
    "same-ids": (
        "All nodes hold the same ids, and this method tests each of them once at every node. To "
        "combine the nodes' evidence on each id, use --method meta-bc (Setting III)."
    ),
    "coarse-grid": (
        "One step of the sealed grid holds {values}, and cannot tell them apart. The guarantee "
        "holds, but discoveries may be missed. A study with a wider --range or more --steps may "
        "find them. Scores that lie close together and far from 0 need a shift, alike at all sites."
    ),
    "aligned": (
        "The signs of {rows} were reversed, where a file names the other allele as the effect's. "
        "A discovery's direction is that of its effect_allele."
    ),
    "united": (
        "The files hold different ids. The run tests {ids}, and one that a file lacks counts as "
        "zero there."
    ),
    "independent-nodes": (
        "Two-sided, meta-bc needs independent nodes, since it takes their agreement for signal. "
        "If they share subjects, controls or a batch effect, nearly all discoveries may be false."
    ),
    "little-weight": (
        "meta-bc gave little or no weight to {nodes}, where the levels hardly agree with the other "
        "nodes'. The guarantee holds, but a signal that only such a node carries will be missed. "
        "Check that a sign means the same there."
    ),
    "asymptotic": (
        "The guarantee is only asymptotic: Wilcoxon's p-value is a normal approximation here."
    ),
}
