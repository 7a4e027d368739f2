"""A run's warnings as data, and the words for each."""

import shlex
from dataclasses import dataclass, field, replace
from typing import Any, Self

from starfdr_common.base.text import counted, listing
from starfdr_common.data.doubts import (
    DOUBTS,
    GAUSSIAN_KNOCKOFFS,
    IDENTICAL,
    OPPOSITE_SIGNS,
    OTHER_ALLELES,
    OTHER_SCALE,
    OTHER_UNITS,
    UNEQUAL_NOISE,
    with_example,
)

UNCONFIRMED, ABANDONED, LEFT_OUT = "unconfirmed", "abandoned", "left-out"
# The warning is its fact `text`: from a file's reader, or stored under a code that is gone.
WORDED = "worded"
_AT_NODES = (*DOUBTS.values(), OPPOSITE_SIGNS, OTHER_SCALE)
_BETWEEN_NODES = (IDENTICAL, OTHER_ALLELES, UNEQUAL_NOISE, GAUSSIAN_KNOCKOFFS)

# {nodes} lists the notice's nodes in quotes, and {names} without. Other fields are its facts.
_WORDS = {
    **{doubt.code: "At {nodes}: " + doubt.text for doubt in _AT_NODES},
    **{doubt.code: "{nodes} " + doubt.text for doubt in _BETWEEN_NODES},
    WORDED: "{text}",
    "no-effect": "{flag} has no effect on {method}.",
    "other-default": "Some site does not allow {usual}, so the run took {method}, which all allow.",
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
    "same-ids-of-p-values": (
        "All nodes hold the same ids, and this method tests each of them once at every node. It "
        "does not combine their evidence, and the FDR does not hold for the list of distinct ids. "
        "For tables that also hold effects, --method meta-analysis does."
    ),
    LEFT_OUT: "At {nodes}, the run left out {rows}.",
    "other-strand": (
        "At {nodes}, the frequencies of {variants} suggest the other strand. They were taken as "
        "written, so their signs may be wrong. Put every file on the forward strand."
    ),
    "few-shared-ids": (
        "Under half of the ids at {nodes} stand at any other site. Check that all sites name their "
        "rows alike, and use one genome build."
    ),
    "no-alleles": (
        "There is no effect allele at {nodes}, so the signs there were taken as written. If its "
        "rows are variants, name that column with --effect-allele."
    ),
    "one-allele": (
        "Only the effect allele is given at {nodes}. Where it differs from the first site's, the "
        "sign was reversed, which is wrong if the strands differ. Add the other allele to check."
    ),
    "chromosome-x": (
        "Some ids begin with the chromosome 23, and others with X. They were not matched. If they "
        "are one chromosome, write it alike in every file."
    ),
    "numbered-rows": (
        "The rows have no ids, so they were matched by number. If a column names them, give it as "
        "--id."
    ),
    OTHER_UNITS.code: OTHER_UNITS.text,
    "by-p-values": (
        "At {nodes}, the p-values differ from those of effect / se, as in small samples. So the "
        "run pooled every site's p-values, by Stouffer's method."
    ),
    "respelt-ids": (
        "At {nodes}, {ids} matched another site's but for the version or the letter case. The "
        "result has the first site's spelling."
    ),
    "coarse-weights": (
        "The sum holds {weights} to under four digits, since the standard errors are so large. "
        "Those were rounded up, so their p-values may be too large."
    ),
    "unchecked-noise": (
        "A masked sum cannot compare the sites' noise, and this run assumes that it is equal. If "
        "the outcome is much noisier at some site, or in another unit, the FDR can be far above "
        "alpha."
    ),
    "unchecked-units": (
        "A masked sum cannot compare the sites' units. The discoveries hold in any case, but the "
        "pooled effects have a meaning only if all sites use one unit."
    ),
    "coarse-grid": (
        "One step of the sealed grid holds {values}, and cannot tell them apart. The guarantee "
        "holds, but discoveries may be missed. A new seal with a wider --range or more --steps may "
        "find them. Scores that lie close together and far from 0 need a shift, alike at all sites."
    ),
    "aligned": (
        "The signs of {rows} were reversed, where a file names the other allele as the effect's. "
        "A discovery's direction is that of its effect_allele."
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
    "missing-nodes": (
        "The run went on without {names}. Leaving a node out keeps the guarantee only if its "
        "absence has nothing to do with its {evidence}. {causes}"
    ),
    "without-dataset": "The run went on without {names}, where there is no dataset {dataset!r}.",
    "outside-cohort": "The run went on without {names}, outside the cohort of {dataset!r}.",
    "not-shared": "{nodes} would share its discoveries, but did not: {cause}",
    "asymptotic": (
        "The guarantee is only asymptotic: Wilcoxon's p-value is a normal approximation here."
    ),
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


@dataclass(frozen=True)
class Notice:
    """One warning: what kind it is, the nodes that it is about, and the facts to fill in."""

    code: str
    nodes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def worded(cls, text: str) -> Self:
        return cls(WORDED, facts={"text": text})

    @classmethod
    def no_effect(cls, flag: str, method: str) -> Self:
        return cls("no-effect", facts={"flag": flag, "method": method})

    @classmethod
    def from_dict(cls, stored: dict[str, Any], text: str) -> Self:
        """`text` is the warning as its writer worded it, which serves where we cannot."""
        try:
            notice = cls(stored["code"], stored["nodes"], stored["facts"])
            notice.words()
        except (LookupError, TypeError, ValueError):
            return cls.worded(text)
        return notice

    def reached_by(self, flags: list[str]) -> Self:
        """With the flags that lead from here to the history which holds the run."""
        if self.code == UNCONFIRMED and self.facts["resume"]:
            return replace(self, facts=self.facts | {"flags": flags})
        return self

    def words(self, *, with_ids: bool = True) -> str:
        fields = {"names": listing(self.nodes), "nodes": listing([repr(n) for n in self.nodes])}
        if unnamed := self.facts.get("unnamed"):  # Secure sums tell only at how many nodes.
            logs = "log says" if unnamed == 1 else "logs say"
            fields["nodes"] = f"{counted(unnamed, 'site')}, whose own {logs} so"
        if self.code == UNCONFIRMED:
            run, flags = self.facts["resume"], self.facts.get("flags", [])
            fix = f"Run `starfdr resume {shlex.join([run, *flags])}`." if run else "Run it again."
            fields |= {"fix": fix, "first": self.nodes[0]}
        text = _WORDS[self.code].format_map({"evidence": "signs"} | self.facts | fields).rstrip()
        if with_ids and (named := self.facts.get("named")):
            text += f" By name: {listing(list(map(repr, named)), 20)}."
        if with_ids and (shown := self.facts.get("shown")):
            text += f" {shown}"
        return with_example(text, self.facts.get("example") if with_ids else None)
