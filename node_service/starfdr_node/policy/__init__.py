"""The site's own rules for one dataset, as they are enforced."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from starfdr_common import secure
from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError
from starfdr_common.base.text import listing
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.questions import QUESTIONS
from starfdr_common.protocol.questions.base import Question, Summable
from starfdr_common.protocol.questions.quantize import BY_MEDIAN

DEFAULT_QUESTIONS = frozenset(name for name, question in QUESTIONS.items() if not question.opt_in)
OPT_IN_KINDS = " and ".join(name for name in QUESTIONS if name not in DEFAULT_QUESTIONS)
SUMMED_QUESTIONS = frozenset(name for name, kind in QUESTIONS.items() if issubclass(kind, Summable))
# The line for a site's file that allows just the questions whose totals tell of no single site.
STRONG_ALLOW = "allow = " + json.dumps(
    sorted(kind for kind in SUMMED_QUESTIONS if not QUESTIONS[kind].weakens_masks)
)
_KEEP_STRONG = f"To prevent that, write {STRONG_ALLOW}."


@dataclass(frozen=True)
class Policy:
    """`levels` is the finest grid for each row's level. For a named `dataset`, q must divide it.

    `only_run` admits one run id, which keeps other users of a machine off a temporary node.
    With the fingerprint of a `cohort`, every answer is masked. Its `twins` are the node's other
    datasets that answer from the same data.
    """

    questions: Collection[str] = DEFAULT_QUESTIONS
    max_bits: int | None = None
    levels: int | None = None
    only_run: int | None = None
    dataset: str = ""
    analysts: tuple[str, ...] | None = None
    lifetime_bits: int | None = None
    share_discoveries: bool = False
    cohort: str = ""
    twins: tuple[str, ...] = ()

    @property
    def allowed(self) -> list[str]:
        return [kind for kind in QUESTIONS if kind in self.questions]

    @property
    def is_guarded(self) -> bool:
        """Whether questions that come close to the raw values are refused."""
        return "raw" not in self.questions

    @property
    def weaknesses(self) -> list[str]:
        """Each rule under which masks may not hide the site's own answers, and what it risks."""
        found = [
            f"allows {kind!r}. The totals can then show {shown}. {_KEEP_STRONG}"
            for kind in self.allowed
            if (shown := QUESTIONS[kind].weakens_masks)
        ]
        if self.share_discoveries:
            found.append(
                "shares its discoveries unmasked. The center can draw your rows that way, and "
                "subtract them to see the other sites more closely. Tell their operators."
            )
        undone = "What the center draws there can undo the masks."
        return found + [f"{twin!r} serves the same data. {undone}" for twin in self.twins]

    def allowing(self, kind: str) -> str:
        """What its operator would write to allow a kind of question."""
        return f'"{kind}" in the dataset\'s allow' if self.dataset else f"--allow {kind}"

    def check_analyst(self, analyst: Analyst) -> None:
        if self.analysts is None or analyst.is_among(self.analysts):
            return
        closed = f"its dataset {self.dataset!r} is not open to"
        if analyst.name not in (Analyst.of_entry(entry).name for entry in self.analysts):
            who = (
                repr(analyst.name) if analyst.name else "a caller without an analyst's certificate"
            )
            raise PolicyError(
                f"{closed} {who}. Its operator names those who may ask in the dataset's analysts."
            )
        if not analyst.key:
            raise PolicyError(
                f"{closed} {analyst.name!r} without a key, which the dataset's analysts pin. This "
                "center sends none, so upgrade starfdr there."
            )
        raise PolicyError(
            f"{closed} {analyst.name!r} with the key {analyst.key}, since the dataset's analysts "
            "pin another. If you have joined anew, give its operator this fingerprint yourself."
        )

    def only_sums(self) -> PolicyError:
        said = f"its dataset {self.dataset!r} {secure.ONLY_SUMS}"
        served = [name for name, kind in secure.METHODS.items() if kind in self.questions]
        if len(served) < len(secure.METHODS):
            said += f" Of those, its operator allows {listing(served) or 'none'}."
        return PolicyError(said)

    def check_question(self, kind: str, *, by_id: bool) -> None:
        """Rows add up over sites only where they are matched by id."""
        if self.cohort and (kind not in SUMMED_QUESTIONS or QUESTIONS[kind].tells_rows != by_id):
            raise self.only_sums()
        if self.cohort and kind not in self.questions:
            # Only these would gain from the kind, and the node is not told which method asks.
            gaining = listing([name for name, asks in secure.METHODS.items() if asks == kind])
            price = ", which weakens the masks" if QUESTIONS[kind].weakens_masks else ""
            raise PolicyError(
                f"{self.only_sums()} For {gaining}, ask the operator for "
                f"{self.allowing(kind)}{price}."
            )
        if kind not in self.questions:
            ask = "for" if self.dataset else "to start the node with"
            raise PolicyError(
                f"its operator does not allow '{kind}' questions. Choose another method, or ask "
                f"the operator {ask} {self.allowing(kind)}."
            )

    def check_grid(self, question: Question[Any]) -> None:
        if self.cohort:
            self._check_summed(question)
        if question.grid is None:
            return
        count, what = question.grid
        if question == BY_MEDIAN:
            self._check_median()
        elif question.tells_rows and self.levels:
            self._check_levels(count, self.levels)
        if count > limits.GUARDED_LEVELS and self.is_guarded:
            raw = "" if self.cohort else f", or ask the operator for {self.allowing('raw')}"
            raise PolicyError(
                f"{count:,} {what} would come close to its raw values. Ask for at most "
                f"{limits.GUARDED_LEVELS:,}{raw}."
            )

    def _check_summed(self, question: Question[Any]) -> None:
        if not isinstance(question, Summable) or question == BY_MEDIAN:
            raise self.only_sums()
        if flag := question.shows_owners:
            raise PolicyError(
                f"its dataset {self.dataset!r} gives secure sums, and with {flag} the totals would "
                "show which site holds which value. Drop that flag."
            )

    def _check_median(self) -> None:
        if self.levels and self.levels < limits.LEVELS_FOR_MEDIAN:
            own = f"dataset {self.dataset!r} has levels =" if self.dataset else "--max-levels is"
            raise PolicyError(
                f"its {own} {self.levels}, and this method needs {limits.LEVELS_FOR_MEDIAN} or "
                f"more. Ask its operator to raise that, or use averaged-bc --levels {self.levels}."
            )

    def _check_levels(self, asked: int, finest: int) -> None:
        """Grids that divide the finest nest in it, so that plain answers on them tell no more."""
        if self.dataset and finest % asked:
            fitting = [str(q) for q in range(finest, 0, -1) if finest % q == 0]
            raise PolicyError(
                f"its dataset {self.dataset!r} has levels = {finest}, which {asked:,} does not "
                f"divide. Give --levels one of {listing(fitting)}."
            )
        if asked > finest:
            raise PolicyError(
                f"{asked:,} levels are more than its --max-levels. Give --levels {finest}, or less."
            )
