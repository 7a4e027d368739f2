"""What a decision tells one node to select: each rule with its message and its effect."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import NO_PLACES, Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import COMPETITION, DATA_KINDS, EFFECTS, SIGNED, DataKind
from starfdr_common.kinds.signed.stats.adaptive import bin_cuts
from starfdr_common.protocol import messages
from starfdr_common.protocol.packing import bits, pack, pack_positions, unpack, unpack_positions
from starfdr_common.stats.bc import q_value_places
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.statistics import Statistics
from starfdr_common.stats.units import bins_of, least_from
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class Rule(ABC):
    """What a node selects. `cuts` says where each direction, 1 or -1, starts, if it does."""

    cuts: Mapping[int, Any]

    # The kinds of data in which it means something. A node with another kind refuses it.
    takes: ClassVar[Collection[DataKind]] = (SIGNED, COMPETITION)

    @abstractmethod
    def message(self) -> pb.DecideRequest:
        """A decision that holds only the rule."""

    @classmethod
    @abstractmethod
    def read(cls, message: Any, size: int) -> Self:
        """From its field of the decision, at a node of this size. Raises ProtocolError."""

    @abstractmethod
    def select(self, statistics: Statistics, sign: int) -> Ints:
        """The places of one direction's discoveries, ascending."""

    def check(self, statistics: Statistics) -> None:  # noqa: B027
        """Raises ProtocolError if it does not fit this data."""

    def q_values(self, statistics: Statistics, places: Ints) -> Floats | None:
        """Those of all its discoveries, at these ascending places, if it holds any."""
        return None


def _to_fields(cuts: Mapping[int, Any]) -> dict[str, Any]:
    return {messages.DIRECTIONS[sign]: cut for sign, cut in cuts.items()}


def _from_fields(message: Any) -> dict[int, Any]:
    return {
        s: getattr(message, name)
        for s, name in messages.DIRECTIONS.items()
        if message.HasField(name)
    }


def _above(statistics: Statistics, ranks_below: Ints, sign: int) -> Ints:
    return _from(statistics, statistics.ranked.magnitude_at(ranks_below)[0], sign)


def _from(statistics: Statistics, least: float, sign: int) -> Ints:
    return np.flatnonzero(statistics.values >= least if sign > 0 else statistics.values <= -least)


@dataclass(frozen=True)
class Threshold(Rule):
    """Select where the rescaled magnitude is at least the cut."""

    scale: Scale

    def message(self) -> pb.DecideRequest:
        rule = pb.DecideRequest.Threshold(
            scale=messages.SCALES[self.scale], **_to_fields(self.cuts)
        )
        return pb.DecideRequest(threshold=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.Threshold, size: int) -> Self:
        cuts = _from_fields(message)
        if not all(0 < cut < np.inf for cut in cuts.values()):
            raise ProtocolError("a threshold must be positive and finite")
        return cls(cuts, messages.name_of(messages.SCALES, message.scale))

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return _above(
            statistics, statistics.ranked.cuts(np.array([self.cuts[sign]]), self.scale), sign
        )


@dataclass(frozen=True)
class Level(Rule):
    """Select from this level up, among `levels`."""

    levels: int
    quantizer: Quantizer

    def message(self) -> pb.DecideRequest:
        quantizer, cuts = messages.QUANTIZERS[self.quantizer], _to_fields(self.cuts)
        rule = pb.DecideRequest.Level(levels=self.levels, quantizer=quantizer, **cuts)
        return pb.DecideRequest(level=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.Level, size: int) -> Self:
        q = messages.in_range(message.levels, 1, limits.LEVELS, "levels")
        cuts = _from_fields(message)
        for level in cuts.values():
            messages.in_range(level, 1, q, "the selected level")
        return cls(cuts, q, messages.name_of(messages.QUANTIZERS, message.quantizer))

    def select(self, statistics: Statistics, sign: int) -> Ints:
        quantize = statistics.quantizing(self.levels, self.quantizer)
        parts = (
            block.start
            + np.flatnonzero(sign * quantize(statistics.values[block]) >= self.cuts[sign])
            for block in blocks(statistics.size)
        )
        return np.concatenate([NO_PLACES, *parts])


@dataclass(frozen=True)
class FirstBin(Rule):
    """Select from this bin up, counting from 0."""

    bins: int

    def message(self) -> pb.DecideRequest:
        rule = pb.DecideRequest.FirstBin(bins=self.bins, **_to_fields(self.cuts))
        return pb.DecideRequest(first_bin=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.FirstBin, size: int) -> Self:
        bins, cuts = messages.in_range(message.bins, 2, limits.BINS, "bins"), _from_fields(message)
        for first in cuts.values():
            messages.in_range(first, 0, bins - 1, "the first bin")
        return cls(cuts, bins)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return _above(statistics, bin_cuts(statistics.ranked, self.bins)[self.cuts[sign] :], sign)


