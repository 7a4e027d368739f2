"""Migrates a node's book of what has left."""

from starfdr_common.protocol.messages import run_id
from starfdr_node.records.book import Book


def upgrade_book(book: Book) -> None:
    """Release 0.2 did not note from which versions of its data a dataset has answered.

    Its runs show that, as far as the book still holds them.
    """
    for account in book.runs.values():
        if account.bits:
            book.datasets[account.terms.dataset].versions.add(run_id(account.terms.snapshot))
