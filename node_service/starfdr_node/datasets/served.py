"""What a node serves: datasets that follow their files, or data that is held in memory."""

import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

from starfdr_common.base import loop
from starfdr_common.base.errors import InputError, RunError, StarfdrError, too_little_memory
from starfdr_common.base.text import counted, log
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import questions_about
from starfdr_node.datasets import file_watch
from starfdr_node.datasets.doubts import warnings_about
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy import Policy
from starfdr_node.policy.config import DatasetConfig, word_for_operator

WRITER_SECONDS = 5.0  # How long a run waits for a file that is being written.

_BEING_LOADED = "is being loaded. Try again shortly."
_BEING_WRITTEN = "has a file that is still being written. Try again shortly."
_BROKEN = "has a file that does not load. Its operator finds the cause in the node's log."


class ServedDataset:
    """One dataset under its rules. `snapshots` are those of its latest version, if it has one."""

    def __init__(
        self,
        policy: Policy,
        version: DatasetVersion | None = None,
        config: DatasetConfig | None = None,
    ) -> None:
        self.policy, self.config = policy, config
        self.snapshots: Collection[int] = ()
        self._state: DatasetVersion | str = version or _BEING_LOADED
        if version:
            self._note(version)

    @property
    def latest(self) -> DatasetVersion | None:
        """Its latest version, unless that is being loaded or has failed to."""
        return None if isinstance(state := self._state, str) else state

    def _note(self, version: DatasetVersion) -> None:
        """Record the kinds of data and the snapshots of a new latest version."""
        kinds = tuple(reading.dataset.kind for reading in version.readings)
        self.policy = replace(self.policy, data_kinds=kinds)
        self.snapshots = [reading.snapshot for reading in version.readings]

    def current(self, asked: str = "") -> DatasetVersion:
        """Return the version for a new run with this question. Raise RunError if there is none."""
        if isinstance(state := self._state, str):
            raise RunError(f"{self.policy.its_dataset} {state}")
        second = state.second
        return second if second and asked == second.dataset.kind.default_question else state

    def version(self, snapshot: int) -> DatasetVersion | None:
        """Return the version that an earlier run began with, if it is still to be had."""
        latest = version.readings if (version := self.latest) else []
        return next((reading for reading in latest if reading.snapshot == snapshot), None)

    def refresh(self, then: Callable[[], None], *, retry: bool = False) -> Future[None] | None:
        """Start to load any changed files, and return that load, which ends by calling `then`."""
        return None


