"""A node's datasets as they are served now. A stored study outranks the config."""

import threading
from collections.abc import Iterator, Mapping
from weakref import WeakKeyDictionary

from starfdr_common.base.errors import InputError, RunError
from starfdr_common.base.files import hashed
from starfdr_common.base.text import log
from starfdr_common.data.version import DatasetVersion
from starfdr_common.v1 import study_pb2 as pb
from starfdr_node.datasets.file_watch import Stamps
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import BarredPolicy, Policy, exposure
from starfdr_node.studies.marks import Marks
from starfdr_node.studies.sealed import WITHDRAWN, SealedDataset, standing
from starfdr_node.studies.store import StudyRecord, StudyStore

_WAITING = "is approved for a sealed study, and answers once every site has approved."
_KEPT = "answers nothing for now. Its operator finds the cause in the node's log."


class BarredDataset(ServedDataset):
    """A dataset that answers nothing, whatever its config allows. Late decisions still reach it."""

    def __init__(self, source: ServedDataset, reason: str) -> None:
        super().__init__(BarredPolicy(dataset=source.policy.dataset, reason=reason))
        self._source, self._state = source, reason

    def version(self, snapshot: int) -> DatasetVersion | None:
        return self._source.version(snapshot)


class Catalog(Mapping[str, ServedDataset]):
    """The `configured` datasets by name, each sealed or barred where a study says so.

    Every lookup notices what `approve` and `withdraw` have stored since the last one.
    """

    def __init__(
        self, node: str, configured: Mapping[str, ServedDataset], store: StudyStore | None = None
    ) -> None:
        self.configured, self.store, self._node = configured, store, node
        self._lock = threading.RLock()
        self._seen: Stamps | None = None
        self._studies: list[StudyRecord] | InputError = []
        self._sealed: dict[tuple[str, str], SealedDataset | InputError] = {}
        self._marks: WeakKeyDictionary[DatasetVersion, Marks] = WeakKeyDictionary()
        self._logged: dict[str, str] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self.configured)

    def __len__(self) -> int:
        return len(self.configured)

    def __contains__(self, name: object) -> bool:
        return name in self.configured

    def __getitem__(self, name: str) -> ServedDataset:
        source = self.configured[name]
        with self._lock:
            try:
                return self._served(source)
            except InputError as error:
                self.log_once(name, f"{source.policy.subject} is not served: {error}")
                return BarredDataset(source, _KEPT)

    def still_serves(self, policy: Policy, version: DatasetVersion) -> bool:
        """Test whether a run that began under this policy, with this version, may still ask."""
        with self._lock:
            served = self[policy.dataset]
            if policy.cohort:
                return served.policy.cohort == policy.cohort
            is_open = served is self.configured[policy.dataset]
            return is_open and not self._studies_of(served, version)

    def served(self, name: str) -> ServedDataset:
        """Look a dataset up, but raise InputError, for the operator, where a fault bars it."""
        with self._lock:
            return self._served(self.configured[name])

    def forget_faults(self) -> None:
        """Read the folder anew at the next lookup, as after a file was restored."""
        self._seen = None

    def of_run(self, dataset: str, cohort: str) -> ServedDataset | None:
        """Return the dataset that a run began with, even if its study has ended since."""
        if dataset not in self.configured:
            return None
        with self._lock:
            try:
                for study in self._records() if cohort else ():
                    if study.fingerprint == cohort and study.seal:
                        return self._load(study)
            except InputError as error:
                self.log_once(dataset, f"A sealed run cannot be finished: {error}")
                return None
        return self.configured[dataset]

    def offer(self, name: str, key: bytes) -> pb.Offer:
        """Return the public half of the node's `key`, and the sums that a dataset has entered.

        Raise RunError if those cannot be told, as while its file does not load.
        """
        from starfdr_common.secure.keys import Signer

        source, offer = self.configured[name], pb.Offer(key=Signer(key).public)
        try:
            with self._lock:
                studies = [study for study in self._records() if study.is_released]
                marks = self._marks_of(source, source.current()) if studies else Marks()
        except InputError:
            raise RunError(f"{source.policy.its_dataset} {_KEPT}") from None
        for study in (study for study in studies if study.concerns(name, marks)):
            offer.releases.add(
                fingerprint=study.fingerprint, dataset=study.dataset, sites=study.sites
            )
            offer.changes[study.fingerprint] = marks.change_since(study.marks)
        return offer

    def _records(self) -> list[StudyRecord]:
        if self.store and (stamps := self.store.stamps()) != self._seen:
            self._seen = stamps
            try:
                self._studies = self.store.studies()
            except InputError as error:  # Any dataset might hold the data of a damaged record.
                self._studies = error
            else:
                stored = {(study.fingerprint, study.table) for study in self._studies}
                self._sealed = {
                    key: sealed
                    for key, sealed in self._sealed.items()
                    if key in stored and isinstance(sealed, SealedDataset)
                }
        if isinstance(self._studies, InputError):
            raise InputError(str(self._studies))
        return self._studies

    def _served(self, source: ServedDataset) -> ServedDataset:
        name, studies = source.policy.dataset, [one for one in self._records() if one.is_binding]
        if study := standing(studies, name):
            sealed = self._load(study)
            self._log_state(source, sealed)
            return sealed
        if named := [study for study in studies if study.dataset == name]:
            barred = BarredDataset(source, WITHDRAWN if named[-1].is_withdrawn else _WAITING)
            self.log_once(name, *exposure.at_the_start(barred.policy), is_warning=False)
            return barred
        if source.policy.answers_unmasked and (version := source.latest):
            for study in self._studies_of(source, version):
                raise InputError(self._outranked_by(study))
        self._logged.pop(name, None)
        return source

    def _studies_of(self, source: ServedDataset, version: DatasetVersion) -> list[StudyRecord]:
        """Return the studies that keep this version's data from leaving in any other way."""
        studies = [study for study in self._records() if study.is_binding]
        return [one for one in studies if one.marks.overlaps(self._marks_of(source, version))]

    def _outranked_by(self, study: StudyRecord) -> str:
        assert self.store
        files = self.store.folder / f"{hashed(study.dataset.encode())}-*"
        return (
            f"it holds the data of the sealed study {study.dataset!r}, which outranks the config. "
            f"To let that data out for good, delete {files}. The center can then "
            "compare the sealed sum with whatever leaves next."
        )

    def _load(self, study: StudyRecord) -> SealedDataset:
        assert self.store
        if not study.seal:
            raise InputError(
                "its seal from an earlier release could not be taken over. The lines at the "
                "node's start say why."
            )
        if (key := (study.fingerprint, study.table)) not in self._sealed:
            try:
                rules = self.configured[study.dataset].policy
                self._sealed[key] = SealedDataset(self.store, study, rules, self._node)
            except InputError as error:
                self._sealed[key] = error
        if isinstance(found := self._sealed[key], InputError):
            raise InputError(str(found))
        return found

    def _marks_of(self, source: ServedDataset, version: DatasetVersion) -> Marks:
        if version not in self._marks:
            assert source.config
            self._marks[version] = Marks.of(source.config, version.readings)
        return self._marks[version]

    def _log_state(self, source: ServedDataset, sealed: SealedDataset) -> None:
        """Say that a dataset is sealed, and warn if its file no longer holds the frozen data."""
        (line,), version = exposure.at_the_start(sealed.policy), source.latest
        marks = version and self._marks_of(source, version)
        if is_stale := bool(marks and marks.change_since(sealed.study.marks) != pb.CHANGE_SAME):
            line += " Its file or its reading has changed, and the study keeps the approved data."
        self.log_once(source.policy.dataset, line, is_warning=is_stale)

    def log_once(self, name: str, line: str, *, is_warning: bool = True) -> None:
        if self._logged.get(name) != line:
            self._logged[name] = line
            (log.warning if is_warning else log.info)("%s", line)
