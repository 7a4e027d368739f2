"""Reading one of a node's datasets, in the way that its rules call for."""

import os
from contextlib import suppress
from pathlib import Path

from starfdr.hosting import sources
from starfdr_common.base.cells import load_polars_for
from starfdr_common.base.errors import InputError
from starfdr_common.base.text import listing, log
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import EFFECTS
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects.questions.row_list import serialized_list
from starfdr_common.options.checks import is_path
from starfdr_node.datasets import summing
from starfdr_node.datasets.seal_store import SEALS_FOLDER
from starfdr_node.datasets.stored_seals import check_unsealed
from starfdr_node.policy.config import DatasetConfig, in_its_words
from starfdr_node.reading import read, read_as_shared, read_hypotheses, read_id_list


def load(own: DatasetConfig, out: Path | None) -> DatasetVersion:
    """Raises InputError, in words for the site's operator."""
    if is_path(own.source) and sources.is_long_to_read(own.source):
        log.info("Reading %s.", os.fspath(own.source))
    try:
        if odd := [path for path in own.files if own.policy.dataset and is_no_file(path)]:
            raise InputError(f"{odd[0]} is no regular file. Give the path of one.")
        version = _version_of(own, _read(own))
        if version.dataset.has_effects_too and EFFECTS.default_question in own.policy.questions:
            version.as_effects = _as_effects(own)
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
    """Where the rules name no kind of data, a table that holds only effects is read as those."""
    policy = own.policy
    if policy.is_offered and own.hypotheses is not None:
        return read_as_shared(own.source, own.reading, may_change=True)
    try:
        return read(own.source, own.reading, may_change=True)
    except InputError:
        if (policy.allows_all or policy.is_closed) and not any(map(is_no_file, own.files)):
            with suppress(InputError):
                return read(own.source, own.reading.expecting(EFFECTS), may_change=True)
        raise


def _as_effects(own: DatasetConfig) -> DatasetVersion | None:
    try:
        if any(map(is_no_file, own.files)):
            raise InputError("a pipe can be read only once. For effects, add --allow effects.")
        return _version_of(own, read(own.source, own.reading.expecting(EFFECTS), may_change=True))
    except InputError as error:
        cause = in_its_words(own.policy, str(error))
        log.warning("%s is served as p-values, and not as effects: %s", own.policy.subject, cause)
        return None


def _version_of(own: DatasetConfig, datasets: list[Dataset]) -> DatasetVersion:
    if len(datasets) > 1:
        labels = listing([repr(dataset.label) for dataset in datasets])
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    policy, name = own.policy, own.policy.dataset or "the node's data"
    ids, agreed = read_hypotheses(own.hypotheses, own.reading), None
    if datasets[0].effects and ids is not None and (policy.seal or policy.is_offered):
        agreed = ids.to_frame("id") if (table := read_id_list(own.hypotheses)) is None else table
    dataset = sources.with_pandas_labels({name: datasets[0]}, ids)[name]
    version = DatasetVersion(dataset, ids, agreed=agreed)
    if version.dataset.effects and policy.questions:
        _prepare_list(version, name)
    return version


def _prepare_list(version: DatasetVersion, name: str) -> None:
    """The first run should not wait for it."""
    view = version.by_row
    if version.agreed is not None:
        try:
            view = summing.aligned(version, name).view
        except InputError:  # The seal's check says what does not fit.
            return
    assert view.effects
    serialized_list(view.effects)
