"""Columns in temporary files, which take memory only while they are in use.

The files have no names, and go with their objects.
"""

from __future__ import annotations

import mmap
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from starfdr_common.base.errors import WriteError
from starfdr_common.base.lazy import pl


@contextmanager
def _reporting_failure() -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        raise WriteError(
            f"Cannot keep a large file's rows in {tempfile.gettempdir()}: {error}. Free some "
            "space there, or set TMPDIR to another folder."
        ) from None


class ShelvedArrays(Mapping[str, Any]):
    """Read-only arrays by name. An array's pages are given up once no one holds it."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._extents: dict[str, tuple[int, int, np.dtype[Any]]] = {}
        with _reporting_failure(), tempfile.TemporaryFile() as file:
            for name, array in arrays.items():
                self._extents[name] = file.tell(), len(array), array.dtype
                file.write(np.ascontiguousarray(array).data)
                file.write(bytes(-file.tell() % mmap.PAGESIZE))
            file.flush()
            self._mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def __getitem__(self, name: str) -> Any:
        start, length, kind = self._extents[name]
        array = np.frombuffer(self._mapped, kind, length, start)
        weakref.finalize(array, self._mapped.madvise, mmap.MADV_DONTNEED, start, array.nbytes)
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._extents)

    def __len__(self) -> int:
        return len(self._extents)


class ShelvedTexts:
    """One column of text. Only one thread at a time may `load` it."""

    def __init__(self, texts: pl.Series) -> None:
        with _reporting_failure():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115, as it is closed below.
            weakref.finalize(self, self._file.close)
            texts.to_frame().write_ipc(self._file)

    def load(self) -> pl.Series:
        self._file.seek(0)
        return pl.read_ipc(self._file).to_series()
