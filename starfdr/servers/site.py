"""From a node's datasets to its site. A node with one file has one dataset, without a name."""

import hashlib
import logging
import re
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from starfdr.keywords import NodeKeywords
from starfdr.outputs import check_writable
from starfdr.servers.loader import is_no_file, load
from starfdr.upgrade.book import upgrade_book
from starfdr.upgrade.site import upgrade_site
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE_FOLDER, default_state, prepare_folder
from starfdr_common.base.locks import lock_folder
from starfdr_common.base.text import log
from starfdr_common.options.checks import is_path
from starfdr_node.datasets.file_watch import FileWatch
from starfdr_node.datasets.seal_store import SEALS_FOLDER
from starfdr_node.datasets.seal_verifier import SealVerifier
from starfdr_node.datasets.served import ServedDataset, WatchedDataset, log_loaded
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore
from starfdr_node.datasets.stored_seals import AlreadySealedError
from starfdr_node.policy import Policy, exposure
from starfdr_node.policy.config import DatasetConfig
from starfdr_node.records.audit_log import AUDIT_FILE, AuditLog
from starfdr_node.records.book import BOOK_FILE, Book, unusable_book
from starfdr_node.records.disclosure import is_behind
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import Site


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
    if not key and (
        sealed := [config.policy.dataset for config in datasets if config.policy.cohort]
    ):
        raise InputError(
            f"The dataset {sealed[0]!r} has a seal, whose sites know each other by their keys. "
            "Give the node its --certs."
        )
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
    offers = [_served_dataset(config, name, out, versions) for config in datasets]
    _load_all(offers)
    for offer in offers:
        _log_disclosure(offer, book, has_certs=bool(key))
    return Site(
        name,
        *offers,
        audit=audit,
        outbox=outbox,
        book=book,
        versions=versions,
        watch=watch,
        key=key,
    )


def _served_dataset(
    config: DatasetConfig, node: str, out: Path | None, versions: VersionStore | None
) -> ServedDataset:
    """Return a dataset that follows its files, or a fixed one for an array or a pipe."""
    policy = config.policy
    if not policy.dataset and (not is_path(config.source) or any(map(is_no_file, config.files))):
        version = load(config, out)
        log_loaded(policy, version)
        return ServedDataset(policy, version)
    sealing = None
    if out and (policy.cohort or policy.is_offered):
        sealing = SealVerifier(config, out / SEALS_FOLDER, node)
    return WatchedDataset(policy, config.files, partial(load, config, out), versions, sealing)


def _load_all(offers: Collection[ServedDataset]) -> None:
    """Load the datasets, and raise InputError if none can be served.

    The sealed ones go first, so that the others are checked against their seals.
    """
    causes = {}
    for offer in sorted(offers, key=lambda offer: offer.policy.cohort == ""):
        if isinstance(offer, WatchedDataset) and (cause := offer.load()):
            if isinstance(cause, AlreadySealedError) or len(offers) == 1:
                raise cause
            causes[offer.policy.subject] = cause
    messages = [f"{subject} is not served: {cause}" for subject, cause in causes.items()]
    if len(causes) == len(offers):
        raise InputError("\n".join(["No dataset can be served.", *messages]))
    for line in messages:
        log.warning("%s", line)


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


def _log_disclosure(offer: ServedDataset, book: Book, *, has_certs: bool) -> None:
    """Log what the dataset's rules let out, and warn of any weakness in them."""
    policy = offer.policy
    is_idle = not (policy.allowed or policy.is_offered)
    # Where a seal or an offer for one has failed, the log has said why.
    has_failed = offer.verifier is not None and offer.seal_offer is None
    for line in () if has_failed else exposure.at_the_start(policy):
        log.log(logging.WARNING if is_idle else logging.INFO, "%s", line)
    if offer.snapshots:
        for warning in offer.current().dataset.serving_warnings(policy.allowed, policy.lifting):
            log.warning("%s %s", policy.subject, warning)
    if policy.cohort:
        _warn_of_earlier_answers(policy, book)
    if policy.analysts is not None and not has_certs:
        log.warning(
            "%s names its analysts, but without --certs any caller can claim a name, and an "
            "analyst without a certificate has none.",
            policy.subject,
        )


def _warn_of_earlier_answers(policy: Policy, book: Book) -> None:
    """Warn if a sealed dataset gave answers outside this seal."""
    answered = (account.terms for account in book.runs.values() if account.bits)
    if any(terms.dataset == policy.dataset and terms.cohort != policy.cohort for terms in answered):
        log.warning(
            "The dataset %r gave answers before this seal, which the seal cannot call back. The "
            "center can compare them with the sealed sum. `starfdr audit` lists them.",
            policy.dataset,
        )
