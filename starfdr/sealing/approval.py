"""Approving a proposal, and withdrawing. Both are stored at the site before the center hears."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from starfdr.keywords import ApprovalKeywords
from starfdr.sealing import partners
from starfdr.sealing.review import Review, Reviewer
from starfdr.sealing.screen import screen_of
from starfdr.servers.node_file import NodeFile
from starfdr.servers.site import default_place
from starfdr_center.studies.status import Study, status_of
from starfdr_common.base.errors import InputError, PolicyError, ProtocolError, RunError
from starfdr_common.base.text import quoted
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.secure import shared_key
from starfdr_common.secure.keys import Signer
from starfdr_common.secure.proposal import Proposal
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.policy.config import DatasetConfig, read_config
from starfdr_node.records.audit_log import APPROVE, WITHDRAW, AuditLog, timestamp
from starfdr_node.studies.store import StudyRecord, StudyStore


class StudyCenter(Protocol):
    """What a site asks of the center. center.proto describes each call."""

    def proposal(
        self, dataset: str, shared_key: bytes
    ) -> tuple[pb.StudyFile, dict[str, bytes]]: ...

    def approve(self, submission: pb.Submission) -> Study: ...

    def withdraw(self, dataset: str) -> Study: ...


class Dialogue(NamedTuple):
    """How to show the operator a text, and to ask for a line. EOFError means no one is there."""

    show: Callable[[str], object]
    ask: Callable[[str], str]


class Operator:
    """A site's operator, with its certified key and the node's folder."""

    def __init__(self, site: str, key: bytes, out: Path | None, center: StudyCenter) -> None:
        self._site, self._signer, self._center = site, Signer(key), center
        self._out = out or default_place("sites", site)
        self._store, self._node = StudyStore(self._out), NodeFile.load(self._out, site)

    def approve(self, dataset: str, given: ApprovalKeywords, dialogue: Dialogue) -> Study:
        """Check a proposal and show it, and on a yes store the approval and send it."""
        config = self._config_of(dataset)
        study, lists, proposal, key = self._fetch(dataset)
        with self._store.changing() as studies:
            self._store.keep_keyring(keyring := self._store.keyring())
        reviewer = Reviewer(self._site, self._signer, proposal, bytes.fromhex(keyring.salt), key)
        others = [signed for site, signed in study.approvals.items() if site != self._site]
        review = reviewer.review(config, studies, others, lists)
        keys = {site: key for site, key in proposal.keys.items() if site != self._site}
        unchecked = [s for s in keys if keyring.partners.get(s) != key_fingerprint(keys[s])]
        dialogue.show(screen_of(status_of(study), review, config, self._out, keyring, unchecked))
        _check_exposure(review, given, dialogue)
        self._check_partners(proposal, unchecked, given, dialogue)
        if not given.yes and _asked(dialogue, "Approve it? Type yes: ", "--yes").lower() != "yes":
            raise InputError(
                "You did not type yes, so nothing was approved, and nothing has left.",
                code="not-approved",
            )
        asked = {"question": review.approvals.question.name, "sites": list(proposal.keys)}
        self._log(APPROVE, dataset, asked, proposal.analyst)
        record, is_new = self._keep(review, reviewer, given.allow_difference)
        review.submission.approval.ParseFromString(bytes.fromhex(record.approval))
        try:
            return self._center.approve(review.submission)
        except InputError:  # The center has kept nothing, so the dataset is as it was.
            with self._store.changing() as studies:
                if is_new and record in studies:
                    self._store.delete(record)
            raise

    def _config_of(self, dataset: str) -> DatasetConfig:
        if dataset not in (configs := read_config(self._node.config)):
            raise InputError(
                f"{self._node.config} has no dataset {dataset!r}, but {quoted(configs)}. Check the "
                "name."
            )
        return configs[dataset]

    def _fetch(self, dataset: str) -> tuple[pb.StudyFile, dict[str, bytes], Proposal, bytes]:
        """Return a study, one partner's list, its proposal, and the key that its sites share."""
        study, lists = self._center.proposal(dataset, b"")
        try:
            if not study.HasField("shared_key"):
                made = shared_key.new_shared_key(Proposal(study.proposal), self._site, self._signer)
                study, lists = self._center.proposal(dataset, made.SerializeToString())
            proposal = Proposal(study.proposal)
            if proposal.dataset != dataset or proposal.keys.get(self._site) != self._signer.public:
                raise ProtocolError("the proposal is for another dataset, or another key of yours")
            key = shared_key.opened(proposal, study.shared_key, self._site, self._signer)
        except ProtocolError as error:
            raise ProtocolError(
                f"The center's study cannot be approved: {error}. Have it proposed again, and if "
                "that does not help, tell the other sites."
            ) from None
        return study, lists, proposal, key

    def _check_partners(
        self, proposal: Proposal, unchecked: list[str], given: ApprovalKeywords, dialogue: Dialogue
    ) -> None:
        """Have each new partner's code typed, and pin its key. No screen here shows that code."""
        typed = dict(entry.rsplit("=", 1) for entry in given.partner)
        for site in typed.keys() & proposal.keys.keys():
            partners.check_code(site, proposal.keys[site], typed[site])
        if given.yes and (lacking := [site for site in unchecked if site not in typed]):
            raise InputError(
                f"You have not checked the key of {quoted(lacking)}, and the center could have "
                "made such a site up. Its operator runs `starfdr code`, and tells you the line "
                "directly. Give that as --partner NAME=CODE.",
                code="not-approved",
            )
        for site in unchecked:
            if site not in typed:
                prompt = f"Ask the operator of {site!r} for that site's code, and type it: "
                code = _asked(dialogue, prompt, "--yes and --partner NAME=CODE")
                partners.check_code(site, proposal.keys[site], code)
                self._pin(proposal, [site])
        self._pin(proposal, unchecked)

    def _pin(self, proposal: Proposal, sites: list[str]) -> None:
        with self._store.changing():
            keyring = self._store.keyring()
            pinned = {site: key_fingerprint(proposal.keys[site]) for site in sites}
            self._store.keep_keyring(replace(keyring, partners=keyring.partners | pinned))

    def _keep(
        self, review: Review, reviewer: Reviewer, allows_difference: bool
    ) -> tuple[StudyRecord, bool]:
        """Store the approval with its frozen data. Return the record, and whether it is a new one.

        An approval that is given again keeps its seal, and ends any withdrawal. An earlier seal
        stands until this one is made.
        """
        proposal, data = reviewer.proposal, review.data
        commitment = review.approvals.approvals[self._site].commitment
        with self._store.changing() as studies:
            named = [study for study in studies if study.dataset == proposal.dataset]
            for study in (study for study in named if study.proposal == proposal.digest.hex()):
                signed = pb.Signed.FromString(bytes.fromhex(study.approval))
                if pb.Approval.FromString(signed.content).commitment == commitment:
                    self._store.keep(
                        study := replace(
                            study, is_withdrawn=False, allows_difference=allows_difference
                        )
                    )
                    return study, False
                if study.is_released:
                    raise InputError(
                        "This study has answered from the data that you approved before. For the "
                        "changed data, have a study proposed again."
                    )
            record = StudyRecord(
                dataset=proposal.dataset,
                number=max((study.number for study in named), default=0) + 1,
                marks=data.marks,
                secret=reviewer.secret_for(data.marks).hex(),
                approved=timestamp(),
                proposal=proposal.digest.hex(),
                approval=review.submission.approval.SerializeToString().hex(),
                known=review.known,
                allows_difference=allows_difference,
            )
            self._store.keep_data(record, data.version)
            self._store.keep(record)
            for study in named:
                if not study.fingerprint or study.proposal == record.proposal:
                    self._store.delete(study)
        return record, True

    def withdraw(self, dataset: str) -> list[str]:
        """End the site's part in a dataset's studies at once, or decline one. Return warnings."""
        with self._store.changing() as studies:
            if not (named := [study for study in studies if study.dataset == dataset]):
                self._config_of(dataset)
            for study in named:
                if study.is_released:
                    self._store.keep(replace(study, is_withdrawn=True))
                else:
                    self._store.delete(study)
        self._log(WITHDRAW, dataset, {})
        try:
            self._center.withdraw(dataset)
        except InputError:  # No proposal at the center names this site.
            if not named:
                raise
        except RunError as error:
            return [f"The withdrawal holds. Repeat it later, so that the center lists it. {error}"]
        return []

    def _log(
        self, act: str, dataset: str, asked: dict[str, Any], analyst: Analyst = UNNAMED
    ) -> None:
        who = {"node": self._site, "caller": "operator", "analyst": analyst.name or None}
        who |= {"analyst_key": analyst.key or None}
        what = {"question": act, "dataset": dataset, "run": None, "asked": asked, "bits": 0}
        AuditLog(self._node.audit).append(who | what)


def _asked(dialogue: Dialogue, prompt: str, flags: str) -> str:
    try:
        return dialogue.ask(prompt).strip()
    except EOFError:
        raise InputError(
            f"No answer was typed, so nothing was approved. In a script, give {flags}.",
            code="not-approved",
        ) from None


def _check_exposure(review: Review, given: ApprovalKeywords, dialogue: Dialogue) -> None:
    if review.exposure is None:
        return
    said = (
        f"This data has been in a sum before. The difference of the sums shows {review.exposure}."
    )
    if not given.allow_difference:
        raise PolicyError(
            f"{said} A further study must keep its weights, and either keep its sites and files, "
            "or add three sites and drop none. If all who are exposed agree, every site adds "
            "--allow-difference."
        )
    dialogue.show(f"\n{said}")
