"""What an operator reads before saying yes: who asks, who takes part, and what leaves."""

from collections.abc import Collection
from pathlib import Path

from starfdr.sealing.partners import code_of
from starfdr.sealing.review import Review
from starfdr_center.methods import sealed_for
from starfdr_center.studies.status import Study
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import counted, listing
from starfdr_common.kinds.registry import kind_named
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.records.disclosure import disclosures
from starfdr_node.studies.store import Keyring

_LAYOUT = ("format", "compression", "encoding", "delimiter", "header", "columns")
_HELD_BY = (
    "With --held-by, ids are summed over different sites. Where two such rows are correlated, as "
    "neighbouring variants are, their difference can show one site's effect."
)


def screen_of(
    study: Study,
    review: Review,
    config: DatasetConfig,
    out: Path,
    keyring: Keyring,
    unchecked: Collection[str],
) -> str:
    """Return the screen for a site whose `unchecked` partners have keys that it has not pinned."""
    approvals, site = review.approvals, review.submission.approval.site
    proposal, question, dataset = (
        approvals.proposal,
        approvals.question,
        review.data.version.dataset,
    )
    served = sealed_for(question.name, [kind_named(f.data_kind) for f in approvals.facts.values()])

    def about(name: str) -> str:
        key = "has a NEW KEY" if name in keyring.partners else "is a new partner"
        said = ["has approved"] * (name in approvals.facts) + [key] * (name in unchecked)
        return f"{name} ({'you' if name == site else listing(said) or 'has yet to approve'})"

    size = counted(review.data.version.rows, dataset.kind.row_word)
    rows = [
        ("Who asks", f"{study.analyst}, on {study.proposed[:10]}."),
        ("For", f"{listing([method.name for method in served])}, at any alpha."),
        ("With the flags", " ".join(study.flags)),
        ("Who takes part", f"{listing([*map(about, proposal.keys)], len(proposal.keys))}."),
        ("Your code", f"{code_of(site, proposal.keys[site])}. Tell it to new partners directly."),
        ("Your data", f"{config.source}, with {dataset.kind.words} for {size}."),
        (
            "Read as",
            "; ".join(
                f"{aspect}: {how}" for aspect, how in dataset.reading if aspect not in _LAYOUT
            ),
        ),
        (
            "Leaves now",
            f"to the center and these sites: the kind of data and its size; "
            f"{question.approval_shows}.",
        ),
        ("Leaves in a run", f"one table, and only in a masked sum: {question.reveals}."),
        ("The sum shows", f"{question.sum_shows}. {question.caveat()}"),
        ("Take care", _HELD_BY if proposal.held_by < len(proposal.keys) else ""),
        ("Take care", _about_caps(review, config)),
        *(("Warning", notice.words()) for notice in review.notices),
        *(("Has left before", words) for words in _earlier(review, out) or ["nothing."]),
        ("After a yes", "your data is frozen, and leaves in no other way, whatever `allow` says."),
    ]
    width = max(len(label) for label, _ in rows) + 2
    lines = (f"{label + ':':{width}}{text}" for label, text in rows if text)
    return "\n".join([f"A sealed study of {proposal.dataset!r}\n", *lines])


def _about_caps(review: Review, config: DatasetConfig) -> str:
    """Say if a cap of the dataset would refuse its table, supposing that the sites are alike."""
    approvals = review.approvals
    own, sites = approvals.facts[review.submission.approval.site], len(approvals.proposal.keys)
    count, largest = approvals.question.extent(own.listed or own.size, sites, own.size * sites)
    caps = {"max_bits": config.policy.max_bits, "lifetime_bits": config.policy.lifetime_bits}
    bits = count * largest.bit_length()
    if low := [name for name, cap in caps.items() if cap is not None and cap < bits]:
        return f"Your table takes about {bits:,} bits, so no run gets past your {listing(low)}."
    return ""


def _earlier(review: Review, out: Path) -> list[str]:
    """Say which sums the sites' data has entered, and what has left this dataset unmasked."""
    proposal = review.approvals.proposal
    said = [
        f"a sum of {release.dataset!r} over {listing(release.sites or ['unknown sites'])}."
        for release in proposal.stated.releases
    ]
    try:
        entries = [one for one in disclosures(out)[0] if one.dataset == proposal.dataset]
    except InputError:
        return [*said, "whatever the node's --audit file has, since its --out holds no log."]
    if not said and any(entry.masked_bits for entry in entries):
        said.append("a masked sum of this dataset.")
    if plain := sum(entry.bits - entry.masked_bits for entry in entries):
        said.append(
            f"{counted(plain, 'bit')} without masks, which a seal cannot call back. `starfdr "
            "audit` says what they held."
        )
    return said
