"""A stored seal outranks the config: data that has entered a seal leaves in no other way."""

import hashlib
from pathlib import Path

from starfdr_common.base.errors import InputError, cannot_read
from starfdr_common.data.version import DatasetVersion
from starfdr_common.protocol.messages import run_id
from starfdr_node.datasets.seal_store import salts_in
from starfdr_node.policy.config import DatasetConfig


class AlreadySealedError(InputError):
    """The config would serve data in another way than under its stored seal."""


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise cannot_read(path, error) from None


def marks_of(config: DatasetConfig, version: DatasetVersion) -> list[str]:
    """Return the digests by which a dataset's data is known again.

    That of the file is the same however it is read, and that of the numbers however they are
    saved. A migrated salt lacks that of the file, until its seal is served.
    """
    files = [config.source] if isinstance(config.source, Path) and config.source.is_file() else []
    numbers = [reading.numbers_digest for reading in version.readings]
    return [*map(file_digest, files), *numbers, run_id(version.snapshot)]


def check_unsealed(folder: Path, config: DatasetConfig, version: DatasetVersion) -> None:
    """Raise if a seal in the folder holds this data, or the name of this open dataset."""
    policy = config.policy
    sealed = {path: salt for path, salt in salts_in(folder).items() if salt.sealed}
    marks = set(marks_of(config, version)) if sealed else set()
    for path, salt in sealed.items():
        has_its_name = policy.answers_unmasked and salt.dataset == policy.dataset
        if has_its_name or marks.intersection(salt.marks):
            raise AlreadySealedError(
                f"{policy.subject} holds data that was sealed as the dataset {salt.dataset!r}, and "
                "a stored seal outranks the config. Serve that data only under that name, with its "
                f"seal's line. To end that study for good, delete {path}. The center can then "
                "compare the sealed sum with whatever leaves next."
            )
