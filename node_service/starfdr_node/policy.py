"""The site's own rules, and what one open run has drawn so far."""

import hashlib
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starfdr_common import checks, limits
from starfdr_common.arrays import NO_PLACES, Ints
from starfdr_common.errors import BudgetError, InputError, PolicyError, RunError
from starfdr_common.options import Option, Options, Panel, Plain
from starfdr_common.questions import QUESTIONS
from starfdr_common.questions.base import Question
from starfdr_common.questions.probe import Probe
from starfdr_common.stats.ranked import Scale
from starfdr_node.holdings import View

DEFAULT_KINDS = frozenset(name for name, question in QUESTIONS.items() if not question.opt_in)

# Two thresholds this close, as bit patterns, differ by less than one part in 1,024.
_NARROW = 1 << 42


def _kinds(given: Any, flag: str) -> tuple[str, ...]:
    kinds = tuple(kind.strip() for entry in checks.texts(given, flag) for kind in entry.split(","))
    if unknown := sorted(set(kinds) - set(QUESTIONS)):
        raise InputError(
            f"{unknown[0]!r} is no kind of question. Use one of: {', '.join(QUESTIONS)}."
        )
    return kinds


@dataclass(kw_only=True)
class SiteRules(Options):
    allow: Option[checks.Texts, tuple[str, ...]] = Option(
        (),
        _kinds,
        f"Answer only these: {', '.join(QUESTIONS)}. raw alone adds to the rest.",
        "KIND",
        Panel.RULES,
        repeats=True,
    )
    deny: Option[checks.Texts, tuple[str, ...]] = Option(
        (), _kinds, "Refuse these kinds of question.", "KIND", Panel.RULES, repeats=True
    )
    max_bits: Plain[int | None] = Option(
        None, checks.whole(0, 2**63 - 1), "The most that one run may draw.", "B", Panel.RULES
    )

    def policy(self) -> "Policy":
        narrows = not DEFAULT_KINDS.isdisjoint(self.allow)
        allowed = set(self.allow) if narrows else DEFAULT_KINDS.union(self.allow)
        return Policy(allowed - set(self.deny), self.max_bits)


@dataclass(frozen=True)
class Policy:
    """`only_run` admits one run id, which keeps other users of a machine off a temporary node."""

    kinds: Collection[str] = DEFAULT_KINDS
    max_bits: int | None = None
    only_run: int | None = None

    def check_kind(self, kind: str) -> None:
        if kind not in self.kinds:
            raise PolicyError(
                f"its operator does not allow '{kind}' questions. Choose another method, or ask "
                f"the operator to start the node with --allow {kind}."
            )

    def check_grid(self, count: int, what: str) -> None:
        if count > limits.GUARDED_LEVELS and "raw" not in self.kinds:
            raise PolicyError(
                f"{count:,} {what} would come close to its raw values. Ask for at most "
                f"{limits.GUARDED_LEVELS:,}, or ask the operator for --allow raw."
            )


@dataclass
class OpenRun:
    """One run's account at the node. A repeated question tells nothing new and costs nothing."""

    policy: Policy
    kind: str
    view: View
    expires: float
    budget_bits: int | None
    bits: int = 0
    _questions: set[bytes] = field(default_factory=set)
    _refusal: RunError | None = None
    _probes: int = 0
    _scale: Scale | None = None
    _keys: Ints = field(default_factory=lambda: NO_PLACES)

    def charge(self, request: bytes, question: Question[Any], bits: int) -> None:
        """Admit an answer of this many bits, or refuse it and every new question after it.

        The guard on probes refuses only where a narrow gap holds a value. A caller who could go
        on asking would thus find the values from the refusals alone.
        """
        digest = hashlib.sha256(request).digest()
        if digest in self._questions:
            return
        if self._refusal:
            raise copy(self._refusal)
        try:
            self._check(question, bits)
        except RunError as refusal:
            self._refusal = copy(refusal)  # Without the frames that it holds.
            raise
        self._questions.add(digest)
        self.bits += bits

    def _check(self, question: Question[Any], bits: int) -> None:
        most = 1 if question.asked_once else limits.QUESTIONS_A_RUN
        if len(self._questions) >= most:
            raise PolicyError(
                f"one run may ask it at most {most:,} different '{self.kind}' questions."
            )
        caps = {"its --max-bits": self.policy.max_bits, "--budget-bits": self.budget_bits}
        for flag, cap in caps.items():
            if cap is not None and self.bits + bits > cap:
                raise BudgetError(
                    f"its next answer would take the run past {flag} {cap:,}. "
                    "Raise that, or choose a cheaper method."
                )
        if isinstance(question, Probe):
            self._admit_probes(question.keys, question.scale)

    def _admit_probes(self, keys: Ints, scale: Scale) -> None:
        if self._scale not in (None, scale):
            raise PolicyError("all probes of one run must use the same scale.")
        if self._probes + len(keys) > limits.PROBES_A_RUN:
            raise PolicyError(f"one run may send it at most {limits.PROBES_A_RUN:,} probes.")
        if "raw" not in self.policy.kinds:
            known = np.concatenate([self._keys, keys])
            known.sort()
            if len(known) > limits.GUARDED_PROBES or self._pins_too_many(known, scale):
                raise PolicyError(
                    "more probes would come close to its raw values. This happens when the FDP "
                    "estimate stays near alpha over a long range. Use sampled-bc or adaptive-bc, "
                    "or ask the operator for --allow raw."
                )
            self._keys = known
        self._scale = scale
        self._probes += len(keys)

    def _pins_too_many(self, keys: Ints, scale: Scale) -> bool:
        """Whether too many narrow gaps between thresholds hold a value, which they then reveal."""
        if scale == "rank":
            return False
        narrow = keys[1:] - keys[:-1] < _NARROW
        allowed = max(limits.GUARDED_NARROW_CELLS, self.view.distinct_magnitudes // 10)
        if np.count_nonzero(narrow) <= allowed:
            return False
        cuts = self.view.ranked.cuts(keys.view(np.float64), scale)
        return int(np.count_nonzero(narrow & (cuts[1:] > cuts[:-1]))) > allowed