@dataclass(frozen=True)
class UnitBins(Rule):
    """In each unit, select from its own bin up. One past the last selects nothing."""

    def message(self) -> pb.DecideRequest:
        return pb.DecideRequest(unit_bins=pb.DecideRequest.UnitBins(**_to_fields(self.cuts)))

    @classmethod
    def read(cls, message: pb.DecideRequest.UnitBins, size: int) -> Self:
        each = {sign: list(getattr(message, name)) for sign, name in messages.DIRECTIONS.items()}
        return cls({sign: firsts for sign, firsts in each.items() if firsts})

    def check(self, statistics: Statistics) -> None:
        for firsts in self.cuts.values():
            if len(firsts) != len(statistics.units):
                raise ProtocolError("there must be a first bin for each unit")
            messages.in_range(max(firsts), 0, bins_of(len(statistics.tags)), "the first bin")

    def select(self, statistics: Statistics, sign: int) -> Ints:
        bins = bins_of(len(statistics.tags))
        firsts = zip(statistics.units, self.cuts[sign], strict=True)
        least = np.array([least_from(unit, bins, first) for unit, first in firsts])
        places = _from(statistics, least.min(), sign)
        if not statistics.strata:
            return places
        return places[np.abs(statistics.values[places]) >= least[statistics.strata.of_rows[places]]]


@dataclass(frozen=True)
class Hypotheses(Rule):
    """Select these places among `size` shared hypotheses, whatever the node's own statistic."""

    size: int

    takes = (SIGNED, COMPETITION, EFFECTS)

    def message(self) -> pb.DecideRequest:
        sets = {}
        for sign, places in self.cuts.items():
            members, width = pack_positions(places, self.size)
            sets[sign] = pb.DecideRequest.Places(members=messages.packed(members), gap_width=width)
        return pb.DecideRequest(hypotheses=pb.DecideRequest.Hypotheses(**_to_fields(sets)))

    @classmethod
    def read(cls, message: pb.DecideRequest.Hypotheses, size: int) -> Self:
        places = {
            sign: unpack_positions(messages.unpacked(chosen.members), chosen.gap_width, size)
            for sign, chosen in _from_fields(message).items()
        }
        return cls(places, size)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return np.asarray(self.cuts[sign])


@dataclass(frozen=True, kw_only=True)
class Verdict(Rule):
    """A global test's answer. The node selects nothing."""

    reject: bool
    cuts: Mapping[int, Any] = field(default_factory=dict)

    takes = DATA_KINDS.values()

    def message(self) -> pb.DecideRequest:
        return pb.DecideRequest(reject=self.reject)

    @classmethod
    def read(cls, message: bool, size: int) -> Self:
        return cls(reject=message)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return NO_PLACES


def q_value_levels(given: Sequence[float]) -> Floats:
    if not (given and all(low < high for low, high in pairwise([0, *given, 1]))):
        raise ProtocolError("the levels of q-values must ascend, between 0 and 1")
    return np.array(given)


@dataclass(frozen=True)
class ThresholdWithQValues(Threshold):
    """A threshold that also gives q-values. `levels` ascend, and end at alpha.

    `by_level` holds a direction's threshold at each of them, or infinity where none passes.
    """

    levels: Floats
    by_level: Mapping[int, Floats]

    def message(self) -> pb.DecideRequest:
        cuts = {messages.DIRECTIONS[sign]: self.by_level[sign].tolist() for sign in self.cuts}
        rule = super().message().threshold
        with_q_values = pb.DecideRequest.GradedThreshold(
            rule=rule, levels=self.levels.tolist(), **cuts
        )
        return pb.DecideRequest(graded_threshold=with_q_values)

    @classmethod
    def read(cls, message: Any, size: int) -> Self:
        rule, levels = Threshold.read(message.rule, size), q_value_levels(message.levels)
        by_level = {
            sign: np.array(getattr(message, messages.DIRECTIONS[sign])) for sign in rule.cuts
        }
        for sign, cuts in by_level.items():
            is_whole = len(cuts) == len(levels) and cuts[-1] == rule.cuts[sign]
            if not (is_whole and (cuts[:-1] >= cuts[1:]).all()):
                raise ProtocolError("the levels' thresholds must fall to that of the rule")
        return cls(rule.cuts, rule.scale, levels, by_level)

    def q_values(self, statistics: Statistics, places: Ints) -> Floats:
        least = {
            sign: statistics.ranked.magnitude_at(statistics.ranked.cuts(cuts, self.scale))
            for sign, cuts in self.by_level.items()
        }
        return self.levels[q_value_places(statistics.values[places], least)]


@dataclass(frozen=True)
class HypothesesWithQValues(Hypotheses):
    """Selected hypotheses, each with a q-value. `levels` ascend, and end at alpha.

    `level_places` holds each one's place among them, in the order by id.
    """

    levels: Floats
    level_places: Ints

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
