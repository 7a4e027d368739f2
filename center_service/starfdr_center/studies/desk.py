"""The center's part in a study, from its proposal until every node has sealed it."""

import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from starfdr_center.run.network import REFUSED_AT_START, explain
from starfdr_center.storage.history import History
from starfdr_center.studies import proposals
from starfdr_center.studies.comparison import agreement_of
from starfdr_center.studies.options import ProposalOptions
from starfdr_center.studies.status import Study, standing_of, status_of
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Deadline, Peer, each
from starfdr_center.transport.status import chosen
from starfdr_common.base import errors, loop
from starfdr_common.base.text import log
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.protocol.messages import parse
from starfdr_common.secure.approvals import ApprovalSet
from starfdr_common.secure.proposal import Proposal
from starfdr_common.v1 import node_pb2
from starfdr_common.v1 import study_pb2 as pb


class Desk:
    """Keeps each dataset's study. It only passes on what the sites sign, and none has to trust it.

    `links` returns new links to the named sites or to all, within so many seconds.
    """

    def __init__(
        self, history: History, links: Callable[[Sequence[str], float], Sequence[Link]]
    ) -> None:
        self._files, self._row_lists, self._links = history.studies, history.row_lists, links
        self._lock = threading.Lock()

    def _links_to(self, sites: Sequence[str], analyst: Analyst, timeout: float) -> Sequence[Link]:
        links = self._links(sites, timeout)
        return chosen(links, sites, timeout, analyst) if sites else links

    def propose(
        self, dataset: str, options: ProposalOptions, analyst: Analyst, timeout: float
    ) -> Study:
        links = self._links_to(options.sites or (), analyst, timeout)
        offers = proposals.offers_of(links, dataset, analyst, timeout)
        proposal = proposals.proposal_of(dataset, options, offers, analyst)
        with self._lock:
            study = self._files.get(dataset)
            if study is None or not proposals.is_repeat(proposal, study):
                standing = standing_of(study)
                if standing and standing.is_sealed and proposals.is_repeat(proposal, standing):
                    study = standing
                else:
                    data = proposal.SerializeToString(deterministic=True)
                    study = pb.StudyFile(proposal=data, standing=standing)
                self._files.put(dataset, study)
                log.info("%r has proposed a sealed study of %r.", analyst.name, dataset)
        return status_of(study)

    def _study_of(self, dataset: str, site: str) -> tuple[pb.StudyFile, Proposal]:
        """Return a dataset's study, or raise InputError unless it names this site."""
        study = self._files.get(dataset)
        if study and site in (proposal := Proposal(study.proposal)).keys:
            return study, proposal
        raise errors.InputError(
            f"No study of {dataset!r} is proposed to {site!r}. An analyst proposes one with "
            "`starfdr propose`, and `starfdr status` lists yours."
        )

    def for_approval(
        self, dataset: str, site: str, shared_key: bytes
    ) -> tuple[pb.StudyFile, dict[str, bytes]]:
        """Return a study, with the list of one partner that has sent one."""
        with self._lock:
            study, proposal = self._study_of(dataset, site)
            if shared_key and not study.HasField("shared_key"):
                proposal.verified(pb.SharedKey, signed := parse(pb.Signed, shared_key))
                study.shared_key.CopyFrom(signed)
                self._files.put(dataset, study)
            partners = sorted(study.approvals.keys() - {site})[:1]
            lists = {name: self._files.list_of(dataset, name) for name in partners}
        return study, {name: data for name, data in lists.items() if data}

    def approve(self, site: str, submission: pb.Submission, timeout: float) -> Study:
        """Take a site's approval, and after the last one seal the study.

        Raise InputError, and keep nothing of it, if it does not fit the proposal or the others.
        """
        dataset, agreement = submission.dataset, None
        with self._lock:
            study, proposal = self._study_of(dataset, site)
            try:
                approval = proposal.verified(pb.Approval, submission.approval)
            except errors.ProtocolError:
                raise errors.InputError(
                    f"Another study of {dataset!r} has been proposed meanwhile. Approve again."
                ) from None
            digest = hashlib.sha256(submission.list).digest() if submission.list else b""
            if submission.approval.site != site or digest != approval.list_digest:
                raise errors.InputError("The approval is another site's, or lacks its list.")
            study.approvals[site].CopyFrom(submission.approval)
            study.withdrawn[:] = [name for name in study.withdrawn if name != site]
            study.is_sealed, study.problem = False, ""
            lists = {site: submission.list} if submission.list else {}
            self._drop_those_without_lists(study, proposal, site)
            if len(study.approvals) == len(proposal.keys):
                agreement = self._agreement(study, lists)
            self._files.put(dataset, study, lists)
        log.info("%r has approved the study of %r.", site, dataset)
        if agreement:
            with suppress(errors.RunError):  # The next run tries again.
                self._deliver(study, agreement, timeout)
        return status_of(study)

    def _drop_those_without_lists(self, study: pb.StudyFile, proposal: Proposal, site: str) -> None:
        """Have each of a site's partners approve again whose list of ids the center has lost."""
        for other in study.approvals.keys() - {site}:
            digest = pb.Approval.FromString(study.approvals[other].content).list_digest
            if digest and not self._files.has_list(proposal.dataset, other):
                del study.approvals[other]

    def withdraw(self, dataset: str, site: str) -> Study:
        with self._lock:
            study, _ = self._study_of(dataset, site)
            study.approvals.pop(site, None)
            study.withdrawn[:] = sorted({*study.withdrawn, site})
            study.is_sealed, study.problem = False, ""
            if study.HasField("standing") and site in study.standing.approvals:
                study.standing.is_sealed = False
            self._files.put(dataset, study)
        log.warning("%r has withdrawn from the study of %r.", site, dataset)
        return status_of(study)

    def seal(self, study: pb.StudyFile, timeout: float) -> None:
        """Seal a study that all have approved at its nodes, or raise why that failed."""
        self._deliver(study, self._agreement(study, {}), timeout)

    def _agreement(self, study: pb.StudyFile, new_lists: dict[str, bytes]) -> pb.Agreement:
        approvals = ApprovalSet(proposal := Proposal(study.proposal), study.approvals.values())
        lists = {}
        for site, approval in approvals.approvals.items():
            if approval.list_digest:
                lists[site] = new_lists.get(site) or self._files.list_of(proposal.dataset, site)
                if hashlib.sha256(lists[site]).digest() != approval.list_digest:
                    raise errors.RunError(
                        f"The center has lost the ids of {site!r}, which must approve again."
                    )
        return agreement_of(approvals, lists)

    def _deliver(self, study: pb.StudyFile, agreement: pb.Agreement, timeout: float) -> None:
        """Send every node the agreement, and note in `study` and in its file how that went."""
        deadline = Deadline(time.monotonic() + timeout, REFUSED_AT_START)
        request = node_pb2.SealRequest(agreement=agreement.SerializeToString()).SerializeToString()

        async def seal(peer: Peer) -> str:
            try:
                return await peer.seal(request, deadline)
            finally:
                await peer.link.close()

        status = status_of(study)
        try:
            peers = [Peer(link) for link in self._links_to(status.sites, UNNAMED, timeout)]
        except errors.InputError:
            raise errors.RunError(
                f"A site of the study of {status.dataset!r} has left. Propose the study again."
            ) from None
        outcomes = list(zip(peers, loop.wait(each(peers, seal, len(request))), strict=True))
        failed = [(peer, one) for peer, one in outcomes if isinstance(one, errors.StarfdrError)]
        study.is_sealed, study.problem = not failed, explain(failed)
        study.fingerprint = next((one for _, one in outcomes if isinstance(one, str)), "")
        if study.fingerprint:
            study.ClearField("standing")
        with self._lock:
            latest = self._files.get(status.dataset)
            if latest and (latest.proposal, latest.approvals) == (study.proposal, study.approvals):
                self._files.put(status.dataset, study)
        if failed:
            why = f"The study of {status.dataset!r} is approved, but not sealed.\n{study.problem}"
            is_silence = isinstance(failed[0][1], errors.NetworkError)
            raise (errors.NetworkError if is_silence else errors.PolicyError)(why)
        if agreement.list:
            self._row_lists.put(agreement.list)
