"""The words of the doubts, stops and warnings that any kind of data can have.

Each kind's `wording.py` has the same three tables. `DOUBTS` are what a site finds in its own data,
`STOPS` end a run once the center has compared the sites, and `WARNINGS` go with an answer. In the
last two, {nodes} lists the nodes in quotes, {names} lists them without, and other fields are the
warning's facts. docs/reference.md lists the doubts and the stops.
"""

from typing import NamedTuple


class Doubt(NamedTuple):
    """A sign that an assumption fails.

    One that `stops` ends the run, unless it is accepted, and the result then states no guarantee.
    Any other is a note, since the answer is right regardless. Its `number` stands for it in a
    site's stored files, so none is ever changed or used again. 3, 17 and 22 are retired.
    """

    number: int
    text: str
    stops: bool = True


# fmt: off
DOUBTS = {
    "repeated-ids": Doubt(12,
        "some ids stand more than once. Copies of one hypothesis are not independent, and each "
        "counts as a discovery. Keep one row for each hypothesis. Only if they are different "
        "hypotheses, add an --id column that tells them apart."),
    "matched-by-row": Doubt(4,
        "the rows would be matched by their numbers, and those may not mean the same at every "
        "site. Give the column that names the rows as --id."),
    "some-ids-unlisted": Doubt(5,
        "some ids are not in --hypotheses, and were left out. If they should be there, check "
        "their spelling.", stops=False),
    "all-ids-unlisted": Doubt(6,
        "no id is in --hypotheses, so all statistics count as zero. Check --id, and the ids' "
        "spelling and letter case."),
    "summary-row": Doubt(26,
        "a row is named as a total or a mean, and would count as data. Remove it. If it is data, "
        "rename it."),
    "missing-code": Doubt(27,
        "a number such as -999 lies far from all other values of its column. If it means missing, "
        "give it as --na."),
    "short-rows": Doubt(28,
        "a row has too few fields, so its values may stand in the wrong columns, or the file may "
        "be cut short. Complete the row, and write a missing value as NA."),
    "dates": Doubt(31,
        "some ids are dates, as a spreadsheet makes them of genes such as SEPT2 and MARCH1. They "
        "cannot be matched. Restore the names, or give another column as --id."),
}
# fmt: on

IDENTICAL, LEFT_OUT = "identical-nodes", "left-out"
UNCONFIRMED, ABANDONED = "unconfirmed", "abandoned"
# The warning is its fact `text`: from a file's reader, or stored under a code that is gone.
WORDED = "worded"

STOPS = {IDENTICAL: "{nodes} hold identical data. The guarantee needs independent nodes."}
WARNINGS = {
    WORDED: "{text}",
    "no-effect": "{flag} has no effect on {method}.",
    "other-default": "Some site does not allow {usual}, so the run took {method}, which all allow.",
    LEFT_OUT: "At {nodes}, the run left out {rows}.",
    "lost-rows": "The sum leaves out {rows}.",
    "other-proposal": "This run is not the study that is proposed, which waits for {nodes}.",
    "missing-nodes": (
        "The run went on without {names}. Leaving a node out keeps the guarantee only if its "
        "absence has nothing to do with its {evidence}. {causes}"
    ),
    "without-dataset": "The run went on without {names}, where there is no dataset {dataset!r}.",
    "outside-cohort": "The run went on without {names}, outside the study of {dataset!r}.",
    "not-shared": "{nodes} would share its discoveries, but did not: {cause}",
    UNCONFIRMED: (
        "The decision is not confirmed by {nodes}. The guarantee holds over the whole network, so "
        "the run is not finished. {fix} At {first!r}: {problem}"
    ),
    ABANDONED: (
        "The run was abandoned on {day}, and {nodes} never confirmed its decision. The guarantee "
        "holds only over the whole network, so it does not cover what the others selected."
    ),
    "confirmations-not-stored": "The confirmations were not stored. {cause}",
    "other-hypotheses": "--hypotheses is not the list that the nodes hold.",
}


def with_example(warning: str, example: str | None) -> str:
    """Return a warning that also quotes an id, for a process that holds the ids itself."""
    return warning if example is None else f"{warning} For example: {example[:60]!r}."
