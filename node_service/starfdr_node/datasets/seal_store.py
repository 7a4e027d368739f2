"""What a site keeps for a seal, where only its own user may read: a salt, and the sealed table."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, later_format
from starfdr_common.base.files import PRIVATE, PRIVATE_FOLDER, replacing, write_file
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.store import hashed

FORMAT = 1
SEALS_FOLDER = "seals"
SALT_BYTES = 32
SEAL_ANEW = (
    "all sites must write allow = [] in the place of the seal, restart, and run `starfdr cohort "
    "DATASET --seal` again"
)


class Salt(NamedTuple):
    """`offered` holds each commitment that the dataset has given before it was sealed."""

    salt: bytes
    offered: list[str]

    @classmethod
    def new(cls) -> "Salt":
        return cls(secrets.token_bytes(SALT_BYTES), [])


class SealedTable(NamedTuple):
    """All that a sealed dataset puts under its masks."""

    numbers: Ints
    doubts: list[pb.Doubt.ValueType]


class SealStore:
    """The files of one dataset."""

    def __init__(self, folder: Path, dataset: str) -> None:
        self._folder, self._dataset = folder, dataset
        self.salt_path = folder / f"{hashed(dataset.encode())}.salt"

    def salt(self) -> Salt | None:
        """None if there is no file."""
        with self._reading(self.salt_path, f"To go on without it, delete it. Then {SEAL_ANEW}"):
            stored = json.loads(self.salt_path.read_bytes())
            _check_format(self.salt_path, stored["format"])
            salt = Salt(bytes.fromhex(stored["salt"]), list(map(str, stored["offered"])))
            if len(salt.salt) != SALT_BYTES or stored["dataset"] != self._dataset:
                raise ValueError
            return salt
        return None

    def keep_salt(self, salt: Salt) -> None:
        stored = {"format": FORMAT, "dataset": self._dataset, "salt": salt.salt.hex()}
        with self._writing():
            text = json.dumps(stored | {"offered": salt.offered})
            write_file(self.salt_path, f"{text}\n".encode(), PRIVATE)

    def first_table(self, key: bytes, now: SealedTable) -> SealedTable:
        """The one that was stored under this key, or else `now`, which is then stored."""
        path = self._folder / f"{hashed(self._dataset.encode())}-{hashed(key)}.npz"
        fix = "Or delete it, and the node works it out from the sealed file again"
        with self._reading(path, fix), path.open("rb") as stream, np.load(stream) as arrays:
            _check_format(path, int(arrays["format"]))
            return SealedTable(arrays["numbers"], arrays["doubts"].tolist())
        with self._writing(), replacing(path, PRIVATE) as written:
            np.savez(written, format=FORMAT, numbers=now.numbers, doubts=np.array(now.doubts, int))
        return now

    @contextmanager
    def _reading(self, path: Path, fix: str) -> Iterator[None]:
        """A file that is not there only ends the block."""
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

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._folder.mkdir(PRIVATE_FOLDER, exist_ok=True)
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write in {self._folder}: {error.strerror}. Check the disk."
            ) from None


def _check_format(path: Path, found: int) -> None:
    if found > FORMAT:
        raise later_format(path, found, FORMAT)
    if found != FORMAT:
        raise ValueError
