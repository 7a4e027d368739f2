"""Every check that a site makes before it approves a proposal. Nothing here leaves the site."""

import hashlib
import hmac
import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from starfdr.servers import loader
from starfdr_center.methods import METHODS
from starfdr_center.run import stops
from starfdr_center.run.roster import which_question
from starfdr_center.studies.comparison import compared
from starfdr_common.base.errors import (
    InputError,
    OptionError,
    PolicyError,
    ProtocolError,
    WrongMethodError,
)
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import STOPS
from starfdr_common.methods.method import Method
from starfdr_common.protocol.sums import OnTheList, SumQuestion
from starfdr_common.results.notices import Notice
from starfdr_common.secure import releases
from starfdr_common.secure.approvals import ApprovalSet, check_flags
from starfdr_common.secure.cohort import framed
from starfdr_common.secure.keys import Signer
from starfdr_common.secure.proposal import Proposal
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.datasets import file_watch
from starfdr_node.datasets.served import WatchedDataset
from starfdr_node.policy.config import DatasetConfig, flags_to_keys
from starfdr_node.studies.marks import Marks
from starfdr_node.studies.sealed import doubts_of
from starfdr_node.studies.store import StudyRecord


@dataclass(frozen=True)
class OwnData:
    """A site's data as it was read for a `method`, and the marks by which it is known again."""

    method: Method
    version: DatasetVersion
    marks: Marks


def read_for(proposal: Proposal, config: DatasetConfig) -> OwnData:
    """Read a dataset as its node does, and again as its second kind if the method takes that."""
    before = file_watch.stamps(config.files)
    served = WatchedDataset(config, partial(loader.load, config), None)
    if cause := served.load():
        raise cause
    first = version = served.current()
    kind = first.dataset.kind
    if not (name := proposal.stated.method) and first.dataset.has_second_kind and kind.purpose:
        raise InputError(
            f"{which_question(kind)}\nHave the study proposed with one of these.",
            code="which-question",
        )
    method = METHODS.get(name or kind.default_method)
    if not (method and method.from_sum):
        raise ProtocolError("The proposal names a method that no sum serves. Check the center.")
    if kind.second and kind.second in method.takes:
        version = first.second or loader.load(config, kind.second)
    elif kind not in method.takes:
        hint = method.takes[0].sealing_hint or "Have the study proposed with another --method."
        raise WrongMethodError(f"A sum for {method.name} cannot take {kind.words}. {hint}")
    marks = Marks.of(config, [*first.readings, version])
    if file_watch.stamps(config.files) != before:
        raise InputError(f"{config.source} has changed while it was read. Approve again.")
    return OwnData(method, version, marks)


@dataclass(frozen=True)
class Review:
    """What a site would send, once its data has passed every check.

    `approvals` holds its own with those of the others so far, and `notices` are the warnings that
    they give. `known` has the fingerprints of the site's earlier sums, and `exposure` says whose
    values this one would show beside them, if any.
    """

    data: OwnData
    submission: pb.Submission
    approvals: ApprovalSet
    notices: list[Notice]
    known: list[str]
    exposure: str | None


