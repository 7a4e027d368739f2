"""The words of the doubts, stops and warnings about p-values."""

from starfdr_common.data.wording import Doubt

# fmt: off
DOUBTS = {
    "filtered": Doubt(21,
        "the large p-values are missing, as in a filtered table or a list of top hits. Every test "
        "must count, or far too many are selected. Give the whole table, and do not filter it by "
        "p-value or by fold change. A whole table looks the same only if nearly every row holds "
        "signal."),
}
# fmt: on

STOPS: dict[str, str] = {}
WARNINGS = {
    "same-ids-of-p-values": (
        "All nodes hold the same ids, and this method tests each of them once at every node. It "
        "does not combine their evidence, and the FDR does not hold for the list of distinct ids. "
        "For tables that also hold effects, --method meta-analysis does."
    ),
}
