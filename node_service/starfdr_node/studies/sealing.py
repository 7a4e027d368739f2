"""From every site's approval to a seal. The node takes nothing in it on the center's word."""

from dataclasses import replace

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, PolicyError, ProtocolError
from starfdr_common.base.text import log
from starfdr_common.data.version import DatasetVersion
from starfdr_common.protocol.messages import in_range, parse
from starfdr_common.protocol.sums import OnTheList
from starfdr_common.secure.approvals import ApprovalSet, unpacked_holdings
from starfdr_common.secure.proposal import Proposal
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.studies.store import StudyRecord, StudyStore, table_digest

_NOTES_LENGTH = limits.CHUNK_BYTES // 2


def seal_study(store: StudyStore, site: str, data: bytes) -> StudyRecord:
    """Check a serialized Agreement, store the seal that follows from it, and return its record.

    A repeat changes nothing. Raise PolicyError or ProtocolError, whose words the center may see.
    """
    agreement = parse(pb.Agreement, data)
    proposal = Proposal(agreement.proposal)
    try:
        with store.changing() as studies:
            study = _approved(studies, proposal)
            approvals = _checked_approvals(agreement, proposal, study, site)
            version = store.sealed(study)[0] if study.is_released else store.frozen(study)
            version, listed = _on_the_list(version, agreement, approvals, site)
            question = approvals.question
            digest = listed.view.ids_digest.ljust(16, b"\0").hex() if question.has_list else ""
            seal = Seal(question, digest, proposal.held_by % len(proposal.keys))
            cohort = approvals.cohort(seal, agreement.holdings or [b""] * len(proposal.keys))
            if study.is_released:
                if cohort.fingerprint != study.fingerprint:
                    raise PolicyError("it has answered under other approvals, and takes no others.")
                return study
            seat = cohort.seats[place := list(proposal.keys).index(site)]
            table = question.numbers(listed, bytes.fromhex(study.secret), len(cohort))
            study = replace(
                study,
                seal=seal.text,
                fingerprint=cohort.fingerprint,
                size=seat.size,
                commitment=seat.commitment.hex(),
                table=table_digest(table),
                notes="" if place else agreement.notes,
            )
            store.keep_data(study, version, table)
            store.keep(study)
            for other in (other for other in studies if other.dataset == study.dataset):
                if other.number < study.number and not other.is_released:
                    store.delete(other)
            return study
    except InputError as error:
        log.warning("The dataset %r cannot be sealed: %s", proposal.dataset, error)
        raise PolicyError("it cannot seal the study. Its log has the cause.") from None


def _approved(studies: list[StudyRecord], proposal: Proposal) -> StudyRecord:
    """Return the record of the site's own approval of this very proposal."""
    for study in studies:
        if study.proposal == proposal.digest.hex() and not study.is_withdrawn:
            return study
    raise PolicyError(
        "it holds no approval of this proposal. Its operator gives one with `starfdr approve`, "
        "and the --out of this node."
    )


def _checked_approvals(
    agreement: pb.Agreement, proposal: Proposal, study: StudyRecord, site: str
) -> ApprovalSet:
    if [one.site for one in agreement.approvals] != list(proposal.keys):
        raise ProtocolError("it lacks one approval from each of the proposal's sites")
    in_range(len(agreement.notes), 0, _NOTES_LENGTH, "the length of the notes")
    approvals = ApprovalSet(proposal, agreement.approvals)
    if (
        approvals.signed[site].content
        != pb.Signed.FromString(bytes.fromhex(study.approval)).content
    ):
        raise ProtocolError("it holds another approval than this site's latest")
    if any(stop.code not in proposal.stated.accept for stop in approvals.copies()):
        raise ProtocolError("two of its sites hold the same data")
    return approvals


def _on_the_list(
    version: DatasetVersion, agreement: pb.Agreement, approvals: ApprovalSet, site: str
) -> tuple[DatasetVersion, OnTheList]:
    """Return the site's data on the study's list, after checking who is said to hold each id.

    Each site checks its own holdings. They are all in the fingerprint, and no site masks its table
    before its partners have signed that. So every id has the holders that it is said to have.
    """
    question, proposal = approvals.question, approvals.proposal
    has_ids = bool(approvals.approvals[site].list_digest)
    if len(agreement.holdings) != has_ids * len(proposal.keys):
        raise ProtocolError("it does not say of each site which ids it holds")
    if not has_ids:
        return version, question.align(version, site)
    most = sum(facts.listed for facts in approvals.facts.values()) // proposal.held_by
    size = in_range(agreement.listed, 1, most, "the length of the list")
    pairs = zip(proposal.keys, agreement.holdings, strict=True)
    holdings = {name: unpacked_holdings(held, size) for name, held in pairs}
    if (sum(holdings.values(), np.zeros(size, np.uint16)) < proposal.held_by).any():
        raise ProtocolError("its list has an id that too few sites hold")
    version = question.on_list(version, agreement.list, size)
    listed = question.align(version, site)
    assert listed.view.rows is not None
    if not np.array_equal(listed.view.rows >= 0, holdings[site]):
        raise ProtocolError("it misstates which ids this site holds")
    question.check_list(version, listed.view.rows, site, holdings, approvals.facts)
    return version, listed
