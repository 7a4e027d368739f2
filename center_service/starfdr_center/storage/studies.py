"""The latest proposal for each dataset, with its approvals and their lists of ids.

The nodes keep their own seals, so losing these files costs only a study that is not yet sealed.
"""

from contextlib import suppress
from pathlib import Path

from google.protobuf.message import DecodeError

from starfdr_common.base.errors import RunError, later_format
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, hashed, write_file
from starfdr_common.base.text import log
from starfdr_common.v1.study_pb2 import Proposal, StudyFile

FORMAT = 1


class StudyFiles:
    """A file for each dataset's study, and one for each site's list."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, dataset: str) -> Path:
        return self._folder / f"{hashed(dataset.encode())}.study"

    def _list_path(self, dataset: str, site: str) -> Path:
        return self._folder / f"{hashed(dataset.encode())}-{hashed(site.encode())}.ids"

    def _read(self, path: Path) -> StudyFile | None:
        try:
            study = StudyFile.FromString(path.read_bytes())
            if study.format > FORMAT:
                raise later_format("A stored proposal", study.format, FORMAT)
            if self._path(Proposal.FromString(study.proposal).dataset) != path:
                raise DecodeError("it is damaged")
        except FileNotFoundError:
            return None
        except (OSError, DecodeError) as error:
            log.warning("Cannot use %s: %s. Delete it, or propose its study again.", path, error)
            return None
        return study

    def get(self, dataset: str) -> StudyFile | None:
        return self._read(self._path(dataset))

    def all(self) -> list[StudyFile]:
        return [study for path in self._folder.glob("*.study") if (study := self._read(path))]

    def has_list(self, dataset: str, site: str) -> bool:
        return self._list_path(dataset, site).exists()

    def list_of(self, dataset: str, site: str) -> bytes:
        """Return the list of ids that a site has sent, or nothing if it is gone."""
        with suppress(OSError):
            return self._list_path(dataset, site).read_bytes()
        return b""

    def put(self, dataset: str, study: StudyFile, lists: dict[str, bytes] | None = None) -> None:
        """Store a study and any new `lists`, and drop the lists of sites without an approval."""
        study.format = FORMAT
        try:
            self._folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
            for site, data in (lists or {}).items():
                write_file(self._list_path(dataset, site), data, PRIVATE)
            path = self._path(dataset)
            write_file(path, study.SerializeToString(), PRIVATE)
            wanted = {self._list_path(dataset, site) for site in study.approvals}
            for stale in set(self._folder.glob(f"{path.stem}-*.ids")) - wanted:
                stale.unlink()
        except OSError as error:
            log.error("Cannot write in %s: %s", self._folder, error)
            raise RunError("The center cannot store the study. Check its disk.") from None
