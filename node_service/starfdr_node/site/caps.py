"""The caps on bits, and the rule that keeps a refusal from telling anything for free.

A refusal is an answer too, if the values decide it. So a site's caps are first checked against a
bound that sees no value. Only then may anything depend on the values, and a refusal that does is
booked and logged as an answer of one bit.
"""

import hashlib
from typing import NamedTuple

from starfdr_common.base.errors import BudgetError, RunError
from starfdr_node.policy import Policy
from starfdr_node.records.book import Account, Book


class Cap(NamedTuple):
    """How many more bits a cap admits, and the text of the refusal past that."""

    room: int
    refusal: str


class BookedRefusalError(Exception):
    """A refusal that depends on the data. The book holds it as an answer with this digest."""

    BITS = 1

    def __init__(self, refusal: RunError, digest: str) -> None:
        super().__init__(refusal)
        self.refusal, self.digest = refusal, digest


def remaining_bits(book: Book, policy: Policy) -> int | None:
    """Return how many of a dataset's lifetime bits are left, or None if it has no such cap."""
    if policy.lifetime_bits is None:
        return None
    with book.lock:
        return max(policy.lifetime_bits - book.datasets[policy.dataset].bits, 0)


def was_already_sent(book: Book, policy: Policy, answer: str) -> bool:
    """Test whether the book has this answer from an earlier run, so that it holds no news."""
    return answer in book.datasets[policy.dataset].answers


def why_silent(book: Book, policy: Policy, snapshot: int) -> str | None:
    """Return the reason why nothing may be told of this version, not even its digest, if any.

    A dataset that has spent its bits still repeats the answers that it has given.
    """
    if policy.max_bits == 0:
        return f"{_cap_name(policy)} is 0, so it answers nothing. Ask its operator to raise that."
    with book.lock:
        if remaining_bits(book, policy) != 0 or book.datasets[policy.dataset].has_served(snapshot):
            return None
    return (
        f"its dataset {policy.dataset!r} has 0 of its lifetime_bits left. Ask its operator to "
        "raise that."
    )


def _cap_name(policy: Policy) -> str:
    """Name the cap on a run as its operator wrote it: as a key, or as a flag."""
    return "its max_bits" if policy.dataset else "its --max-bits"


def _what_and_less(account: Account) -> tuple[str, str]:
    """Name what a run asks for next, and what would cost less.

    After its decision, a run can only ask for the discoveries.
    """
    if account.ended:
        return "its list", "a lower --alpha"
    return "its next answer", "a cheaper method"


def _for_the_run(account: Account, name: str, most: int, drawn: int) -> Cap:
    """Return a cap of `most` bits on one run, of which it has `drawn` some."""
    what, less = _what_and_less(account)
    refusal = f"{what} could take the run past {name} {most:,}. Raise that, or choose {less}."
    return Cap(most - drawn, refusal)


def site_caps(book: Book, account: Account, policy: Policy, answer: str) -> list[Cap]:
    """Return the site's caps on the answer with this digest. A repeat spends no lifetime bits."""
    caps = []
    if policy.max_bits is not None:
        caps.append(_for_the_run(account, _cap_name(policy), policy.max_bits, account.bits))
    left = remaining_bits(book, policy)
    if left is not None and not was_already_sent(book, policy, answer):
        what, less = _what_and_less(account)
        refusal = (
            f"its dataset {policy.dataset!r} has {left:,} of its lifetime_bits left, too few for "
            f"{what}. Choose {less}, or ask its operator to raise that."
        )
        caps.append(Cap(left, refusal))
    return caps


def callers_caps(account: Account) -> list[Cap]:
    """Return the caller's own budget as a cap, if any. It counts only bits that are sent."""
    if (budget := account.terms.budget_bits) is None:
        return []
    return [_for_the_run(account, "--budget-bits", budget, account.bits - account.unsent_bits)]


def refusal_of(caps: list[Cap], bits: int) -> BudgetError | None:
    """Return the refusal of so many bits, or None if they fit all caps.

    It names the tightest cap, so that its words tell no more than that the bits do not fit.
    """
    tightest = min(caps, default=None)
    return BudgetError(tightest.refusal) if tightest and bits > tightest.room else None


def charge_refusal(book: Book, run: int, refusal: RunError) -> BookedRefusalError:
    """Charge one bit for a refusal that depends on the data.

    A repeat is charged too, since the caller chooses its budget, and so what the refusal tests.
    """
    with book.lock:
        digest = hashlib.sha256(f"refusal {run} {book.account(run).bits}".encode()).hexdigest()[:32]
        book.charge(run, digest, BookedRefusalError.BITS, sent_bits=0)
    return BookedRefusalError(refusal, digest)
