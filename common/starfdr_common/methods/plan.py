"""All that a method is given: a network to ask, and a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from starfdr_common.base.errors import ProtocolError, WrongMethodError
from starfdr_common.base.lazy import cached_property, pl
from starfdr_common.base.text import quoted
from starfdr_common.data.dataset import Dataset
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import Alternative, BasicOptions
from starfdr_common.methods.outcome import Outcome
from starfdr_common.options import Option, checks
from starfdr_common.protocol.messages import M, parse
from starfdr_common.protocol.question import Answer, Question, Summable, Total
from starfdr_common.results.notices import Notice
from starfdr_common.stats.bc import Side, levels_up_to
from starfdr_common.v1 import node_pb2 as pb


class AnyNetwork(Protocol):
    """What an open network and a sealed one both offer."""

    def ask_some(self, questions: Mapping[str, Question[Answer]]) -> dict[str, Answer]:
        """Put a question to each of these nodes in one round, and return the answers by name."""

    def blame(self, node: str, error: ProtocolError) -> ProtocolError:
        """Return the error for an answer that cannot be true, with the node that gave it."""


class Network(AnyNetwork, Protocol):
    """Open nodes as a method sees them. A round asks all one question, or each its own."""

    def ask(self, question: Question[Answer] | Sequence[Question[Answer]]) -> list[Answer]:
        """Return each node's answer."""

    def total(self, question: Summable[Answer, Total] | Sequence[Summable[Answer, Total]]) -> Total:
        """Return the sum of the nodes' answers."""

    @property
    def last_answers(self) -> list[Any]:
        """Those of the latest `ask` or `total`."""


class SealedNetwork(AnyNetwork, Protocol):
    """Sealed nodes as a method sees them. They answer their one `question`, under masks."""

    ids_digest: bytes  # Of the list that they share. It is known once the total is.
    held_by: int  # The fewest sites that hold an id of that list.

    @property
    def question(self) -> Any: ...

    def total(self) -> Any:
        """Return the sum of the nodes' answers."""


class ListCache(Protocol):
    """The sites' lists of rows from earlier runs, by their SHA-256, and what was made of them."""

    latest: tuple[Hashable, Any] | None
    agreed: tuple[bytes, pl.DataFrame] | None

    def get(self, digest: bytes) -> bytes | None: ...

    def put(self, data: bytes) -> None: ...


@dataclass(frozen=True)
class Participant:
    """A node in the run."""

    name: str
    position: int  # Its place in the list that the user gave.
    kind: DataKind
    info: pb.OpenResponse  # What it said as the run was opened.
    local: DatasetVersion | None = None  # Its data, if that is a file of the analyst's own.

    @property
    def size(self) -> int:
        return self.info.size

    def facts(self, message: type[M]) -> M:
        """Return what it said of its kind of data as the run was opened, as that kind's message."""
        return parse(message, self.info.facts)

    def list_facts(self, message: type[M]) -> M:
        """Return what a sealed node said of the list that the sites share."""
        return parse(message, self.info.offer.facts)


class LocalData(NamedTuple):
    """The analyst's own files as their nodes will serve them, with any agreed ids."""

    datasets: dict[str, Dataset]
    hypotheses: pl.Series | None
    notices: Sequence[Notice] = ()
    applied: Sequence[str] = ()  # The options that have had their effect, and the run must drop.
    on_progress: Callable[[str], object] = lambda line: None  # Long work gives it a line.


@dataclass(kw_only=True)
class Plan(BasicOptions):
    """The options of a run, and what follows from them for the nodes that take part.

    Each kind of data has a subclass, which inherits its options too, and overrides what differs.
    """

    alternative: Option[Alternative, Any] = Option("greater", checks.one_of(Alternative), "")
    method: Method
    nodes: Sequence[Participant]
    is_sealed: bool = False
    is_stored: bool = False  # A history will hold the result, for other analysts too.
    hypotheses: pl.Series | None = None  # The ids that the analyst has given.
    lists: ListCache
    # A long computation calls this often. It raises once the run has ended.
    checkpoint: Callable[[], object] = lambda: None

    @classmethod
    def check_options(cls, method: Method, options: Any) -> None:
        """Refuse options that do not fit the method, before any file is read."""

    @classmethod
    def prepare_local(
        cls, local: LocalData, method: Method, options: BasicOptions, *, has_remote: bool
    ) -> LocalData:
        """Fit the analyst's own files to each other, before their nodes start."""
        return local

    def check(self) -> None:
        """Refuse options that do not fit the nodes, before any is asked."""
        if not self.kind.has_directions and self.alternative != "greater":
            raise WrongMethodError(
                f"The nodes hold {self.kind.words}, whose own tests have already chosen a "
                f"direction, or both. Drop --alternative {self.alternative}."
            )

    def doubts(self, reported: list[Notice]) -> list[Notice]:
        """Return the doubts that bear on this run, given those that the nodes have reported."""
        return reported

    @property
    def settled_stops(self) -> Collection[str]:
        """The codes of the stops that follow from a flag, and so need no --accept."""
        return ()

    def completed(self, outcome: Outcome, network: Network) -> Outcome:
        """Add to a method's outcome what holds for all methods of its kind."""
        return outcome

    def parameters(self) -> dict[str, Any]:
        """Return the settings that a result records."""
        return {name: self.parameter(name) for name in self.method.parameters}

    def parameter(self, name: str) -> Any:
        value = getattr(self, name)
        return float(value) if isinstance(value, Fraction) else value

    @property
    def kind(self) -> DataKind:
        """The one whose assumption the guarantee rests on."""
        return self.nodes[0].kind

    @property
    def hold_the_same_names(self) -> bool:
        """Whether several nodes all hold the same ids, and those are more than row numbers."""
        digests = {node.info.ids_digest for node in self.nodes}
        return len(self.nodes) > 1 and len(digests) == 1 and all(digests)

    def sides_at(self, alpha: Fraction) -> list[Side]:
        """Return each direction to test, with its level. Two share alpha, by Bonferroni's rule."""
        if self.alternative != "two-sided":
            return [Side(1 if self.alternative == "greater" else -1, alpha)]
        halves = [Side(1, alpha / 2), Side(-1, alpha / 2)]
        return [Side(0, alpha)] if self.method.joins_sides else halves

    @cached_property
    def sides(self) -> list[Side]:
        return self.sides_at(self.alpha)

    @cached_property
    def fdr_levels(self) -> list[Fraction]:
        """Those at which the run must know the selection. The last is alpha."""
        return levels_up_to(self.alpha) if self.q_values else [self.alpha]

    @property
    def fewest_discoveries(self) -> int:
        """What BC needs to select anything."""
        return math.ceil(1 / self.sides[0].alpha)


def names(nodes: Iterable[Any]) -> str:
    """List some nodes' names in quotes, for a message."""
    return quoted(node.name for node in nodes)
