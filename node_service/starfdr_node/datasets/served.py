"""What a node serves: one file as it was at the start, or datasets that follow their files."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

from starfdr_common.base import loop
from starfdr_common.base.errors import InputError, RunError, StarfdrError
from starfdr_common.base.text import log
from starfdr_common.protocol.kinds import DataKind
from starfdr_common.protocol.questions import questions_about
from starfdr_node.datasets import watching
from starfdr_node.datasets.sealing import Sealing
from starfdr_node.datasets.store import VersionStore
from starfdr_node.datasets.version import DatasetVersion
from starfdr_node.datasets.watching import FileWatch
from starfdr_node.policy import Policy
from starfdr_node.policy.config import in_keys

WRITER_SECONDS = 5.0  # How long a run waits for a file that is being written.

CHANGE_SHOWS = (
    "The totals before and after will differ by just your change, which the center can then work "
    "out. Agree on it with the other sites first."
)

_BEING_LOADED = "is being loaded. Try again shortly."
_BEING_WRITTEN = "has a file that is still being written. Try again shortly."
_BROKEN = "has a file that does not load. Its operator finds the cause in the node's log."
_UNSEALED = (
    "cannot be served as it was sealed, which ends the study unless that is undone. Its file or "
    "its salt has changed, or its numbers do not fit the seal. The node's log gives its operator "
    "the cause and the fix."
)


class ServedDataset(ABC):
    """One dataset under its rules. `snapshot` is that of its latest version, if it has one."""

    policy: Policy
    snapshot: int | None
    sealing: Sealing | None = None

    @abstractmethod
    def current(self) -> DatasetVersion:
        """The version for a new run. Raises RunError if there is none."""

    @abstractmethod
    def version(self, snapshot: int) -> DatasetVersion | None:
        """The version that an earlier run began with, if it is still to be had."""

    @abstractmethod
    def is_stale(self) -> bool:
        """Whether it still serves what its files held before they changed."""

    def refresh(self, then: Callable[[], None], *, retry: bool = False) -> Future[None] | None:
        """Look at the files. Gives the loading that is under way, which ends with `then`."""
        return None


class FixedDataset(ServedDataset):
    """A dataset that is read once."""

    def __init__(
        self, data: DatasetVersion, policy: Policy, watch: FileWatch | None = None
    ) -> None:
        self.policy = replace(policy, data_kind=data.dataset.source_kind)
        self.snapshot, self._version, self._watch = data.snapshot, data, watch

    def is_stale(self) -> bool:
        return self._watch is not None and self._watch.has_changed()

    def current(self) -> DatasetVersion:
        return self._version

    def version(self, snapshot: int) -> DatasetVersion | None:
        return self._version if snapshot == self.snapshot else None


class WatchedDataset(ServedDataset):
    """A dataset that follows its files. `load` reads them, or raises InputError for the log."""

    def __init__(
        self,
        policy: Policy,
        files: Sequence[Path],
        load: Callable[[], DatasetVersion],
        versions: VersionStore,
        sealing: Sealing | None = None,
    ) -> None:
        self.sealing = sealing
        self.policy, self.snapshot, self._is_stale = policy, None, False
        self.cause = ""  # Why it last failed to load, for the site alone.
        self._files, self._load, self._versions = files, load, versions
        self._state: DatasetVersion | str = _BEING_LOADED
        self._seen: watching.Stamps | None = None
        self._loading: Future[None] | None = None
        self._lock = threading.Lock()

    def current(self) -> DatasetVersion:
        if isinstance(state := self._state, str):
            raise RunError(f"its dataset {self.policy.dataset!r} {state}")
        return state

    def version(self, snapshot: int) -> DatasetVersion | None:
        if isinstance(state := self._state, DatasetVersion) and state.snapshot == snapshot:
            return state
        return self._versions.load(self.policy.dataset, snapshot)

    def refresh(self, then: Callable[[], None], *, retry: bool = False) -> Future[None] | None:
        def load() -> None:
            self.load()
            then()

        with self._lock:
            if self._loading and not self._loading.done():
                return self._loading
            has_failed = isinstance(self._state, str)
            if self.policy.cohort and not (has_failed or self.policy.seal):
                self._warn_of_a_change()
                return None
            if watching.stamps(self._files) == self._seen and not (retry and has_failed):
                return None
            self._state = _BEING_LOADED
            self._loading = loop.in_background(load)
            return self._loading

    def is_stale(self) -> bool:
        return self._is_stale

    def _warn_of_a_change(self) -> None:
        """A dataset with a cohort keeps what it first loaded. A sealed one is checked anew."""
        if (now := watching.stamps(self._files)) != self._seen:
            self._seen, self._is_stale = now, True
            log.warning(
                "The file of the dataset %r has changed, but with a cohort it is loaded only at a "
                "restart. %s",
                self.policy.dataset,
                CHANGE_SHOWS,
            )

    def load(self) -> None:
        """Whatever goes wrong, new runs are refused and never answered from an earlier version."""
        give_up = time.monotonic() + WRITER_SECONDS
        self._seen = None
        while time.monotonic() < give_up:
            if (seen := watching.once_still(self._files)) is None:
                time.sleep(watching.STILL_SECONDS / 10)
                continue
            found = self._read()
            if watching.stamps(self._files) == seen:
                self._take(found)
                self._seen = seen
                return
        self._fail(_BEING_WRITTEN, f"{self._files[0]} is still being written. Let that finish.")

    def _fail(self, problem: str, cause: str) -> None:
        self._state, self.snapshot, self.cause = problem, None, cause
        log.warning("The dataset %r is not served: %s", self.policy.dataset, cause)

    def _read(self) -> DatasetVersion | str:
        try:
            self._check_last_lines()
            found = self._load()
            self._check_kind(found.dataset.source_kind)
            if self.sealing:
                self.sealing.take(found)
            return found
        except Exception as error:
            return str(error) if isinstance(error, StarfdrError) else f"unexpected {error!r}."

    def _check_kind(self, kind: DataKind) -> None:
        """What the node said at its start of what can leave must stay true."""
        earlier = self.policy.data_kind
        if earlier and questions_about(kind) != questions_about(earlier):
            raise InputError(
                f"{self._files[0]} now holds {kind.words}, where it held {earlier.words}. If that "
                "is meant, restart the node, and read its line on what the center can then draw."
            )

    def _check_last_lines(self) -> None:
        """A text that was cut short often reads as a shorter table, with no other sign."""
        for path in self._files:
            if watching.ends_in_a_line(path) is not False:
                continue
            if self._versions.was_ended(path):
                raise InputError(
                    f"{path} seems cut short: unlike an earlier version, it stops within a line. "
                    "Write it again, or end its last line."
                )
            log.warning("%s stops within a line. Check that it is whole, and end that line.", path)

    def _take(self, found: DatasetVersion | str) -> None:
        name = self.policy.dataset
        if isinstance(found, str):
            self._fail(_UNSEALED if self.policy.seal else _BROKEN, found)
            return
        self.policy = replace(self.policy, data_kind=found.dataset.source_kind)
        self.snapshot = found.snapshot  # From here on its copy is wanted.
        self._versions.save(name, found)
        for path in filter(watching.ends_in_a_line, self._files):
            self._versions.note_ended(path)
        for warning in [*found.dataset.warnings, *found.warnings()]:
            log.warning("In the dataset %r: %s", name, in_keys(warning))
        log.info("The dataset %r is loaded, with %s statistics.", name, f"{found.size:,}")
        self._state = found
