"""From a node's keywords to its site: one file, or the datasets of a site's config."""

import hashlib
import os
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from starfdr.hosting import sources
from starfdr.hosting.sources import Source
from starfdr.keywords import NodeKeywords
from starfdr.outputs import check_writable
from starfdr.upgrade import upgrade_book
from starfdr_center.methods import METHODS
from starfdr_common.base.cells import load_polars_for
from starfdr_common.base.claims import claiming
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import default_state, prepare_folder
from starfdr_common.base.text import counted, listing, log
from starfdr_common.options import checks
from starfdr_common.options.checks import is_path
from starfdr_common.protocol.questions.cross_products import CrossProducts
from starfdr_common.protocol.row_list import serialized_list
from starfdr_node.datasets import summing
from starfdr_node.datasets.seal_store import SEALS_FOLDER
from starfdr_node.datasets.sealing import Sealing
from starfdr_node.datasets.served import CHANGE_SHOWS, FixedDataset, ServedDataset, WatchedDataset
from starfdr_node.datasets.store import VERSIONS_FOLDER, VersionStore
from starfdr_node.datasets.version import DatasetVersion
from starfdr_node.datasets.watching import FileWatch
from starfdr_node.policy import STRONG_ALLOW, Policy
from starfdr_node.policy.config import DatasetConfig, in_keys
from starfdr_node.policy.exposure import in_words
from starfdr_node.reading import ReadOptions, read, read_as_shared, read_hypotheses, read_id_list
from starfdr_node.reading.dataset import WITHHELD
from starfdr_node.records.audit_log import AUDIT_FILE, AuditLog
from starfdr_node.records.book import BOOK_FILE, Book, unusable
from starfdr_node.records.disclosure import is_behind
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import Site


def default_place(kind: str, name: str) -> Path:
    """A name is any text, so only its harmless characters reach the path."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return default_state() / kind / f"{re.sub(r'[^A-Za-z0-9-]', '_', name)[:40]}-{digest}"


def _version(
    name: str,
    source: Source,
    reading: ReadOptions,
    listed: Any,
    *,
    rules: Policy | None = None,
) -> DatasetVersion:
    """`rules` are those of a named dataset, whose file may change."""
    if is_path(source) and sources.is_long_to_read(source):
        log.info("Reading %s.", os.fspath(source))
    is_offered = rules is not None and rules.offers_to_seal and not rules.seal
    reader = read_as_shared if is_offered and listed is not None else read
    datasets = reader(source, reading, may_change=rules is not None)
    if len(datasets) > 1:
        labels = listing([repr(dataset.label) for dataset in datasets])
        raise InputError(f"A node serves one column, not {labels}. Start one node for each.")
    ids, agreed = read_hypotheses(listed, reading), None
    if datasets[0].effects and ids is not None and rules and (rules.cohort or is_offered):
        agreed = ids.to_frame("id") if (table := read_id_list(listed)) is None else table
    dataset = sources.with_pandas_labels({name: datasets[0]}, ids)[name]
    version = DatasetVersion(dataset, ids, agreed=agreed)
    if version.dataset.effects and not is_offered:
        _prepare_list(version, name)
    return version


def _prepare_list(version: DatasetVersion, name: str) -> None:
    """The first run should not wait for it."""
    with suppress(InputError):  # The seal's check, or a masked run, says what does not fit.
        view = version.by_row if version.agreed is None else summing.aligned(version, name).view
        assert view.effects
        serialized_list(view.effects)


def _audit_log(given: NodeKeywords, inputs: list[Any]) -> AuditLog | None:
    path = given.audit or (given.out and given.out / AUDIT_FILE)
    if path is None:
        return None
    audit = AuditLog(path)
    check_writable(path, "--audit", [*inputs, given.certs, given.out and given.out / BOOK_FILE])
    return audit


def _claimed(out: Path, held: ExitStack) -> Path:
    """Before its book is read, which another server could still be writing."""
    if not held.enter_context(claiming(prepare_folder(out, "--out"))):
        raise InputError(f"Another server is using {out}. Give each node its own --out.")
    return out


def of_one_file(name: str, source: Source, given: NodeKeywords, held: ExitStack) -> Site:
    inputs = [source, given.hypotheses, *given.decoy_file]
    watch = FileWatch([checks.path(entry, "") for entry in inputs if is_path(entry)])
    version = _version(
        name, source, given.policy().fitted(given.part(ReadOptions)), given.hypotheses
    )
    if given.out:
        load_polars_for(version.size)  # The first run should not wait for its import.
    for warning in version.dataset.warnings:
        log.warning("%s", warning)
    for warning in version.warnings():
        log.warning("At %r: %s", name, warning)
    offer = FixedDataset(version, given.policy(), watch)
    out = _claimed(given.out, held) if given.out else None
    site = Site(
        name,
        offer,
        outbox=Outbox(out, name) if out else None,
        audit=_audit_log(given, inputs),
        book=Book(out / BOOK_FILE if out else None),
        watch=watch,
    )
    log.info(
        "The center can draw from this node: %s docs/site.md has the limits.",
        in_words(offer.policy),
    )
    _warn_of_rules(f"The node {name!r}", offer.policy)
    _say_of_products(f"The node {name!r}", offer)
    return site


def of_datasets(
    name: str, datasets: dict[str, DatasetConfig], given: NodeKeywords, key: bytes, held: ExitStack
) -> Site:
    """`key` is that of the node's certificate, if it has one."""
    _check_cohorts(datasets, has_key=bool(key))
    out = _claimed(given.out or default_place("sites", name), held)
    if given.out is None:
        log.warning("Without --out this node keeps its book and its records in %s.", out)
    watch = FileWatch([given.config] if given.config else [])
    outbox, versions = Outbox(out, name), VersionStore(out / VERSIONS_FOLDER)
    inputs = [given.config, *(path for own in datasets.values() for path in own.files)]
    audit, book = _audit_log(replace(given, out=out), inputs), _book(out, versions)
    if audit and is_behind(book, audit.path):
        log.warning(
            "The book in %s lacks answers that the audit log has, so lifetime_bits allows too "
            "much. `starfdr audit` says by how many bits to lower it.",
            out,
        )
    offers = [
        WatchedDataset(
            own.policy,
            own.files,
            partial(_load, own),
            versions,
            Sealing(own, out / SEALS_FOLDER, name) if own.policy.offers_to_seal else None,
        )
        for own in datasets.values()
    ]
    for offer in offers:
        offer.load()
        dataset, policy = offer.policy.dataset, offer.policy
        if offer.snapshot is not None or not policy.seal:
            log.info("The center can draw from the dataset %r: %s", dataset, in_words(policy))
        _warn_of_rules(f"The dataset {dataset!r}", policy)
        _say_of_products(f"The dataset {dataset!r}", offer)
        _warn_of_changes(offer, book)
        if policy.analysts is not None and given.certs is None:
            log.warning(
                "The dataset %r names its analysts, but without --certs any caller can claim a "
                "name, and an analyst without a certificate has none.",
                dataset,
            )
    if all(offer.snapshot is None for offer in offers):
        causes = "\n".join(offer.cause for offer in offers)
        raise InputError(f"No dataset of {given.config} can be served.\n{causes}")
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


