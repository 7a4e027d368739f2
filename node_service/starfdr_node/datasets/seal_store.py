"""What a site keeps for a seal, where only its own user may read: a salt, and the sealed table."""

import hashlib
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from starfdr_common.base import checked_json
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, later_format
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, atomic_writer, write_file
from starfdr_node.datasets.store import hashed

SALT_FORMAT, TABLE_FORMAT = 2, 1
SEALS_FOLDER = "seals"
SALT_BYTES = 32
SEAL_ANEW = (
    "each site must delete the dataset's salt in OUT/seals, write allow = [] in the place of the "
    "seal, restart, and run `starfdr cohort --seal` again"
)


class Salt(NamedTuple):
    """The secret that salts a dataset's commitment, and what the dataset was sealed as.

    `offered` is the commitment that the dataset gave last while it allowed nothing. `sealed` holds
    the digest of the table for each fingerprint and commitment that it has served. `marks` are
    digests of the files and of the statistics that entered those tables.
    """

    dataset: str
    salt: bytes
    offered: str
    sealed: dict[str, str]
    marks: list[str]

    @classmethod
    def new(cls, dataset: str) -> "Salt":
        return cls(dataset, secrets.token_bytes(SALT_BYTES), "", {}, [])

    def serialized(self) -> bytes:
        stored = self._asdict() | {"salt": self.salt.hex()}
        return checked_json.dumps({"format": SALT_FORMAT} | stored)


class SealedTable(NamedTuple):
    """All that a sealed dataset puts under its masks. `doubts` holds each doubt's number."""

    numbers: Ints
    doubts: list[int]

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(bytes(sorted(self.doubts)) + b"\xff")
        digest.update(self.numbers.astype(self.numbers.dtype.newbyteorder("<"), order="C").data)
        return digest.hexdigest()


class SealStore:
    """The salt and the sealed tables of one dataset, as files in a folder."""

    def __init__(self, folder: Path, dataset: str) -> None:
        self._folder, self._dataset = folder, dataset
        self.salt_path = folder / f"{hashed(dataset.encode())}.salt"

    def salt(self) -> Salt | None:
        """Return the stored salt, or None if there is none."""
        return _salt_in(self.salt_path)

    def keep_salt(self, salt: Salt) -> None:
        with self._writing():
            write_file(self.salt_path, salt.serialized(), PRIVATE)

    def table_path(self, key: str) -> Path:
        return self._folder / f"{hashed(self._dataset.encode())}-{hashed(key.encode())}.npz"

    def table(self, key: str) -> SealedTable | None:
        """Return the table that is stored for a fingerprint and a commitment, or None."""
        path, fix = self.table_path(key), "Or delete it, and the node tries to work it out again"
        with _reading(path, fix), path.open("rb") as stream, np.load(stream) as arrays:
            _check_format(path, int(arrays["format"]), TABLE_FORMAT)
            return SealedTable(arrays["numbers"], arrays["doubts"].tolist())
        return None

    def keep_table(self, key: str, table: SealedTable) -> None:
        arrays: dict[str, Any] = {"numbers": table.numbers, "doubts": np.array(table.doubts, int)}
        with self._writing(), atomic_writer(self.table_path(key), PRIVATE) as stream:
            np.savez(stream, format=TABLE_FORMAT, **arrays)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write in {self._folder}: {error.strerror}. Check the disk."
            ) from None


def salts_in(folder: Path) -> dict[Path, Salt]:
    """Return the salts of all datasets, also of any that the config no longer has."""
    return {path: salt for path in sorted(folder.glob("*.salt")) if (salt := _salt_in(path))}


def _salt_in(path: Path) -> Salt | None:
    """Return the salt in a file, or None if there is no such file."""
    with _reading(path, "Or delete it, which ends any seal of its dataset"):
        stored = checked_json.loads(path.read_bytes())
        _check_format(path, stored.pop("format"), SALT_FORMAT)
        stored["salt"] = bytes.fromhex(stored["salt"])
        salt = Salt(**stored)
        if len(salt.salt) != SALT_BYTES or path.stem != hashed(salt.dataset.encode()):
            raise ValueError
        return salt
    return None


@contextmanager
def _reading(path: Path, fix: str) -> Iterator[None]:
    """Turn any fault in reading a file into an InputError. A missing file only ends the block."""
    try:
        yield
    except FileNotFoundError:
        pass
    except InputError:
        raise
    except Exception as error:  # json, zipfile and numpy each have their own.
        fault = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else None
        raise InputError(
            f"{path} {fault or 'is damaged'}. Restore it from a backup. {fix}."
        ) from None


def _check_format(path: Path, found: int, known: int) -> None:
    if found > known:
        raise later_format(path, found, known)
    if found != known:
        raise ValueError