@dataclass(frozen=True)
class Reviewer:
    """One site before a proposal. `salt` is its own secret, and `shared_key` that of all sites."""

    site: str
    signer: Signer
    proposal: Proposal
    salt: bytes
    shared_key: bytes

    def review(
        self,
        config: DatasetConfig,
        studies: list[StudyRecord],
        others: list[pb.Signed],
        lists: Mapping[str, bytes],
    ) -> Review:
        """Check the site's data by itself, and against the `others` and their `lists` of ids."""
        try:
            config.policy.check_analyst(self.proposal.analyst)
        except PolicyError as refusal:
            raise PolicyError(f"Your site refuses this proposal, since {refusal}") from None
        data = read_for(self.proposal, config)
        try:
            approval, own_list = self._approval(data)
        except OptionError:
            raise
        except InputError as error:
            raise type(error)(f"{config.source}: {error}", code=error.reason) from None
        signed = self.proposal.sign(approval, self.site, self.signer)
        approvals = ApprovalSet(self.proposal, [*others, signed])
        notices = self._own_doubts(data, approvals)
        for site, sent in lists.items():
            stated_digest = approvals.approvals.get(site, pb.Approval()).list_digest
            if hashlib.sha256(sent).digest() != stated_digest:
                raise ProtocolError(
                    f"The center's list of ids is not the one that {site!r} signed."
                )
        notices += compared(approvals, {**lists, self.site: own_list} if own_list else {}).notices
        submission = pb.Submission(dataset=self.proposal.dataset, approval=signed, list=own_list)
        this_one = self.proposal.digest.hex()
        released = [one for one in studies if one.is_released and one.proposal != this_one]
        own = self._own_exposure(data.marks, approvals.question, released)
        exposure, known = releases.exposure(self.proposal) or own, [s.fingerprint for s in released]
        return Review(data, submission, approvals, notices, known, exposure)

    def secret_for(self, marks: Marks) -> bytes:
        """Return the secret from which the noise is drawn. The same file always gets the same."""
        return hmac.digest(self.salt, framed("noise", marks.file), "sha256")

    def _approval(self, data: OwnData) -> tuple[pb.Approval, bytes]:
        """Return the site's approval, and its list of ids."""
        assert data.method.from_sum
        form, version, options = data.method.from_sum.question, data.version, self.proposal.options
        check_flags(form, options)
        facts = form.facts_of(version, options, len(self.proposal.keys))
        facts.data_kind, facts.size = version.dataset.kind.name, version.rows
        own_list, marks = form.own_list(version), data.marks
        read = json.dumps([marks.file, marks.reading, marks.readings[facts.data_kind]])
        # Sites with one value, or with only zeros, may well have the same.
        is_telling = version.size > 1 and version.dataset.values.any()
        numbers = version.numbers_digest if is_telling else secrets.token_hex(32)
        approval = pb.Approval(
            question=form.name,
            commitment=hmac.digest(self.salt, framed("data", self.proposal.digest, read), "sha256"),
            facts=facts,
            list_digest=hashlib.sha256(own_list).digest() if own_list else b"",
            key_check=hmac.digest(self.shared_key, framed("check"), "sha256"),
            data_tag=hmac.digest(self.shared_key, framed("tag", numbers), "sha256"),
        )
        return approval, own_list

    def _own_doubts(self, data: OwnData, approvals: ApprovalSet) -> list[Notice]:
        """Raise StopError for a doubt that would stop a run, and return those that are accepted."""
        version, question = data.version, approvals.question
        codes = doubts_of(
            question, version, OnTheList(version.view(question.tells_rows, self.site))
        )
        shown = {code: {"shown": text} for code, text in version.evidence.items() if text}
        doubts = [Notice(code, [self.site], shown.get(code, {})) for code in codes if code in STOPS]
        try:
            stops.check(doubts, self.proposal.stated.accept, is_proposal=True)
        except InputError as error:
            raise InputError(flags_to_keys(str(error)), code=error.reason) from None
        return doubts

    def _own_exposure(
        self, marks: Marks, question: SumQuestion[Any], released: list[StudyRecord]
    ) -> str | None:
        """Check the proposal's releases against the site's own, and say what only it can see."""
        proposal, said = self.proposal, None
        told = {release.fingerprint: release for release in proposal.stated.releases}
        (changes,) = (site.changes for site in proposal.stated.sites if site.name == self.site)
        for study in released:
            release, is_its_data = (
                told.pop(study.fingerprint, None),
                study.concerns(proposal.dataset, marks),
            )
            if list(release.sites) not in ([], study.sites) if release else is_its_data:
                raise InputError(
                    f"Your site has been in the sum of a study of {study.dataset!r}, and the "
                    "proposal does not tell the other sites so. Have the study proposed again."
                )
            if changes.get(study.fingerprint, pb.CHANGE_CHANGED) != marks.change_since(study.marks):
                said = f"what has changed in the data of {self.site!r} since the study was proposed"
            elif is_its_data:
                said = study.shown_beside(marks, question, self.site) or said
        for release in (release for release in told.values() if self.site in release.sites):
            said = (
                f"values that cannot be checked, since {self.site!r} has no record of its part in "
                f"the sum of {release.dataset!r}"
            )
        return said
