"""Reading one of a node's datasets, in the way that its rules call for."""

import os
from pathlib import Path

from starfdr.hosting import sources
from starfdr_common.base.cells import load_polars_for
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log, quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.options.checks import is_path
from starfdr_node.datasets import summing
from starfdr_node.datasets.seal_store import SEALS_FOLDER
from starfdr_node.datasets.stored_seals import check_unsealed
from starfdr_node.policy.config import DatasetConfig, in_its_words
from starfdr_node.reading import (
    read,
    read_as_any_kind,
    read_as_shared,
    read_hypotheses,
    read_id_list,
)


def load(own: DatasetConfig, out: Path | None) -> DatasetVersion:
    """Raises InputError, in words for the site's operator."""
    if is_path(own.source) and sources.is_long_to_read(own.source):
        log.info("Reading %s.", os.fspath(own.source))
    try:
        if odd := [path for path in own.files if own.policy.dataset and is_no_file(path)]:
            raise InputError(f"{odd[0]} is no regular file. Give the path of one.")
        version = _version_of(own, _read(own))
        second = version.dataset.kind.second if version.dataset.has_second_kind else None
        if second and second.default_question in own.policy.questions:
            version.second = _second_version(own, version.dataset.kind, second)
    except InputError as error:
        raise InputError(in_its_words(own.policy, str(error)), code=error.reason) from None
    if out and own.policy.is_open:
        check_unsealed(out / SEALS_FOLDER, own, version)
    if out:
        load_polars_for(version.size)  # The first run should not wait for its import.
    return version


def is_no_file(path: Path) -> bool:
    """Test whether it is a folder, or a pipe or the like, which can be read only once."""
    return path.exists() and not path.is_file()


def _read(own: DatasetConfig) -> list[Dataset]:
    """Where the rules name no kind of data, the file is read as any that it holds."""
    policy = own.policy
    if policy.is_offered and own.hypotheses is not None:
        return read_as_shared(own.source, own.reading, may_change=True)
    if (policy.allows_all or policy.is_closed) and not any(map(is_no_file, own.files)):
        return read_as_any_kind(own.source, own.reading, may_change=True)
    return read(own.source, own.reading, may_change=True)


def _second_version(own: DatasetConfig, first: DataKind, second: DataKind) -> DatasetVersion | None:
    """Read its table again, as the second kind of data that it holds."""
    try:
        if any(map(is_no_file, own.files)):
            fix = f"For {second.words}, add --allow {second.default_question}."
            raise InputError(f"a pipe can be read only once. {fix}")
        return _version_of(own, read(own.source, own.reading.expecting(second), may_change=True))
    except InputError as error:
        served = f"{own.policy.subject} is served as {first.words}, and not as {second.words}"
        log.warning("%s: %s", served, in_its_words(own.policy, str(error)))
        return None


def _version_of(own: DatasetConfig, datasets: list[Dataset]) -> DatasetVersion:
    if len(datasets) > 1:
        labels = quoted(dataset.label for dataset in datasets)
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    policy, name = own.policy, own.policy.dataset or "the node's data"
    ids, agreed = read_hypotheses(own.hypotheses, own.reading), None
    if datasets[0].kind.is_listed and ids is not None and (policy.seal or policy.is_offered):
        agreed = ids.to_frame("id") if (table := read_id_list(own.hypotheses)) is None else table
    dataset = sources.with_pandas_labels({name: datasets[0]}, ids)[name]
    version = DatasetVersion(dataset, ids, agreed=agreed)
    if policy.questions:
        _prepare_answers(version, name)
    return version


def _prepare_answers(version: DatasetVersion, name: str) -> None:
    """Do now what the first run would otherwise wait for."""
    view = version.by_row
    if version.agreed is not None:
        try:
            view = summing.aligned(version, name).view
        except InputError:  # The seal's check says what does not fit.
            return
    view.dataset.prepare_answers()
