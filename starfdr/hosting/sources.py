"""The files and arrays of one run, as named datasets."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from starfdr_common.base.errors import OptionError
from starfdr_common.base.ids import row_numbers
from starfdr_common.base.lazy import pl
from starfdr_common.base.pairs import two_at_a_time
from starfdr_common.base.text import counted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import PathLike, is_path
from starfdr_common.tables.arrays import is_frame
from starfdr_node.reading import read

# A path, an array, or a Series or table of pandas, polars or pyarrow.
Source: TypeAlias = PathLike | ArrayLike | object
Sources: TypeAlias = Source | Iterable[Source] | Mapping[str, Source] | None
Named: TypeAlias = list[tuple[str, Any]]
OnRead: TypeAlias = Callable[[str], object] | None

_LONG_BYTES = 10 << 20


def file_stem(path: str | os.PathLike[str]) -> str:
    name = Path(re.sub(r"(?<=.)\.(gz|bgz|bz2|xz|zst|zip)$", "", Path(path).name)).stem
    return os.fsencode(name).decode(errors="replace")


def named_sources(sources: Any) -> Named:
    """Each source with its name: its key, its file's stem, or its place in the list from 1."""
    if sources is None:
        return []
    if isinstance(sources, Mapping):
        return [(str(name), data) for name, data in sources.items()]
    if not isinstance(sources, Iterable) or is_path(sources) or is_frame(sources):
        sources = [sources]
    listed = list(sources)
    names = [file_stem(d) if is_path(d) else str(at) for at, d in enumerate(listed, 1)]
    shared = {name for name, count in Counter(names).items() if count > 1}
    return [
        (os.fspath(data) if name in shared and is_path(data) else name, data)
        for name, data in zip(names, listed, strict=True)
    ]


def is_long_to_read(path: PathLike) -> bool:
    with suppress(OSError, RuntimeError, ValueError):  # The reader will name the cause.
        return Path(path).expanduser().stat().st_size > _LONG_BYTES
    return False


def load(sources: Named, options: ReadOptions, on_read: OnRead = None) -> dict[str, Dataset]:
    """Read every source. One that makes several nodes lends them its labels."""
    inputs = [*(data for _, data in sources), *options.further_sources]
    paths = [Path(data).expanduser().resolve() for data in inputs if is_path(data)]
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise OptionError(f"{repeated[0]} is listed twice. Nodes must hold independent data.")
    datasets: dict[str, Dataset] = {}
    for done, (name, found) in enumerate(_read_each(sources, options), 1):
        for dataset in found:
            label = dataset.label
            full = name if label is None else label if len(sources) == 1 else f"{name}:{label}"
            if datasets.setdefault(full, dataset) is not dataset:
                raise OptionError(f"Two nodes would be called {full!r}. Rename one of them.")
        if on_read:
            rows = counted(
                sum(len(dataset.values) for dataset in found),
                found[0].kind.row_word,
            )
            on_read(f"Read {name}, with {rows} ({done:,} of {len(sources):,}).")
    return datasets


def _read_each(sources: Named, options: ReadOptions) -> Iterator[tuple[str, list[Dataset]]]:
    def one(source: tuple[tuple[str, Any], ReadOptions]) -> tuple[str, list[Dataset]]:
        (name, data), own = source
        return name, read(data, own, f"Node {name!r}")

    each = zip(sources, options.for_each(len(sources)), strict=True)
    is_long = all(is_path(data) and is_long_to_read(data) for _, data in sources)
    in_pairs = is_long and options.expected and options.expected.is_slow_to_read
    return two_at_a_time(one, each) if in_pairs else map(one, each)


def with_pandas_labels(
    datasets: dict[str, Dataset], agreed: pl.Series | None
) -> dict[str, Dataset]:
    """For matching by id: pandas' default index counts from 0 if any other list of ids has a 0."""
    lists = [ids for ids in (agreed, *(own.ids for own in datasets.values())) if ids is not None]
    shown = (
        "Its rows are numbered from 1, and pandas counts them from 0. Give the index a name before "
        "you save it."
    )

    def labelled(own: Dataset) -> Dataset:
        if any((ids == "0").any() for ids in lists):
            return replace(own, ids=row_numbers(len(own.values), 0))
        doubts = {**own.doubts, "matched-by-row": shown}
        return own if agreed is None else replace(own, doubts=doubts)

    return {n: labelled(own) if own.default_index else own for n, own in datasets.items()}
