"""A site's rules for one dataset, as they are enforced. A policy is open, sealed or barred."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError, ProtocolError
from starfdr_common.base.text import listing
from starfdr_common.data.kind import DataKind
from starfdr_common.identity.analysts import Analyst
from starfdr_common.kinds import registry
from starfdr_common.kinds.registry import PLAIN_QUESTIONS, QUESTIONS, questions_about
from starfdr_common.protocol.question import Question
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb

ALL = "all"


@dataclass(frozen=True, kw_only=True)
class Policy(ABC):
    """Who may ask one dataset, and how many bits may leave it."""

    dataset: str = ""  # Its name in a config. One that a node's flags describe has none.
    analysts: tuple[str, ...] | None = None  # None admits anyone.
    max_bits: int | None = None
    lifetime_bits: int | None = None
    # The kinds of data that its file holds, with the default first. Loading the file sets them.
    data_kinds: tuple[DataKind, ...] = ()

    @property
    @abstractmethod
    def questions(self) -> frozenset[str]:
        """The names of the questions that its operator allows."""

    @abstractmethod
    def as_served(self, request: pb.OpenRequest) -> pb.OpenRequest:
        """Return the request for which a run is opened, given the one that the center sent."""

    @abstractmethod
    def check_opening(self, request: pb.OpenRequest) -> None:
        """Raise PolicyError unless a run may be opened for a request from `as_served`."""

    @abstractmethod
    def check_asked(self, question: Question[Any]) -> None:
        """Raise PolicyError unless this question, with its parameters, may be answered."""

    @property
    def allowed(self) -> list[str]:
        """Those of the `questions` that apply to its data, in the registry's order."""
        applicable = set().union(*map(questions_about, self.data_kinds)) or QUESTIONS
        return [name for name in QUESTIONS if name in self.questions and name in applicable]

    @property
    def answers_unmasked(self) -> bool:
        """Whether it answers any question without masks."""
        return False

    @property
    def is_closed(self) -> bool:
        """Whether its operator has allowed nothing, so that not even its size may leave."""
        return not self.questions

    @property
    def cohort(self) -> str:
        """The fingerprint of the sites for which its answers are masked, or "" if they are not."""
        return ""

    @property
    def lifting(self) -> str | None:
        """What its operator would write to lift the limits that protect its rows, if they apply."""
        return None

    @property
    def subject(self) -> str:
        """What the site's own log calls it."""
        return f"The dataset {self.dataset!r}" if self.dataset else "The node's data"

    @property
    def its_dataset(self) -> str:
        """What a caller's error calls it, after the node's name."""
        return f"its dataset {self.dataset!r}" if self.dataset else "its data"

    def check_analyst(self, analyst: Analyst) -> None:
        """Raise PolicyError unless this analyst, under this key, may ask."""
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


@dataclass(frozen=True, kw_only=True)
class SealedPolicy(Policy):
    """The rules of a dataset that gives one masked sum, to the sites with the `fingerprint`."""

    seal: Seal
    fingerprint: str

    @property
    def questions(self) -> frozenset[str]:
        return frozenset([self.seal.question.name])

    @property
    def cohort(self) -> str:
        return self.fingerprint

    def as_served(self, request: pb.OpenRequest) -> pb.OpenRequest:
        """Open every run for the sealed question, whichever the center named."""
        served, question = pb.OpenRequest(), self.seal.question
        served.CopyFrom(request)
        served.question, served.by_id = question.name, question.tells_rows
        served.takes[:] = [kind.name for kind in question.takes]
        served.median_levels = served.without_method = False
        return served

    def check_opening(self, request: pb.OpenRequest) -> None:
        self.check_analyst(Analyst(request.analyst, request.analyst_key))

    def check_asked(self, question: Question[Any]) -> None:
        """Admit only the sealed sum, and the question by which a center asks for its list."""
        sealed = self.seal.question
        if question != sealed and type(question) is not sealed.list_question:
            raise self.refusal()

    def refusal(self) -> PolicyError:
        """Return the error for any request but the sealed one."""
        return PolicyError(
            f"{self.its_dataset} is sealed, and gives only the masked answer to {self.seal.text}."
        )


