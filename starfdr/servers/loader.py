"""Reading one of a node's datasets, in the way that its rules call for."""

import os
from pathlib import Path

from starfdr.local_nodes import sources
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import log, quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.options.checks import is_path
from starfdr_node.policy import OpenPolicy
from starfdr_node.policy.config import DatasetConfig, word_for_operator
from starfdr_node.reader import (
    read,
    read_as_any_kind,
    read_hypotheses,
)


def load(config: DatasetConfig, kind: DataKind | None = None) -> DatasetVersion:
    """Read a dataset, and return its current version. Only a second `kind` may be asked for.

    Raise InputError, in words for the site's operator, if it cannot be served.
    """
    if is_path(config.source) and sources.is_long_to_read(config.source):
        log.info("Reading %s.", os.fspath(config.source))
    try:
        if irregular := [
            path for path in config.files if config.policy.dataset and is_no_file(path)
        ]:
            raise InputError(f"{irregular[0]} is no regular file. Give the path of one.")
        version = _version_of(config, _read(config, kind))
        second = version.dataset.kind.second if version.dataset.has_second_kind else None
        if second and second.default_question in config.policy.questions:
            version.second = _second_version(config, version.dataset.kind, second)
    except InputError as error:
        raise InputError(word_for_operator(config.policy, str(error)), code=error.reason) from None
    return version


def is_no_file(path: Path) -> bool:
    """Test whether the path is a folder, or something like a pipe that can be read only once."""
    return path.exists() and not path.is_file()


def _read(config: DatasetConfig, kind: DataKind | None) -> list[Dataset]:
    """Read the source. If neither `kind` nor the rules imply one, read it as any that it holds."""
    policy = config.policy
    if kind:
        return read(config.source, config.reading.expecting(kind), may_change=True)
    takes_any = isinstance(policy, OpenPolicy) and (policy.allows_all or policy.is_closed)
    if takes_any and not any(map(is_no_file, config.files)):
        return read_as_any_kind(config.source, config.reading, may_change=True)
    return read(config.source, config.reading, may_change=True)


def _second_version(
    config: DatasetConfig, first: DataKind, second: DataKind
) -> DatasetVersion | None:
    """Read the table again as its second kind of data, or log why not and return None."""
    try:
        if any(map(is_no_file, config.files)):
            fix = f"For {second.words}, add --allow {second.default_question}."
            raise InputError(f"a pipe can be read only once. {fix}")
        return _version_of(config, _read(config, second))
    except InputError as error:
        served = f"{config.policy.subject} is served as {first.words}, and not as {second.words}"
        log.warning("%s: %s", served, word_for_operator(config.policy, str(error)))
        return None


def _version_of(config: DatasetConfig, datasets: list[Dataset]) -> DatasetVersion:
    """Return the version of the one dataset that was read, with its agreed list of hypotheses."""
    if len(datasets) > 1:
        labels = quoted(dataset.label for dataset in datasets)
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    policy, name = config.policy, config.policy.dataset or "the node's data"
    ids = read_hypotheses(config.hypotheses, config.reading)
    version = DatasetVersion(sources.with_pandas_labels({name: datasets[0]}, ids)[name], ids)
    if policy.questions:
        version.dataset.prepare_answers()  # The first run should not wait for that.
    return version
