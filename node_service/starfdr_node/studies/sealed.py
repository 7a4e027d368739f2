"""A dataset under its seal, and the last checks before its table first leaves."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from starfdr_common.base.errors import InputError, PolicyError, RunError
from starfdr_common.base.text import log
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import DOUBTS
from starfdr_common.protocol.sums import OnTheList, SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import Policy, SealedPolicy
from starfdr_node.studies.store import StudyRecord, StudyStore

WITHDRAWN = "is closed, since its site has withdrawn from the sealed study."
_OVERTAKEN = (
    "has entered another sum, and the difference of the two could give a site away. Propose this "
    "study again."
)


def doubts_of(
    question: SumQuestion[object], version: DatasetVersion, listed: OnTheList
) -> list[str]:
    """Return the codes of the doubts about a site's data that bear on this sum."""
    found = version.doubts(listed.view if question.tells_rows else None, by_strata=False)
    return question.doubts([*found, *listed.doubts], listed.view)


class SealedDataset(ServedDataset):
    """A study's frozen data, and all that it puts under its masks. It follows no file.

    Its `table` is the stored one, so that no upgrade and no other machine changes the sum. Its
    `doubts` are those of the running release, so that a new check protects an old study too.
    """

    policy: SealedPolicy

    def __init__(self, store: StudyStore, study: StudyRecord, rules: Policy, node: str) -> None:
        seal, (version, self.table) = Seal.of_text(study.seal), store.sealed(study)
        policy = SealedPolicy(
            dataset=study.dataset,
            analysts=rules.analysts,
            max_bits=rules.max_bits,
            lifetime_bits=rules.lifetime_bits,
            seal=seal,
            fingerprint=study.fingerprint,
        )
        super().__init__(policy, version)
        self.study, self._store, self._is_released = study, store, bool(study.sites)
        self.listed = seal.question.align(version, node)
        self.doubts = [DOUBTS[one].number for one in doubts_of(seal.question, version, self.listed)]

    def release(self, sites: Sequence[str]) -> None:
        """Store that its table is about to leave in a sum with these sites, or raise RunError."""
        if self._is_released:
            return
        try:
            with self._store.changing() as studies:
                study = standing(studies, self.study.dataset)
                if study is None or study.fingerprint != self.study.fingerprint:
                    raise PolicyError(f"{self.policy.its_dataset} {WITHDRAWN}")
                if why := why_overtaken(study, studies, sites):
                    raise PolicyError(f"{self.policy.its_dataset} {why}")
                self._store.keep(replace(study, is_released=True, sites=list(sites)))
        except InputError as error:
            log.error("%s", error)
            raise RunError(
                "it cannot store that it answers, so it does not. Its log has the cause."
            ) from None
        self._is_released = True


def standing(studies: Iterable[StudyRecord], dataset: str) -> StudyRecord | None:
    """Return a dataset's latest study that is sealed, unless its site has withdrawn."""
    sealed = [study for study in studies if study.dataset == dataset and study.fingerprint]
    return sealed[-1] if sealed and not sealed[-1].is_withdrawn else None


def why_overtaken(
    study: StudyRecord, studies: Iterable[StudyRecord], sites: Sequence[str]
) -> str | None:
    """Say why a study may not give its first answer, beside the other sums of its data.

    One that has left since its approval is harmless if the same sites summed other numbers of the
    same file, as another trait. The weights may depend on approvals that came after the site's own.
    """
    question = Seal.of_text(study.seal).question
    for other in () if study.is_released else studies:
        if not (other.is_released and other.concerns(study.dataset, study.marks)):
            continue
        is_apart = not other.shown_beside(study.marks, question, "")
        is_reread = study.marks.change_since(other.marks) == pb.CHANGE_REREAD
        if other.fingerprint in study.known:
            is_harmless = is_apart or study.allows_difference
        else:
            is_harmless = is_apart and is_reread and other.sites == list(sites)
        if not is_harmless:
            return _OVERTAKEN
    return None