@dataclass(frozen=True, kw_only=True)
class BarredPolicy(Policy):
    """The rules of a dataset that a study keeps silent. `reason` completes "Its dataset"."""

    reason: str

    @property
    def questions(self) -> frozenset[str]:
        return frozenset()

    def _refusal(self) -> PolicyError:
        return PolicyError(f"{self.its_dataset} {self.reason}")

    def as_served(self, request: pb.OpenRequest) -> pb.OpenRequest:
        raise self._refusal()

    def check_opening(self, request: pb.OpenRequest) -> None:
        raise self._refusal()

    def check_asked(self, question: Question[Any]) -> None:
        raise self._refusal()


@dataclass(frozen=True, kw_only=True)
class OpenPolicy(Policy):
    """The rules of a dataset that answers, without masks, what its operator lists.

    By default that is nothing. `ALL` in `allow` also lifts the limits that protect the rows of a
    small table.
    """

    allow: tuple[str, ...] = ()
    deny: tuple[str, ...] = ()
    levels: int | None = None  # A run's number of levels must divide it.
    share_discoveries: bool = False

    @cached_property
    def questions(self) -> frozenset[str]:
        return _spelt_out(self.allow) - _spelt_out(self.deny)

    @property
    def allows_all(self) -> bool:
        return ALL in self.allow

    @property
    def answers_unmasked(self) -> bool:
        return bool(self.questions)

    @property
    def lifting(self) -> str | None:
        return self.how_to_allow(ALL) if self.questions and not self.allows_all else None

    @property
    def default_question(self) -> str:
        """The question that the default method for its data asks."""
        return next(iter(self.data_kinds), registry.DEFAULT_KIND).default_question

    def how_to_allow(self, question: str) -> str:
        """Return the flag or the key with which its operator would allow this question too."""
        if not self.dataset:
            return f"a --deny without {question}" if self.allows_all else f"--allow {question}"
        listed = [name for name in PLAIN_QUESTIONS if name in (*self.questions, question)]
        return f"allow = {json.dumps([ALL] if question == ALL else listed)}"

    def as_served(self, request: pb.OpenRequest) -> pb.OpenRequest:
        if request.question not in QUESTIONS:
            raise ProtocolError(f"its question is none of {', '.join(QUESTIONS)}")
        return request

    def check_opening(self, request: pb.OpenRequest) -> None:
        self.check_analyst(Analyst(request.analyst, request.analyst_key))
        self.check_allowed(request.question)
        if request.median_levels:
            self._check_grid("median")

    def check_asked(self, question: Question[Any]) -> None:
        if question.grid:
            self._check_grid(question.grid)

    def check_allowed(self, name: str) -> None:
        """Raise PolicyError, with the fix, unless the operator allows the question of this name."""
        if name in self.questions:
            return
        if name not in PLAIN_QUESTIONS:
            raise PolicyError(f"'{name}' questions are only for a sealed dataset.")
        fix = self.how_to_allow(name)
        if self.is_closed:
            fix = self.how_to_allow(name if self._could_answer(name) else self.default_question)
            to_seal = ", or to approve a sealed study" if self.dataset else ""
            raise PolicyError(
                f"{self.its_dataset} is closed, and answers nothing until its operator allows it. "
                f"Ask the operator to add {fix}{to_seal}."
            )
        ask = "Choose another method, or ask" if self.allowed else "Ask"
        raise PolicyError(
            f"its operator does not allow '{name}' questions. {ask} the operator for {fix}."
        )

    def _could_answer(self, question: str) -> bool:
        """Test whether the question fits its data. Its table may hold a second kind too."""
        kinds = [*self.data_kinds, *filter(None, (kind.second for kind in self.data_kinds))]
        return not kinds or any(question in questions_about(kind) for kind in kinds)

    def _check_grid(self, grid: int | Literal["median"]) -> None:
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


def _spelt_out(names: tuple[str, ...]) -> frozenset[str]:
    """Return the questions that an operator's list names, with `ALL` replaced by all of them."""
    return frozenset(PLAIN_QUESTIONS if ALL in names else names)
