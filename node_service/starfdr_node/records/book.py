"""The site's book: what each run has drawn, and each dataset over its life."""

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
    """What a run was opened for. `kind` names its question, as the stored book does.

    `cohort` is the fingerprint of the sites that its answers are masked for, if they are.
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
        """What the center knows the data by. A digest would confirm a guess at masked data."""
        return 0 if self.cohort else self.snapshot


@dataclass
class Spending:
    """What has left. `answers` are digests of a question and its data, which show a repeat."""

    bits: int = 0
    answers: set[str] = field(default_factory=set)


@dataclass
class Lifetime(Spending):
    """What has left one dataset over all runs, from these `versions` of its data."""

    versions: set[str] = field(default_factory=set)

    def has_served(self, snapshot: int) -> bool:
        return run_id(snapshot) in self.versions


@dataclass(kw_only=True)
class Account(Spending):
    """What one run has drawn.

    `unsent_bits` are those of `bits` that were told by sending nothing, as in a refusal.
    `ended` is its decision's digest, or empty for a run that was closed without one.
    """

    terms: Terms
    opened: float
    analyst_key: str = ""
    unsent_bits: int = 0
    refusal: tuple[str, bool] | None = None
    ended: str | None = None
    has_expired: bool = False

    @property
    def analyst(self) -> Analyst:
        return Analyst(self.terms.analyst or "", self.analyst_key)

    def raise_if_refused(self) -> None:
        if self.refusal:
            text, is_budget = self.refusal
            raise (errors.BudgetError if is_budget else errors.PolicyError)(text)


def unusable_book(path: Path | None, fault: str) -> errors.InputError:
    return errors.InputError(
        f"The book {path} {fault}. It holds what has left this site, so no limit can be kept "
        "without it. Restore it from a backup; docs/operating.md says how to go on without one."
    )


class Book:
    """A site's accounts. Each change is stored before it counts, if the book has a path.

    Any thread may call it. Hold `lock` to act on what it says, and do no long work meanwhile.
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
        """Make its file now, and not at the first run."""
        if self._journal:
            self._journal.rewrite(self._so_far())

    def open_versions(self) -> set[tuple[str, int]]:
        """The datasets' versions for which a question or a decision may still come."""
        with self.lock:
            self._forget_old_runs()
            waiting = [account.terms for account in self.runs.values() if account.ended is None]
        return {(terms.dataset, terms.snapshot) for terms in waiting}

    def open(self, run: int, terms: Terms, analyst_key: str = "") -> None:
        with self.lock:
            self._forget_old_runs()
            opening = _opening(run, terms, time.time()) | {"analyst_key": analyst_key}
            self._enter(opening, durable=False)

    def account(self, run: int) -> Account:
        """Of a run that was known a moment ago. Another thread may have forgotten it as too old."""
        if (account := self.runs.get(run)) is None:
            raise errors.UnknownRunError(NOT_OPEN)
        return account

    def charge(self, run: int, answer: str, bits: int, *, sent_bits: int) -> None:
        """To the run, and to its dataset unless that has given this answer before."""
        drawn = {"answers": [answer], "bits": bits}
        entry: Entry = {"run": run_id(run), **drawn}
        if bits > sent_bits:
            entry["unsent_bits"] = bits - sent_bits
        with self.lock:
            terms = self.account(run).terms
            if answer not in self.datasets[terms.dataset].answers:
                versions = [run_id(terms.snapshot)]
                entry["dataset"] = {"name": terms.dataset, "versions": versions, **drawn}
            self._enter(entry, durable=True)

    def refuse(self, run: int, refusal: errors.RunError) -> None:
        said = [str(refusal), isinstance(refusal, errors.BudgetError)]
        with self.lock:
            if run in self.runs:
                self._enter({"run": run_id(run), "refusal": said}, durable=True)

    def end(self, run: int, digest: str) -> None:
        """If this entry is lost, a version is only kept for longer than it is needed."""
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
            self._journal.append(entry, self._so_far, durable=durable)
        except OSError as error:
            log.error("Cannot write the book %s: %s", self._journal.path, error)
            raise errors.RunError(
                "it cannot write its book of accounts, so it does not answer. Ask its operator to "
                "check the disk."
            ) from None

    def _apply(self, entry: Entry) -> None:
        if own := entry.get("dataset"):
            lifetime = self.datasets[own["name"]]
            _add(lifetime, own)
            lifetime.versions.update(own.get("versions", ()))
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

    def _so_far(self) -> Iterator[Entry]:
        """One entry for each dataset and each run."""
        for name, drawn in self.datasets.items():
            sets = {"answers": sorted(drawn.answers), "versions": sorted(drawn.versions)}
            yield {"dataset": {"name": name, **sets, "bits": drawn.bits}}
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


def _add(drawn: Spending, entry: Entry) -> None:
    drawn.bits += entry.get("bits", 0)
    drawn.answers.update(entry.get("answers", ()))
