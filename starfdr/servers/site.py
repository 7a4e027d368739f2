"""From a node's datasets to its site. A node with one file has one dataset, without a name."""

import hashlib
import logging
import re
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from starfdr.keywords import NodeKeywords
from starfdr.outputs import check_writable
from starfdr.servers.loader import is_no_file, load
from starfdr.servers.node_file import NodeFile
from starfdr.upgrade.book import upgrade_book
from starfdr.upgrade.seals import upgrade_seals
from starfdr.upgrade.site import upgrade_site
from starfdr_common.base.cells import load_polars_for
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE_FOLDER, default_state, prepare_folder
from starfdr_common.base.locks import lock_folder
from starfdr_common.base.text import log
from starfdr_common.data.version import DatasetVersion
from starfdr_common.options.checks import is_path
from starfdr_node.datasets.file_watch import FileWatch
from starfdr_node.datasets.served import ServedDataset, WatchedDataset, log_loaded
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore
from starfdr_node.policy import OpenPolicy, exposure
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.records.audit_log import AUDIT_FILE, AuditLog
from starfdr_node.records.book import BOOK_FILE, Book, unusable_book
from starfdr_node.records.disclosure import is_behind
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import Site
from starfdr_node.studies.catalog import Catalog
from starfdr_node.studies.store import StudyStore


def default_place(kind: str, name: str) -> Path:
    """Return the default folder for a name, which may be any text, so it is made path-safe."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return default_state() / kind / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)[:40]}-{digest}"


def _audit_log(given: NodeKeywords, inputs: list[Any]) -> AuditLog | None:
    """Return the node's audit log if it keeps one, checked not to overwrite an input."""
    path = given.audit or (given.out and given.out / AUDIT_FILE)
    if path is None:
        return None
    audit = AuditLog(path)
    check_writable(path, "--audit", [*inputs, given.certs, given.out and given.out / BOOK_FILE])
    return audit


def _lock_folder(out: Path, held: ExitStack) -> Path:
    """Lock the --out folder, and return it.

    This must precede reading the book, which another server could still be writing.
    """
    if not held.enter_context(lock_folder(prepare_folder(out, "--out", PRIVATE_FOLDER))):
        raise InputError(f"Another server is using {out}. Give each node its own --out.")
    return out


def site_of(
    name: str, datasets: Collection[DatasetConfig], given: NodeKeywords, key: bytes, held: ExitStack
) -> Site:
    """Open a node's records, load its datasets, and return its site.

    `key` is the private key of the node's certificate, or empty if it has none.
    """
    if given.config and not given.out:  # Its caps over all runs, and its seals, need a folder.
        given = replace(given, out=default_place("sites", name))
        log.warning("Without --out this node keeps its book and its records in %s.", given.out)
    watch = FileWatch(given.config) if given.config else None
    out, outbox, versions, book = given.out, None, None, Book()
    if out:
        upgrade_site(_lock_folder(out, held))
        outbox, versions = Outbox(out, name), VersionStore(out / VERSIONS_FOLDER)
    audit = _audit_log(
        given, [given.config, *(path for config in datasets for path in config.files)]
    )
    if out and versions:
        book = _open_book(out, versions)
        if audit and is_behind(book, audit.path):
            log.warning(
                "The book in %s lacks answers that the audit log has, so lifetime_bits allows too "
                "much. `starfdr audit` says by how many bits to lower it.",
                out,
            )
    if out:
        upgrade_seals(out, datasets, name, load)
    if out and given.config and audit:
        NodeFile(name, given.config, audit.path).store(out)
    served = [_served_dataset(config, out, versions) for config in datasets]
    catalog = Catalog(
        name, {one.policy.dataset: one for one in served}, StudyStore(out) if out else None
    )
    _load_all(catalog)
    for dataset in catalog.values():
        _log_disclosure(dataset, has_certs=bool(key))
    return Site(
        name,
        catalog,
        audit=audit,
        outbox=outbox,
        book=book,
        versions=versions,
        watch=watch,
        key=key,
    )


def _served_dataset(
    config: DatasetConfig, out: Path | None, versions: VersionStore | None
) -> ServedDataset:
    """Return a dataset that follows its files, or a fixed one for an array or a pipe."""

    def version() -> DatasetVersion:
        found = load(config)
        if out:
            load_polars_for(found.size)  # The first run should not wait for its import.
        return found

    policy = config.policy
    if not policy.dataset and (not is_path(config.source) or any(map(is_no_file, config.files))):
        log_loaded(policy, found := version())
        return ServedDataset(policy, found, config)
    return WatchedDataset(config, version, versions)


def _load_all(catalog: Catalog) -> None:
    """Load the datasets, and raise InputError if none can be served. A sealed one needs no file."""
    causes = {}
    for name, source in catalog.configured.items():
        cause = source.load() if isinstance(source, WatchedDataset) else None
        try:
            if catalog.served(name) is not source and cause:
                log.warning("%s has a file that does not load: %s", source.policy.subject, cause)
            elif cause:
                raise cause
        except InputError as error:
            if len(catalog) == 1:
                raise
            causes[name] = f"{source.policy.subject} is not served: {error}"
    if len(causes) == len(catalog):
        raise InputError("\n".join(["No dataset can be served.", *causes.values()]))
    for name, line in causes.items():
        catalog.log_once(name, line)


def _open_book(out: Path, versions: VersionStore) -> Book:
    """Open the node's book, or create it.

    The book is stored before any version, so a folder of versions without one shows that it is
    lost.
    """
    path = out / BOOK_FILE
    if path.exists():
        upgrade_book(book := Book(path))
        return book
    if versions.folder.exists():
        raise unusable_book(path, "is gone")
    book = Book(path)
    try:
        book.store()
    except OSError as error:
        raise InputError(f"Cannot write the book {path}: {error}. Check the disk.") from None
    return book


def _log_disclosure(dataset: ServedDataset, *, has_certs: bool) -> None:
    """Log what an open dataset's rules let out, and warn of any weakness in them.

    The catalog has logged the state of any other.
    """
    policy = dataset.policy
    if policy.cohort and not has_certs:
        raise InputError(
            f"{policy.subject} has a seal, whose sites know each other by their keys. Give the "
            "node its --certs."
        )
    if not isinstance(policy, OpenPolicy):
        return
    for line in exposure.at_the_start(policy):
        log.log(logging.INFO if policy.allowed else logging.WARNING, "%s", line)
    if version := dataset.latest:
        for warning in version.dataset.serving_warnings(policy.allowed, policy.lifting):
            log.warning("%s %s", policy.subject, warning)
    if policy.analysts is not None and not has_certs:
        log.warning(
            "%s names its analysts, but without --certs any caller can claim a name, and an "
            "analyst without a certificate has none.",
            policy.subject,
        )
