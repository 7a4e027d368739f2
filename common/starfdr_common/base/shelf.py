"""Columns in a temporary file, which take memory only while they are in use."""

from __future__ import annotations

import mmap
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from starfdr_common.base.errors import WriteError
from starfdr_common.base.lazy import pl


class Shelf(Mapping[str, Any]):
    """Read-only arrays and Series by name. The file has no name, and goes with this object."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._extents: dict[str, tuple[int, int, np.dtype[Any] | None]] = {}
        try:
            with (
                tempfile.TemporaryFile(buffering=0) as file,
                open(file.fileno(), "wb", closefd=False) as stream,
            ):
                for name, column in columns.items():
                    start, is_array = stream.tell(), isinstance(column, np.ndarray)
                    if is_array:
                        stream.write(np.ascontiguousarray(column).data)
                    else:
                        column.to_frame(name).write_ipc(stream)
                    self._extents[name] = start, stream.tell(), column.dtype if is_array else None
                    stream.write(bytes(-stream.tell() % mmap.PAGESIZE))
                stream.flush()
                self._mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise WriteError(
                f"Cannot keep a large file's rows in {tempfile.gettempdir()}: {error}. Free some "
                "space there, or set TMPDIR to another folder."
            ) from None

    def __getitem__(self, name: str) -> Any:
        start, stop, kind = self._extents[name]
        data = np.frombuffer(self._mapped, np.uint8, stop - start, start)
        weakref.finalize(data, self._mapped.madvise, mmap.MADV_DONTNEED, start, stop - start)
        return pl.read_ipc(data.tobytes()).to_series() if kind is None else data.view(kind)

    def __contains__(self, name: object) -> bool:
        return name in self._extents

    def __iter__(self) -> Iterator[str]:
        return iter(self._extents)

    def __len__(self) -> int:
        return len(self._extents)