def _load(own: DatasetConfig) -> DatasetVersion:
    name = own.policy.dataset
    try:
        if odd := [path for path in own.files if path.exists() and not path.is_file()]:
            raise InputError(f"{odd[0]} is no regular file. Give the path of one.")
        version = _version(name, own.file, own.reading, own.hypotheses, rules=own.policy)
        if not version.size:  # As a writer that died after the header leaves it.
            lacking = "values" if len(version.dataset.values) else "rows"
            raise InputError(f"{own.file} has no {lacking}. Write it again, or drop its dataset.")
        load_polars_for(version.size)  # The first run should not wait for its import.
        return version
    except InputError as error:
        raise InputError(in_keys(str(error))) from None


def _book(out: Path, versions: VersionStore) -> Book:
    """It is stored before any version, so a folder of versions without it shows that it is lost."""
    path = out / BOOK_FILE
    if path.exists():
        upgrade_book(book := Book(path))
        return book
    if versions.folder.exists():
        raise unusable(path, "is gone")
    book = Book(path)
    try:
        book.store()
    except OSError as error:
        raise InputError(f"Cannot write the book {path}: {error}. Check the disk.") from None
    return book


def _check_cohorts(datasets: dict[str, DatasetConfig], *, has_key: bool) -> None:
    if not has_key and (masked := [name for name, own in datasets.items() if own.policy.cohort]):
        raise InputError(
            f"The dataset {masked[0]!r} has a cohort or a seal, whose sites know each other by "
            "their keys. Give the node its --certs."
        )


def _warn_of_rules(who: str, policy: Policy) -> None:
    """Once its data is loaded, since the rules that apply depend on the kind."""
    if policy.cohort:
        if not policy.allowed:
            log.warning("%s has a cohort, but allows nothing. Write %s.", who, STRONG_ALLOW)
        for weakness in policy.weaknesses:
            log.warning("%s has a cohort, but %s", who, weakness)
    elif policy.questions and not policy.allowed and (kind := policy.data_kind):
        needed = policy.allowing(METHODS[kind.default_method].question.name)
        log.warning("%s allows no question about %s. They need %s.", who, kind.words, needed)


def _say_of_products(who: str, offer: ServedDataset) -> None:
    if offer.snapshot is None or CrossProducts.name not in offer.policy.allowed:
        return
    if (products := offer.current().by_row.products) is None:
        log.warning("%s allows cross-products, but %s.", who, WITHHELD)
    elif products.rare:
        rows = counted(products.rare, "row")
        log.warning("%s leaves %s out of its cross-products, for rare features.", who, rows)


def _warn_of_changes(offer: ServedDataset, book: Book) -> None:
    """Since the dataset's latest run, if that was masked and the book still remembers it."""
    name = offer.policy.dataset
    runs = [account.terms for account in book.runs.values() if account.terms.dataset == name]
    if offer.policy.seal:
        _warn_of_earlier_answers(offer.policy, book)
    elif not (runs and runs[-1].cohort):
        return
    elif not offer.policy.cohort and offer.policy.questions:
        lost = "its cohort or its seal"
        log.warning("The dataset %r has lost %s, and now answers without masks.", name, lost)
    elif offer.snapshot not in (None, runs[-1].snapshot):
        log.warning("The dataset %r has changed since its last run. %s", name, CHANGE_SHOWS)


def _warn_of_earlier_answers(policy: Policy, book: Book) -> None:
    answered = (account.terms for account in book.runs.values() if account.bits)
    if any(own.dataset == policy.dataset and own.cohort != policy.cohort for own in answered):
        log.warning(
            "The dataset %r gave answers before this seal, which the seal cannot call back. The "
            "center can compare them with the sealed sum. `starfdr audit` lists them.",
            policy.dataset,
        )
