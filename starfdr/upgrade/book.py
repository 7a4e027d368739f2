"""Migrates a node's book of accounts."""

from starfdr_common.protocol.messages import run_id
from starfdr_node.records.book import Book


def upgrade_book(book: Book) -> None:
    """Add the versions of its data from which each dataset has answered, which 0.2 did not store.

    They are inferred from the runs that the book still holds.
    """
    for account in book.runs.values():
        if account.bits:
            book.datasets[account.terms.dataset].versions.add(run_id(account.terms.snapshot))
