"""The site's own rules for one dataset, as they are enforced."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from starfdr_common.base import limits
from starfdr_common.base.errors import OnlySumsError, PolicyError
from starfdr_common.base.text import listing
from starfdr_common.identity.analysts import Analyst
from starfdr_common.protocol.kinds import EFFECTS, DataKind
from starfdr_common.protocol.questions import (
    ALLOWABLE,
    BY_RPC,
    DEFAULT_QUESTIONS,
    PLAIN_QUESTIONS,
    QUESTIONS,
    questions_about,
)
from starfdr_common.protocol.questions.base import Question, Summable
from starfdr_common.protocol.questions.cross_products import ProductSums
from starfdr_common.protocol.questions.effect_sums import EffectsSums
from starfdr_common.protocol.questions.effects import EffectsList
from starfdr_common.protocol.questions.quantize import BY_MEDIAN, Quantize
from starfdr_common.protocol.seal import Seal
from starfdr_common.stats.fixed_point import SCALE
from starfdr_node.reading.options import ReadOptions

SUMMED_QUESTIONS = frozenset(one.name for one in BY_RPC.values() if issubclass(one, Summable))
# The line for a site's config that allows just the questions whose totals tell of no single site.
STRONG_ALLOW = "allow = " + json.dumps(
    sorted(one for one in SUMMED_QUESTIONS & DEFAULT_QUESTIONS if not QUESTIONS[one].weakens_masks)
)
_KEEP_STRONG = f"To prevent that, write {STRONG_ALLOW}."


class Spelling(NamedTuple):
    """How an operator writes the site's rules, for the messages that name one."""

    allow: str
    max_bits: str
    levels: str


AS_FLAGS = Spelling("--allow {}", "--max-bits", "--max-levels is {levels}")
AS_KEYS = Spelling(
    '"{}" in the dataset\'s allow', "max_bits", "dataset {dataset!r} has levels = {levels}"
)


