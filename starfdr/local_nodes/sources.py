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
from starfdr_common.base.files import data_files
from starfdr_common.base.ids import row_numbers
from starfdr_common.base.lazy import pl
from starfdr_common.base.parallel import parallel_map
from starfdr_common.base.text import counted
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import PathLike, is_path
from starfdr_common.tables.arrays import is_frame
from starfdr_node.reader import read

# A path, an array, or a Series or table of pandas, polars or pyarrow.
Source: TypeAlias = PathLike | ArrayLike | object
Sources: TypeAlias = Source | Iterable[Source] | Mapping[str, Source] | None
Named: TypeAlias = list[tuple[str, Any]]
OnRead: TypeAlias = Callable[[str], object] | None

_LONG_BYTES = 10 << 20
_ROWS_IN_MEMORY = 5_000_000  # Further ones go to disk, which takes a quarter more time.
_BYTES_IN_A_PAIR = 1 << 20, 100 << 20  # Larger files are read one at a time, for their memory.


def file_stem(path: str | os.PathLike[str]) -> str:
    """Return a file's name without its extension, and without that of any compression.

    A folder keeps its whole name.
    """
    name = Path(re.sub(r"(?<=.)\.(gz|bgz|bz2|xz|zst|zip)$", "", Path(path).name)).stem
    if data_files(Path(path)):
        name = Path(os.path.normpath(Path(path).absolute())).name
    return os.fsencode(name).decode(errors="replace")


def named_sources(sources: Any) -> Named:
    """Return each source with its name: its key, its file's stem, or its position from 1.

    Files that have the same stem are named by their paths.
    """
    if sources is None:
        return []
    if isinstance(sources, Mapping):
        return [(str(name), data) for name, data in sources.items()]
    if not isinstance(sources, Iterable) or is_path(sources) or is_frame(sources):
        sources = [sources]
    listed = list(sources)
    names = [file_stem(data) if is_path(data) else str(at) for at, data in enumerate(listed, 1)]
    repeated = {name for name, count in Counter(names).items() if count > 1}
    return [
        (os.fspath(data) if name in repeated and is_path(data) else name, data)
        for name, data in zip(names, listed, strict=True)
    ]


def is_long_to_read(path: PathLike) -> bool:
    """Test whether the file is large enough for its reading to take noticeable time."""
    return _bytes_in(path) > _LONG_BYTES


def _bytes_in(path: PathLike) -> int:
    with suppress(OSError, RuntimeError, ValueError):  # The reader will name the cause.
        path = Path(path).expanduser()
        return sum(file.stat().st_size for file in data_files(path) or [path])
    return 0


def load(sources: Named, options: ReadOptions, on_read: OnRead = None) -> dict[str, Dataset]:
    """Read every source, and return the datasets by their nodes' names.

    A source that holds several datasets names them by their labels. `on_read` is given a line of
    progress after each source.
    """
    paths = _counted_paths([*(data for _, data in sources), *options.further_sources])
    paths -= _counted_paths(options.shareable_sources)
    if repeated := [path for path, count in paths.items() if count > 1]:
        raise OptionError(f"{repeated[0]} is listed twice. Nodes must hold independent data.")
    datasets: dict[str, Dataset] = {}
    for done, (name, found) in enumerate(_read_each(sources, options), 1):
        for dataset in found:
            label = dataset.label
            node = name if label is None else label if len(sources) == 1 else f"{name}:{label}"
            if datasets.setdefault(node, dataset) is not dataset:
                raise OptionError(f"Two nodes would be called {node!r}. Rename one of them.")
        if on_read:
            rows = counted(
                sum(len(dataset.values) for dataset in found),
                found[0].kind.row_word,
            )
            on_read(f"Read {name}, with {rows} ({done:,} of {len(sources):,}).")
    return datasets


def _counted_paths(inputs: Iterable[Any]) -> Counter[Path]:
    return Counter(Path(data).expanduser().resolve() for data in inputs if is_path(data))


def _read_each(sources: Named, options: ReadOptions) -> Iterator[tuple[str, list[Dataset]]]:
    """Yield each source's name and datasets. Large files of a slow kind are read in pairs."""
    rows_read: list[int] = []

    def read_one(source: tuple[tuple[str, Any], ReadOptions]) -> tuple[str, list[Dataset]]:
        (name, data), reading = source
        found = read(data, reading, f"Node {name!r}")
        rows_read.append(sum(len(dataset.values) for dataset in found))
        return name, [one.shelved() for one in found] if sum(rows_read) > _ROWS_IN_MEMORY else found

    jobs = zip(sources, options.for_each(len(sources)), strict=True)
    sizes = (_bytes_in(data) if is_path(data) else 0 for _, data in sources)
    is_long = all(_BYTES_IN_A_PAIR[0] < size <= _BYTES_IN_A_PAIR[1] for size in sizes)
    in_pairs = is_long and options.expected and options.expected.is_slow_to_read
    return parallel_map(read_one, jobs) if in_pairs else map(read_one, jobs)


def with_pandas_labels(
    datasets: dict[str, Dataset], agreed: pl.Series | None
) -> dict[str, Dataset]:
    """Return the datasets, with pandas' default index turned into ids for matching by id.

    Such an index counts from 0 if any other list of ids has a 0. Otherwise the rows keep their
    numbers from 1, which against an `agreed` list raises a doubt.
    """
    lists = [
        ids for ids in (agreed, *(dataset.ids for dataset in datasets.values())) if ids is not None
    ]
    evidence = (
        "Its rows are numbered from 1, and pandas counts them from 0. Give the index a name before "
        "you save it."
    )

    def labelled(dataset: Dataset) -> Dataset:
        if any((ids == "0").any() for ids in lists):
            return replace(dataset, ids=row_numbers(len(dataset.values), 0))
        doubts = {**dataset.doubts, "matched-by-row": evidence}
        return dataset if agreed is None else replace(dataset, doubts=doubts)

    return {
        name: labelled(dataset) if dataset.default_index else dataset
        for name, dataset in datasets.items()
    }