class WatchedDataset(ServedDataset):
    """A dataset that follows its files. `load` reads them, or raises InputError for the log.

    Without `versions`, a run that the node has forgotten cannot go on once its file has changed.
    """

    def __init__(
        self,
        config: DatasetConfig,
        load: Callable[[], DatasetVersion],
        versions: VersionStore | None,
    ) -> None:
        super().__init__(config.policy, config=config)
        self._config, self._load, self._versions = config, load, versions
        self._ended: set[Path] = set()
        self._seen: file_watch.Stamps | None = None
        self._loading: Future[None] | None = None
        self._lock = threading.Lock()

    @property
    def _files(self) -> list[Path]:
        return self._config.files  # A folder's may come and go.

    def version(self, snapshot: int) -> DatasetVersion | None:
        if (latest := super().version(snapshot)) or self._versions is None:
            return latest
        return self._versions.load(self.policy.dataset, snapshot)

    def refresh(self, then: Callable[[], None], *, retry: bool = False) -> Future[None] | None:
        def load() -> None:
            if cause := self.load():
                log.warning("%s is not served: %s", self.policy.subject, cause)
            then()

        with self._lock:
            if self._loading and not self._loading.done():
                return self._loading
            has_failed = isinstance(self._state, str)
            if file_watch.stamps(self._files) == self._seen and not (retry and has_failed):
                return None
            self._state = _BEING_LOADED
            self._loading = loop.in_background(load)
            return self._loading

    def load(self) -> InputError | None:
        """Read the files, and return why that failed, if it did. That is for the site alone.

        Whatever goes wrong, new runs are refused and never answered from an earlier version.
        """
        give_up = time.monotonic() + WRITER_SECONDS
        self._seen = None
        while time.monotonic() < give_up:
            if (seen := file_watch.once_still(self._files)) is None:
                time.sleep(file_watch.STILL_SECONDS / 10)
                continue
            found = self._read()
            if file_watch.stamps(self._files) != seen:
                continue
            if isinstance(found, DatasetVersion):
                self._take(found)
            else:
                self._state, self.snapshots = _BROKEN, ()
            self._seen = seen
            return None if isinstance(found, DatasetVersion) else found
        self._state, self.snapshots = _BEING_WRITTEN, ()
        return InputError(f"{self._files[0]} is still being written. Let that finish.")

    def _read(self) -> DatasetVersion | InputError:
        """Read and check the files once. Return the version, or the error for the site's log."""
        try:
            self._check_last_lines()
            found = self._load()
            self._check_size(found)
            self._check_kind(found)
            return found
        except InputError as error:
            return error
        except MemoryError:
            return too_little_memory(str(self._files[0]))
        except Exception as error:
            return InputError(
                str(error) if isinstance(error, StarfdrError) else f"unexpected {error!r}."
            )

    def _check_size(self, found: DatasetVersion) -> None:
        """Refuse a file without rows, as a writer leaves that died after the header.

        Only a node that is given one file by its flags may start with an empty one.
        """
        if not found.size and (self.policy.dataset or self.policy.data_kinds):
            lacking = "values" if len(found.dataset.values) else "rows"
            raise InputError(
                f"{self._files[0]} has no {lacking}. Write it again, or stop serving it."
            )

    def _check_kind(self, found: DatasetVersion) -> None:
        """Refuse another kind of data, for which the node's lines on what leaves would be false."""
        kind = found.dataset.kind
        for earlier in self.policy.data_kinds[:1]:
            if questions_about(kind) != questions_about(earlier):
                raise InputError(
                    f"{self._files[0]} now holds {kind.words}, where it held {earlier.words}. If "
                    "that is meant, restart the node, and read its lines on what can then leave."
                )

    def _check_last_lines(self) -> None:
        """Refuse a text that stops within a line, if an earlier version of it did not.

        A file that was cut short often reads as a shorter table, with no other sign.
        """
        for path in self._files:
            if file_watch.ends_in_a_line(path) is not False:
                continue
            if path in self._ended or (self._versions and self._versions.was_ended(path)):
                raise InputError(
                    f"{path} seems cut short: unlike an earlier version, it stops within a line. "
                    "Write it again, or end its last line."
                )
            log.warning("%s stops within a line. Check that it is whole, and end that line.", path)

    def _take(self, found: DatasetVersion) -> None:
        """Store a copy of a new version, and serve it from now on."""
        self._note(found)  # From here on its copy is wanted.
        self._ended.update(filter(file_watch.ends_in_a_line, self._files))
        if self._versions:
            for reading in found.readings:
                self._versions.save(self.policy.dataset, reading)
            for path in self._ended:
                self._versions.note_ended(path)
        log_loaded(self.policy, found)
        self._state = found


def log_loaded(policy: Policy, version: DatasetVersion) -> None:
    """Log a loaded version's warnings and size for the site's operator."""
    where = f"In the dataset {policy.dataset!r}: " if policy.dataset else ""
    for warning in version.dataset.warnings:
        log.warning("%s%s", where, word_for_operator(policy, warning))
    for warning in (text for reading in version.readings for text in warnings_about(reading)):
        log.warning("%s%s", where or "In the node's data: ", word_for_operator(policy, warning))
    log.info("%s is loaded, with %s.", policy.subject, counted(version.size, "statistic"))