@dataclass(frozen=True)
class Policy:
    """What may leave one dataset.

    `levels` is the finest grid for each row's level, and with `grids_nest`, q must divide it.
    With `has_lifetime`, the book adds up its answers over all runs. `only_run` admits one run id,
    which keeps other users of a machine off a temporary node. With the fingerprint of a `cohort`,
    every answer is masked, and with a `seal` too, there is only that one question. Its `twins` are
    the node's other datasets with the same data.
    `data_kind` is set once the data is loaded. It rules out the questions for other kinds.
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
    seal: Seal | None = None
    twins: tuple[str, ...] = ()
    grids_nest: bool = False
    has_lifetime: bool = False
    spelling: Spelling = AS_FLAGS
    data_kind: DataKind | None = None

    @property
    def allowed(self) -> list[str]:
        apply = questions_about(self.data_kind) if self.data_kind else QUESTIONS
        return [name for name in QUESTIONS if name in self.questions and name in apply]

    def fitted(self, reading: ReadOptions) -> ReadOptions:
        """A site that allows `effects` means a table of effects to be served as such."""
        return (
            reading.expecting(EFFECTS) if questions_about(EFFECTS) & {*self.questions} else reading
        )

    @property
    def offers_to_seal(self) -> bool:
        """Whether it gives what the sites need to work out a seal."""
        return self.has_lifetime and (self.seal is not None or not (self.cohort or self.questions))

    @property
    def weaknesses(self) -> list[str]:
        """Each rule under which masks may not hide the site's own answers, and what it risks."""
        if self.seal:
            return []
        found = [
            f"allows {name!r}. The totals can then show {shown}. {_KEEP_STRONG}"
            for name in self.allowed
            if (shown := QUESTIONS[name].weakens_masks)
        ]
        if self.share_discoveries:
            found.append(
                "shares its discoveries unmasked. The center can draw your rows that way, and "
                "subtract them to see the other sites more closely. Tell their operators."
            )
        undone = "What the center draws there can undo the masks."
        return found + [f"{twin!r} serves the same data. {undone}" for twin in self.twins]

    def allowing(self, question: str) -> str:
        """What its operator would write to allow a question."""
        return self.spelling.allow.format(question)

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
        raise PolicyError(
            f"{closed} {analyst.name!r} with the key {analyst.key}, since the dataset's analysts "
            "pin another. If you have joined anew, give its operator this fingerprint yourself."
        )

    def only_sums(self, advice: str = "") -> OnlySumsError:
        """The center adds which methods these questions serve."""
        allowed = listing(list(map(repr, self.allowed))) or "none"
        if self.seal:
            return OnlySumsError(
                f"its dataset {self.dataset!r} is sealed, and gives only the masked answer to "
                f"{self.seal.text}."
            )
        return OnlySumsError(
            f"its dataset {self.dataset!r} gives only secure sums. Of the questions that add up, "
            f"its operator allows {allowed}.{advice}"
        )

    def check_question(self, name: str, *, by_id: bool) -> None:
        """Rows add up over sites only where they are matched by id."""
        if self.cohort and (name not in SUMMED_QUESTIONS or QUESTIONS[name].tells_rows != by_id):
            raise self.only_sums()
        if self.cohort and not self.seal and name not in ALLOWABLE:
            raise self.only_sums()
        if self.cohort and name not in self.questions:
            price = ", which weakens the masks" if QUESTIONS[name].weakens_masks else ""
            raise self.only_sums(f" For sums of {name!r}, ask for {self.allowing(name)}{price}.")
        if not self.cohort and name not in PLAIN_QUESTIONS:
            raise PolicyError(f"'{name}' questions are only for a dataset with a cohort or a seal.")
        if self.offers_to_seal and not self.seal:
            raise PolicyError(
                f"its dataset {self.dataset!r} does not allow '{name}' questions, or any other. If "
                "it is to be sealed, wait until every site has its seal. Otherwise ask the "
                f"operator for {self.allowing(name)}."
            )
        if name not in self.questions:
            kind = self.data_kind
            has_no_other = kind and questions_about(kind).intersection(PLAIN_QUESTIONS) == {name}
            raise PolicyError(
                f"its operator does not allow '{name}' questions. "
                f"{'Ask' if has_no_other else 'Choose another method, or ask'} the operator for "
                f"{self.allowing(name)}."
            )

    def check_grid(self, question: Question[Any]) -> None:
        if self.cohort:
            self._check_summed(question)
        if question == BY_MEDIAN:
            self._check_median()
        elif isinstance(question, Quantize) and self.levels:
            self._check_levels(question.levels, self.levels)

    def _check_summed(self, question: Question[Any]) -> None:
        if isinstance(question, EffectsList):  # Under masks it gives the agreed list.
            return
        if not isinstance(question, Summable) or question == BY_MEDIAN:
            raise self.only_sums()
        if self.seal and question != self.seal.question:
            raise self.only_sums()
        is_rescaled = isinstance(question, EffectsSums | ProductSums) and question.scale != SCALE
        if is_rescaled and not self.seal:  # Sums at several scales would show each site's rounding.
            raise self.only_sums()
        if flag := question.shows_owners:
            raise PolicyError(
                f"its dataset {self.dataset!r} gives secure sums, and with {flag} the totals would "
                "show which site holds which value. Drop that flag."
            )

    @property
    def _finest(self) -> str:
        return self.spelling.levels.format(dataset=self.dataset, levels=self.levels)

    def _check_median(self) -> None:
        if self.levels and self.levels < limits.LEVELS_FOR_MEDIAN:
            raise PolicyError(
                f"its {self._finest}, and this method needs {limits.LEVELS_FOR_MEDIAN} or "
                f"more. Ask its operator to raise that, or use averaged-bc --levels {self.levels}."
            )

    def _check_levels(self, asked: int, finest: int) -> None:
        """Grids that divide the finest nest in it, so that plain answers on them tell no more."""
        if self.grids_nest and finest % asked:
            fitting = [str(q) for q in range(finest, 0, -1) if finest % q == 0]
            raise PolicyError(
                f"its {self._finest}, which {asked:,} does not divide. "
                f"Give --levels one of {listing(fitting)}."
            )
        if asked > finest:
            raise PolicyError(
                f"{asked:,} levels are more than its --max-levels. Give --levels {finest}, or less."
            )
