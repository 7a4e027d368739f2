"""The site's own rules for one dataset, as they are enforced."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError
from starfdr_common.base.text import listing
from starfdr_common.data.kind import DataKind
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, QUESTIONS, questions_about
from starfdr_common.protocol.question import Question
from starfdr_common.secure.seal import Seal

ALL = "all"


@dataclass(frozen=True)
class Policy:
    """What may leave one dataset. By default, nothing does.

    An open dataset answers its `questions`, and with `allows_all` also from a table of few rows.
    A run's number of levels must divide `levels`. A dataset that `is_offered` gives only what the
    sites need to work out a seal. One with a `seal` gives that question's masked answer, to the
    sites that have the `fingerprint`.

    A `dataset` with a name is from a config, and one without from a node's flags. `only_run` admits
    one run id, which keeps other users of a machine off a temporary node. `data_kinds` are set once
    the data is loaded, with the default first. They rule out the questions for other kinds.
    """

    questions: Collection[str] = ()
    allows_all: bool = False
    max_bits: int | None = None
    levels: int | None = None
    only_run: int | None = None
    dataset: str = ""
    analysts: tuple[str, ...] | None = None
    lifetime_bits: int | None = None
    share_discoveries: bool = False
    is_offered: bool = False
    seal: Seal | None = None
    fingerprint: str = ""
    data_kinds: tuple[DataKind, ...] = ()

    @property
    def allowed(self) -> list[str]:
        apply = set().union(*map(questions_about, self.data_kinds)) or QUESTIONS
        return [name for name in QUESTIONS if name in self.questions and name in apply]

    @property
    def is_open(self) -> bool:
        return bool(self.questions) and self.seal is None

    @property
    def is_closed(self) -> bool:
        """Whether its operator has said nothing, so that not even its size may leave."""
        return not (self.questions or self.is_offered)

    @property
    def default_question(self) -> str:
        return next(iter(self.data_kinds), registry.DEFAULT_KIND).default_question

    @property
    def subject(self) -> str:
        """What the site's own log calls it."""
        return f"The dataset {self.dataset!r}" if self.dataset else "The node's data"

    @property
    def its_dataset(self) -> str:
        """What a caller's error calls it, after the node's name."""
        return f"its dataset {self.dataset!r}" if self.dataset else "its data"

    def allowing(self, question: str) -> str:
        """Return the words with which its operator would allow this question too."""
        if not self.dataset:
            return f"a --deny without {question}" if self.allows_all else f"--allow {question}"
        listed = [name for name in PLAIN_QUESTIONS if name in (*self.questions, question)]
        return f"allow = {json.dumps([ALL] if question == ALL else listed)}"

    @property
    def lifting(self) -> str | None:
        """What would lift the limits that protect an open dataset's rows, if they apply."""
        return self.allowing(ALL) if self.is_open and not self.allows_all else None

    def _could_answer(self, question: str) -> bool:
        """Test whether the question fits its data. Its table may hold a second kind too."""
        kinds = [*self.data_kinds, *filter(None, (kind.second for kind in self.data_kinds))]
        return not kinds or any(question in questions_about(kind) for kind in kinds)

    def check_analyst(self, analyst: Analyst) -> None:
        if self.analysts is None or analyst.is_among(self.analysts):
            return
        closed = f"{self.its_dataset} is not open to"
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

    def only_its_sum(self) -> PolicyError:
        assert self.seal
        return PolicyError(
            f"{self.its_dataset} is sealed, and gives only the masked answer to {self.seal.text}."
        )

    def check_allowed(self, name: str) -> None:
        """Refuse to open a run for a question that the operator has not allowed."""
        if name in self.questions:
            return
        if name not in PLAIN_QUESTIONS:
            raise PolicyError(f"'{name}' questions are only for a sealed dataset.")
        words = self.allowing(name)
        if self.is_closed:
            words = self.allowing(name if self._could_answer(name) else self.default_question)
            to_seal = ", or allow = [] to offer it for a seal" if self.dataset else ""
            raise PolicyError(
                f"{self.its_dataset} is closed, and answers nothing until its operator allows it. "
                f"Ask the operator to add {words}{to_seal}."
            )
        if self.is_offered:
            raise PolicyError(
                f"{self.its_dataset} does not allow '{name}' questions, or any other. If it is to "
                f"be sealed, wait until every site has its seal. Otherwise ask the operator for "
                f"{words}."
            )
        ask = "Choose another method, or ask" if self.allowed else "Ask"
        raise PolicyError(
            f"its operator does not allow '{name}' questions. {ask} the operator for {words}."
        )

    def check_asked(self, question: Question[Any]) -> None:
        """Refuse a question that is not the sealed one, or is on too fine a grid."""
        if self.seal:
            sealed = self.seal.question
            if question != sealed and type(question) is not sealed.list_question:
                raise self.only_its_sum()
        elif question.grid:
            self.check_grid(question.grid)

    def check_grid(self, grid: int | Literal["median"]) -> None:
        """Refuse levels that do not nest in the finest allowed, and so would tell more."""
        if not (finest := self.levels):
            return
        its = f"{self.its_dataset} has levels =" if self.dataset else "its --max-levels is"
        if grid == "median":
            if finest < limits.LEVELS_FOR_MEDIAN:
                raise PolicyError(
                    f"{its} {finest}, and this method needs {limits.LEVELS_FOR_MEDIAN} or more. "
                    f"Ask its operator to raise that, or use averaged-bc --levels {finest}."
                )
        elif finest % grid:
            fitting = [str(q) for q in range(finest, 0, -1) if finest % q == 0]
            raise PolicyError(
                f"{its} {finest}, which {grid:,} does not divide. "
                f"Give --levels one of {listing(fitting)}."
            )
