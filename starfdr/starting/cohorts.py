"""What a starting node tells its operator about the datasets that have a cohort."""

import logging

from starfdr_common.base.errors import InputError
from starfdr_node.datasets.offers import CHANGE_SHOWS, Offer
from starfdr_node.policy import STRONG_ALLOW
from starfdr_node.policy.config import Configured
from starfdr_node.records.book import Book

log = logging.getLogger("starfdr")


def check_rules(datasets: dict[str, Configured], *, has_key: bool) -> None:
    for name, own in datasets.items():
        if not own.policy.cohort:
            continue
        if not has_key:
            raise InputError(
                f"The dataset {name!r} has a cohort, whose sites know each other by their keys. "
                "Give the node its --certs."
            )
        but = f"The dataset {name!r} has a cohort, but"
        if not own.policy.kinds:
            log.warning("%s allows nothing. Write %s.", but, STRONG_ALLOW)
        for weakness in own.policy.weaknesses:
            log.warning("%s %s", but, weakness)


def warn_of_changes(offer: Offer, book: Book) -> None:
    """Since the dataset's latest run, if that was masked and the book still remembers it."""
    name = offer.policy.dataset
    runs = [account.terms for account in book.runs.values() if account.terms.dataset == name]
    if not (runs and runs[-1].cohort):
        return
    if not offer.policy.cohort and offer.policy.kinds:
        log.warning("The dataset %r has lost its cohort, and now answers without masks.", name)
    elif offer.snapshot not in (None, runs[-1].snapshot):
        log.warning("The dataset %r has changed since its last run. %s", name, CHANGE_SHOWS)
