"""What a decision tells one node to select, and the rules that serve several kinds of data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from starfdr_common.base.arrays import NO_PLACES, Floats, Ints
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import DataKind
from starfdr_common.protocol import messages
from starfdr_common.protocol.packing import bits, pack, pack_positions, unpack, unpack_positions
from starfdr_common.stats.statistics import Statistics
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class Rule(ABC):
    """What a node selects.

    `cuts` maps each direction that has discoveries to where they start. A direction is 1, -1, or
    NO_SIGN for data without signs.
    """

    cuts: Mapping[int, Any]

    field_name: ClassVar[str]  # Its field in a DecideRequest.
    needs_question: ClassVar[str] = ""  # It may follow no other question than this.

    @classmethod
    @abstractmethod
    def fits(cls, kind: DataKind) -> bool:
        """Test whether it means something for these values. Otherwise a node refuses it."""

    @abstractmethod
    def message(self) -> pb.DecideRequest:
        """Return a decision that holds only this rule."""

    @classmethod
    @abstractmethod
    def read(cls, message: Any, size: int) -> Self:
        """Invert `message` at a node of this size. Raise ProtocolError for an invalid rule."""

    @abstractmethod
    def select(self, statistics: Statistics, sign: int) -> Ints:
        """Return the places of the discoveries in one direction, ascending."""

    def check(self, statistics: Statistics) -> None:  # noqa: B027
        """Raise ProtocolError if the rule does not fit these statistics."""

    def q_values(self, statistics: Statistics, places: Ints) -> Floats | None:
        """Return the q-values of all its discoveries, at these ascending places, if it has any."""
        return None


def cuts_as_fields(cuts: Mapping[int, Any]) -> dict[str, Any]:
    """Return the cuts under their names in a message: `greater` and `less`."""
    return {messages.DIRECTIONS[sign]: cut for sign, cut in cuts.items()}


def cuts_in(message: Any) -> dict[int, Any]:
    """Return the cuts that a message holds, by their signs."""
    return {
        s: getattr(message, name)
        for s, name in messages.DIRECTIONS.items()
        if message.HasField(name)
    }


@dataclass(frozen=True)
class Hypotheses(Rule):
    """Select these places among `size` shared hypotheses, whatever the node's own statistic."""

    size: int

    field_name = "hypotheses"

    @classmethod
    def fits(cls, kind: DataKind) -> bool:
        return kind.has_directions

    def message(self) -> pb.DecideRequest:
        sets = {}
        for sign, places in self.cuts.items():
            members, width = pack_positions(places, self.size)
            sets[sign] = pb.DecideRequest.Places(members=messages.packed(members), gap_width=width)
        return pb.DecideRequest(hypotheses=pb.DecideRequest.Hypotheses(**cuts_as_fields(sets)))

    @classmethod
    def read(cls, message: pb.DecideRequest.Hypotheses, size: int) -> Self:
        places = {
            sign: unpack_positions(messages.unpacked(chosen.members), chosen.gap_width, size)
            for sign, chosen in cuts_in(message).items()
        }
        return cls(places, size)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return np.asarray(self.cuts[sign])


@dataclass(frozen=True, kw_only=True)
class Verdict(Rule):
    """A global test's answer. The node selects nothing."""

    reject: bool
    cuts: Mapping[int, Any] = field(default_factory=dict)

    field_name = "reject"

    @classmethod
    def fits(cls, kind: DataKind) -> bool:
        return True

    def message(self) -> pb.DecideRequest:
        return pb.DecideRequest(reject=self.reject)

    @classmethod
    def read(cls, message: bool, size: int) -> Self:
        return cls(reject=message)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return NO_PLACES


def q_value_levels(given: Sequence[float]) -> Floats:
    """Return a decision's levels of q-values, after checking that they ascend within (0, 1)."""
    if not (given and all(low < high for low, high in pairwise([0, *given, 1]))):
        raise ProtocolError("the levels of q-values must ascend, between 0 and 1")
    return np.array(given)


@dataclass(frozen=True)
class HypothesesWithQValues(Hypotheses):
    """Selected hypotheses, each with a q-value. `levels` ascend, and end at alpha.

    `level_places` holds each one's place among them, in the order by id.
    """

    levels: Floats
    level_places: Ints

    field_name = "graded_hypotheses"

    def message(self) -> pb.DecideRequest:
        with_q_values = pb.DecideRequest.GradedHypotheses(
            rule=super().message().hypotheses,
            levels=self.levels.tolist(),
            grades=messages.packed(pack(self.level_places, bits(len(self.levels)))),
        )
        return pb.DecideRequest(graded_hypotheses=with_q_values)

    @classmethod
    def read(cls, message: Any, size: int) -> Self:
        rule, levels = Hypotheses.read(message.rule, size), q_value_levels(message.levels)
        found = unpack(
            messages.unpacked(message.grades), sum(map(len, rule.cuts.values())), bits(len(levels))
        )
        if found.max(initial=0) >= len(levels):
            raise ProtocolError("a q-value is none of the levels")
        return cls(rule.cuts, size, levels, found)

    def q_values(self, statistics: Statistics, places: Ints) -> Floats:
        return self.levels[self.level_places]


RULES = (Hypotheses, HypothesesWithQValues, Verdict)
