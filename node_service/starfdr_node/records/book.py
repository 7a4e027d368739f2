"""A site's book of accounts: the bits that each run and each dataset has disclosed."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from starfdr_common.base import errors
from starfdr_common.base.text import log
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.messages import run_id
from starfdr_node.records.journal import Entry, Journal

BOOK_FILE = "accounts.book"
KEPT_DAYS = 30
NOT_OPEN = "it has no such open run."

_KEPT_RUNS = 100_000


class Terms(NamedTuple):
    """The terms on which a run was opened. The names of these fields are stored in the book.

    `kind` names the run's question, and `snapshot` is the digest of its data. `cohort` is the
    fingerprint of the sites among which its answers are masked, or empty.
    """

    dataset: str
    analyst: str | None
    kind: str
    by_id: bool
    snapshot: int
    budget_bits: int | None
    cohort: str = ""

    @property
    def public_snapshot(self) -> int:
        """Return the digest that the center is told, or 0 under masks, as it could test a guess."""
        return 0 if self.cohort else self.snapshot


@dataclass
class Spending:
    """The bits disclosed, and a digest of each answer's question and data, to detect repeats."""

    bits: int = 0
    answers: set[str] = field(default_factory=set)


@dataclass
class Lifetime(Spending):
    """One dataset's spending over all runs, and the `versions` of its data that have answered."""

    versions: set[str] = field(default_factory=set)

    def has_served(self, snapshot: int) -> bool:
        """Test whether any answer came from this version of the data."""
        return run_id(snapshot) in self.versions


@dataclass(kw_only=True)
class Account(Spending):
    """One run's spending.

    `unsent_bits` is the part of `bits` that was disclosed without being sent, as by a refusal.
    `refusal` holds the message that ended the run's questions, and whether a budget caused it.
    `ended` is None for an open run, the digest of its decision, or empty if it closed without one.
    """

    terms: Terms
    opened: float
    analyst_key: str = ""
    unsent_bits: int = 0
    refusal: tuple[str, bool] | None = None
    ended: str | None = None

    @property
    def analyst(self) -> Analyst:
        return Analyst(self.terms.analyst or "", self.analyst_key)

    def raise_if_refused(self) -> None:
        """Raise the refusal that ended this run's questions, if there was one."""
        if self.refusal:
            text, is_budget = self.refusal
            raise (errors.BudgetError if is_budget else errors.PolicyError)(text)


def unusable_book(path: Path | None, fault: str) -> errors.InputError:
    """Return the error for a book that is damaged or missing."""
    return errors.InputError(
        f"The book {path} {fault}. It holds what has left this site, so no limit can be kept "
        "without it. Restore it from a backup; docs/operating.md says how to go on without one."
    )


