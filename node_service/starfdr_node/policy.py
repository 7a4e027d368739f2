"""The site's own rules, and what one open run has drawn so far."""

import hashlib
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from starfdr_common import limits
from starfdr_common.arrays import Ints
from starfdr_common.errors import BudgetError, InputError, PolicyError, RunError
from starfdr_common.messages import KINDS
from starfdr_common.stats.ranked import Scale
from starfdr_node.holdings import View

DEFAULT_KINDS = frozenset(KINDS) - {"raw"}

# Two thresholds this close, as bit patterns, differ by less than one part in 1,024.
_NARROW = 1 << 42
_ASKED_ONCE = frozenset({"quantize", "sample", "bin", "raw"})


@dataclass(frozen=True)
class Policy:
    """`only_run` admits one run id, which keeps other users of a machine off a temporary node."""

    kinds: frozenset[str] = DEFAULT_KINDS
    max_bits: int | None = None
    only_run: int | None = None

    @classmethod
    def of(
        cls, allow: Iterable[str] = (), deny: Iterable[str] = (), max_bits: int | None = None
    ) -> "Policy":
        """`allow` lists the kinds to answer, except that `raw` alone adds to the default."""
        allowed, denied = _kinds(allow), _kinds(deny)
        if max_bits is not None and not (isinstance(max_bits, int) and 0 <= max_bits < 2**63):
            raise InputError(f"--max-bits must be a whole number from 0 up, not {max_bits!r}.")
        kinds = (allowed if allowed - {"raw"} else allowed | DEFAULT_KINDS) - denied
        return cls(frozenset(kinds), max_bits)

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


def _kinds(given: Iterable[str]) -> set[str]:
    entries = [given] if isinstance(given, str) else given
    kinds = {kind.strip() for entry in entries for kind in entry.split(",")}
    if unknown := sorted(kinds - set(KINDS)):
        raise InputError(f"{unknown[0]!r} is no kind of question. Use one of: {', '.join(KINDS)}.")
    return kinds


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
    _keys: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def charge(self, request: bytes, bits: int, probes: tuple[Ints, Scale] | None) -> None:
        """Admit an answer of this many bits, or refuse it and every new question after it.

        A refusal can depend on the data, so a caller who could go on would learn from each one.
        """
        question = hashlib.sha256(request).digest()
        if question in self._questions:
            return
        if self._refusal:
            raise copy(self._refusal)
        try:
            self._check(bits, probes)
        except RunError as refusal:
            self._refusal = copy(refusal)  # Without the frames that it holds.
            raise
        self._questions.add(question)
        self.bits += bits

    def _check(self, bits: int, probes: tuple[Ints, Scale] | None) -> None:
        most = 1 if self.kind in _ASKED_ONCE else limits.QUESTIONS_A_RUN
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
        if probes:
            self._admit_probes(*probes)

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
