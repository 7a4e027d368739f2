"""How far a study has come, as analysts and its sites are told."""

import json
from dataclasses import dataclass

from starfdr_center.methods import sealed_for
from starfdr_center.studies.options import ProposalOptions
from starfdr_common.base.text import listing
from starfdr_common.kinds.registry import kind_named
from starfdr_common.v1 import study_pb2 as pb


@dataclass(frozen=True)
class Study:
    """A dataset's latest proposal for a sealed study, and which of its `sites` have `approved`.

    `method` is None while it is the default for data that no site has yet described, and `flags`
    are the proposal's other flags. It is `sealed` once every node has taken all the approvals, and
    `problem` says why some node has not.
    """

    dataset: str
    method: str | None
    flags: tuple[str, ...]
    analyst: str
    proposed: str
    sites: tuple[str, ...]
    approved: tuple[str, ...]
    withdrawn: tuple[str, ...]
    sealed: bool
    problem: str | None

    @property
    def waiting(self) -> tuple[str, ...]:
        """The sites that have yet to approve."""
        return tuple(site for site in self.sites if site not in self.approved)

    @property
    def state(self) -> str:
        """How far it has come, in a few words."""
        if self.waiting:
            each = [f"{s} (withdrawn)" if s in self.withdrawn else s for s in self.waiting]
            return f"waits for {listing(each)}"
        return "is sealed" if self.sealed else "is approved, and the next run seals it"


def standing_of(study: pb.StudyFile | None) -> pb.StudyFile | None:
    """Return the study that the nodes answer: this one if it is sealed, or else its forerunner."""
    if study is None or study.fingerprint:
        return study
    return study.standing if study.HasField("standing") else None


def status_of(study: pb.StudyFile) -> Study:
    proposal = pb.Proposal.FromString(study.proposal)
    method = proposal.method or None
    for signed in () if method else list(study.approvals.values())[:1]:
        approval = pb.Approval.FromString(signed.content)
        method = sealed_for(approval.question, [kind_named(approval.facts.data_kind)])[0].name
    options = ProposalOptions(**json.loads(proposal.options), accept=list(proposal.accept))
    return Study(
        dataset=proposal.dataset,
        method=method,
        flags=tuple(options.words()),
        analyst=proposal.analyst,
        proposed=proposal.time,
        sites=tuple(site.name for site in proposal.sites),
        approved=tuple(sorted(study.approvals)),
        withdrawn=tuple(study.withdrawn),
        sealed=study.is_sealed,
        problem=study.problem or None,
    )