class Book:
    """A site's accounts. With a path, each change is written before it takes effect.

    Any thread may call it. Hold `lock` from a check until the charge that depends on it, and do no
    long work meanwhile.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.lock = threading.RLock()
        self.runs: dict[int, Account] = {}
        self.datasets: dict[str, Lifetime] = defaultdict(Lifetime)
        self._journal = Journal(path) if path else None
        try:
            for entry in self._journal.read() if self._journal else []:
                self._apply(entry)
        except FileNotFoundError:
            pass
        except errors.InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            fault = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else None
            raise unusable_book(path, fault or "is damaged") from None
        self._forget_old_runs()

    def store(self) -> None:
        """Create the book's file now, instead of at the first run."""
        if self._journal:
            self._journal.rewrite(self._compacted())

    def open_versions(self) -> set[tuple[str, int]]:
        """Return the (dataset, snapshot) pairs for which a question or decision may still come."""
        with self.lock:
            self._forget_old_runs()
            waiting = [account.terms for account in self.runs.values() if account.ended is None]
        return {(terms.dataset, terms.snapshot) for terms in waiting}

    def open(self, run: int, terms: Terms, analyst_key: str = "") -> None:
        """Open an account for a run. The entry is synced with the run's first charge."""
        with self.lock:
            self._forget_old_runs()
            opening = _opening(run, terms, time.time()) | {"analyst_key": analyst_key}
            self._enter(opening, durable=False)

    def account(self, run: int) -> Account:
        """Return a run's account, or raise UnknownRunError if it has just been dropped as old."""
        if (account := self.runs.get(run)) is None:
            raise errors.UnknownRunError(NOT_OPEN)
        return account

    def charge(self, run: int, answer: str, bits: int, *, sent_bits: int) -> None:
        """Durably charge an answer to the run, and to its dataset unless it is a repeat.

        `answer` is the answer's digest, and `sent_bits` the part of `bits` that is payload.
        """
        spending = {"answers": [answer], "bits": bits}
        entry: Entry = {"run": run_id(run), **spending}
        if bits > sent_bits:
            entry["unsent_bits"] = bits - sent_bits
        with self.lock:
            terms = self.account(run).terms
            if answer not in self.datasets[terms.dataset].answers:
                versions = [run_id(terms.snapshot)]
                entry["dataset"] = {"name": terms.dataset, "versions": versions, **spending}
            self._enter(entry, durable=True)

    def refuse(self, run: int, refusal: errors.RunError) -> None:
        """Durably record the refusal that ends a run's questions."""
        stored = [str(refusal), isinstance(refusal, errors.BudgetError)]
        with self.lock:
            if run in self.runs:
                self._enter({"run": run_id(run), "refusal": stored}, durable=True)

    def end(self, run: int, digest: str) -> None:
        """Record the end of a run, with its decision's digest.

        A failed write is tolerated, since it only keeps a version of the data for longer than
        needed.
        """
        entry = {"run": run_id(run), "ended": digest}
        with self.lock:
            if run in self.runs:
                with suppress(errors.RunError):
                    self._write(entry, durable=False)
                self._apply(entry)

    def _enter(self, entry: Entry, *, durable: bool) -> None:
        self._write(entry, durable=durable)
        self._apply(entry)

    def _write(self, entry: Entry, *, durable: bool) -> None:
        if self._journal is None:
            return
        try:
            self._journal.append(entry, self._compacted, durable=durable)
        except OSError as error:
            log.error("Cannot write the book %s: %s", self._journal.path, error)
            raise errors.RunError(
                "it cannot write its book of accounts, so it does not answer. Ask its operator to "
                "check the disk."
            ) from None

    def _apply(self, entry: Entry) -> None:
        """Update the accounts in memory with one entry of the journal."""
        if dataset := entry.get("dataset"):
            lifetime = self.datasets[dataset["name"]]
            _add(lifetime, dataset)
            lifetime.versions.update(dataset.get("versions", ()))
        if "run" not in entry:
            return
        run = int(entry["run"], 16)
        if "terms" in entry:
            self.runs[run] = Account(terms=Terms(**entry["terms"]), opened=entry["opened"])
        account = self.runs[run]
        _add(account, entry)
        account.analyst_key = entry.get("analyst_key", account.analyst_key)
        account.unsent_bits += entry.get("unsent_bits", 0)
        account.refusal = entry.get("refusal", account.refusal)
        if account.ended is None and entry.get("ended") is not None:
            account.answers = set()
        account.ended = entry.get("ended", account.ended)

    def _compacted(self) -> Iterator[Entry]:
        """Yield a compact list of entries that reproduces all the accounts."""
        for name, spending in self.datasets.items():
            sets = {"answers": sorted(spending.answers), "versions": sorted(spending.versions)}
            yield {"dataset": {"name": name, **sets, "bits": spending.bits}}
        for run, account in self.runs.items():
            kept = ("analyst_key", "bits", "unsent_bits", "ended")
            opening = _opening(run, account.terms, account.opened)
            yield opening | {key: getattr(account, key) for key in kept}
            if account.answers or account.refusal:
                answers = sorted(account.answers)
                yield {"run": run_id(run), "answers": answers, "refusal": account.refusal}

    def _forget_old_runs(self) -> None:
        limit = time.time() - KEPT_DAYS * 86_400
        while self.runs:
            oldest = next(iter(self.runs))
            if self.runs[oldest].opened > limit and len(self.runs) < _KEPT_RUNS:
                return
            del self.runs[oldest]


def _opening(run: int, terms: Terms, opened: float) -> Entry:
    return {"run": run_id(run), "terms": terms._asdict(), "opened": round(opened)}


def _add(spending: Spending, entry: Entry) -> None:
    spending.bits += entry.get("bits", 0)
    spending.answers.update(entry.get("answers", ()))
