"""The words of the doubts, stops and warnings about effects."""

from starfdr_common.data.wording import Doubt

# fmt: off
DOUBTS = {
    "one-sign": Doubt(23,
        "all effects have one sign. If they are sizes without their signs, far too many are "
        "selected, so check the column. It is harmless only if each row names the allele that "
        "goes with that sign."),
    "small-samples": Doubt(25,
        "effect / se or z is a t-statistic, which in small samples is no z, so pooling it finds "
        "too much. Name the p-values with --p-value and drop any --z, or give the sample size as "
        "--n. Propose a sealed study without --model fixed."),
    "shrunken": Doubt(32,
        "effect / se is not the table's own test. The effects were shrunken, as by DESeq2's "
        "lfcShrink, or tested against a threshold. Give the table as it was before that, or use "
        "--model stouffer, which goes by the p-values."),
    "other-test": Doubt(33,
        "the table's own stat, z or p-value does not test its effect, as in a likelihood-ratio "
        "test of several groups. Give the test of that one contrast, or name the right columns "
        "with --effect or --odds-ratio, --se and --p-value."),
}
# fmt: on

STOPS = {
    "opposite-signs": (
        "At {nodes}: the clear effects have the opposite signs to those elsewhere, as when groups "
        "are compared the other way round. Reverse them in the file. A meta-analysis does that for "
        "--reverse SITE."
    ),
    "strands": (
        "The alleles at {nodes} are on another strand than those at {first!r}. The signs of their "
        "A/T and C/G variants would cancel in a sum. Put every file on the forward strand."
    ),
    "opposite-frequencies": (
        "At {nodes}, the allele frequencies oppose those elsewhere. If the wrong allele was taken "
        "for the effect's, name the right one with --effect-allele, or give --reverse SITE. If "
        "only the frequency is another allele's, correct or remove its column."
    ),
    "unmatched-alleles": (
        "At {nodes}, {variants} have other alleles than at the other sites, so most could not be "
        "pooled. Give both alleles as letters, and name their columns with --effect-allele and "
        "--other-allele."
    ),
    "other-build": (
        "The positions at {nodes} are not the other sites', as with another genome build. Lift "
        "them over, or match by ids that all sites have, such as rsids. A sealed study then needs "
        "files without positions. If the files are parts of one site's data, give their folder."
    ),
    "inflated": (
        "At {nodes}, the inflation λ is {own}, far beyond what the other sites show of the trait. "
        "Too much would be found. Correct that analysis for ancestry and kinship, or give "
        "--genomic-control, which no sealed study takes."
    ),
    "overlap": (
        "These sites seem to share subjects, since their z correlate beyond what the trait "
        "explains: {pairs}. Too much would be found. Take those subjects out of one site, or give "
        "--overlap to correct for them."
    ),
    "other-units": (
        "The standard errors at {wide!r} are about {times:g} times those at {narrow!r}, {how}. If "
        "their effects are in different units, the pooled effect has no meaning. Rescale them, or "
        "use --model stouffer. If the units are the same, give --model fixed."
    ),
}
WARNINGS = {
    "other-strand": (
        "At {nodes}, the frequencies of {variants} suggest the other strand. They were taken as "
        "written, so their signs may be wrong. Put every file on the forward strand."
    ),
    "turned-strand": (
        "The alleles at {nodes} are on another strand than the table's, all or some. So {variants} "
        "there were complemented too. The table has the strand of most sites. If no two agree, it "
        "has the first site's, which may not be the forward one."
    ),
    "tested-apart": (
        "At {nodes}, {variants} had other alleles than the same position or id has elsewhere. Each "
        "was tested as a variant of its own."
    ),
    "moved-variants": (
        "At {nodes}, {variants} had another position than the largest site has for the same id and "
        "alleles. They were matched, and the table has that site's position."
    ),
    "joined-by-id": (
        "The positions at {nodes} are of another genome build, so the rows there were matched by "
        "id. The result has only the other sites' positions."
    ),
    "by-chromosome": (
        "Each file holds one chromosome, and counts as a site. To make one site of a cohort's "
        "files, give their folder."
    ),
    "few-shared-ids": (
        "Under half of the rows at {nodes} stand at any other site. Check that all sites name "
        "their rows alike, and use one genome build."
    ),
    "no-alleles": (
        "There is no effect allele at {nodes}, so the signs there were taken as written. If its "
        "rows are variants, name that column with --effect-allele."
    ),
    "one-allele": (
        "Only the effect allele is given at {nodes}. Where it differs from the first site's, the "
        "sign was reversed, which is wrong if the strands differ. Add the other allele to check."
    ),
    "numbered-rows": (
        "The rows have no ids, so they were matched by number. If a column names them, give it as "
        "--id."
    ),
    "by-p-values": (
        "At {nodes}, effect / se is no z-score, as in small samples. So the run pooled every "
        "site's p-values, by Stouffer's method."
    ),
    "sum-of-z": (
        "At {nodes}, the standard errors are missing or give no z-score, as in small samples. So "
        "the sum pools every site's p-values by Stouffer's method, and gives no pooled effect."
    ),
    "respelt-ids": (
        "At {nodes}, {ids} matched another site's but for the version or the letter case. The "
        "result has the first site's spelling."
    ),
    "lost-ids": (
        "The sum leaves out {lost:,} of the sites' {ids:,} ids, which fewer than {sites:,} sites "
        "hold. Any signal there is missed."
    ),
    "coarse-weights": (
        "The sum holds {weights} to under four digits, since the standard errors are so large. "
        "Those were rounded up, so their p-values may be too large."
    ),
    "unchecked-units": (
        "A masked sum cannot compare the sites' units. The discoveries hold in any case, but the "
        "pooled effects have a meaning only if all sites use one unit."
    ),
}
