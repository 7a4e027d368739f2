"""The rules by which a node selects among its own signed statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import NO_PLACES, Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.signed.stats.adaptive import bin_cuts
from starfdr_common.protocol import messages
from starfdr_common.protocol.rules import Rule, cuts_as_fields, cuts_in, q_value_levels
from starfdr_common.stats.bc import q_value_places
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.stats.statistics import Statistics
from starfdr_common.stats.units import bins_of, least_from
from starfdr_common.v1 import node_pb2 as pb


class SignedRule(Rule):
    """A rule that applies only to statistics whose evidence lies in their signs."""

    @classmethod
    def fits(cls, kind: DataKind) -> bool:
        return kind.has_signs


def _above(statistics: Statistics, ranks_below: Ints, sign: int) -> Ints:
    """Return the places of one sign whose magnitudes rank above the first of `ranks_below`."""
    return _from(statistics, statistics.ranked.magnitude_at(ranks_below)[0], sign)


def _from(statistics: Statistics, least: float, sign: int) -> Ints:
    """Return the places of one sign whose magnitudes are at `least` this."""
    return np.flatnonzero(statistics.values >= least if sign > 0 else statistics.values <= -least)


@dataclass(frozen=True)
class Threshold(SignedRule):
    """Select where the rescaled magnitude is at least the cut."""

    scale: Scale

    field_name = "threshold"

    def message(self) -> pb.DecideRequest:
        rule = pb.DecideRequest.Threshold(
            scale=messages.SCALES[self.scale], **cuts_as_fields(self.cuts)
        )
        return pb.DecideRequest(threshold=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.Threshold, size: int) -> Self:
        cuts = cuts_in(message)
        if not all(0 < cut < np.inf for cut in cuts.values()):
            raise ProtocolError("a threshold must be positive and finite")
        return cls(cuts, messages.name_of(messages.SCALES, message.scale))

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return _above(
            statistics, statistics.ranked.cuts(np.array([self.cuts[sign]]), self.scale), sign
        )


@dataclass(frozen=True)
class ThresholdWithQValues(Threshold):
    """A threshold that also gives q-values. `levels` ascend, and end at alpha.

    `by_level` holds a direction's threshold at each of them, or infinity where none passes.
    """

    levels: Floats
    by_level: Mapping[int, Floats]

    field_name = "graded_threshold"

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
class Level(SignedRule):
    """Select from this level up, among `levels`."""

    levels: int
    quantizer: Quantizer

    field_name = "level"

    def message(self) -> pb.DecideRequest:
        quantizer, cuts = messages.QUANTIZERS[self.quantizer], cuts_as_fields(self.cuts)
        rule = pb.DecideRequest.Level(levels=self.levels, quantizer=quantizer, **cuts)
        return pb.DecideRequest(level=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.Level, size: int) -> Self:
        q = messages.in_range(message.levels, 1, limits.LEVELS, "levels")
        cuts = cuts_in(message)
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
class FirstBin(SignedRule):
    """Select from this bin up, counting from 0."""

    bins: int

    field_name = "first_bin"

    def message(self) -> pb.DecideRequest:
        rule = pb.DecideRequest.FirstBin(bins=self.bins, **cuts_as_fields(self.cuts))
        return pb.DecideRequest(first_bin=rule)

    @classmethod
    def read(cls, message: pb.DecideRequest.FirstBin, size: int) -> Self:
        bins, cuts = messages.in_range(message.bins, 2, limits.BINS, "bins"), cuts_in(message)
        for first in cuts.values():
            messages.in_range(first, 0, bins - 1, "the first bin")
        return cls(cuts, bins)

    def select(self, statistics: Statistics, sign: int) -> Ints:
        return _above(statistics, bin_cuts(statistics.ranked, self.bins)[self.cuts[sign] :], sign)


@dataclass(frozen=True)
class UnitBins(SignedRule):
    """In each stratum, select from its own bin up. One past the last selects nothing."""

    field_name = "unit_bins"
    needs_question = "guided"  # A shared list would show the strata.

    def message(self) -> pb.DecideRequest:
        return pb.DecideRequest(unit_bins=pb.DecideRequest.UnitBins(**cuts_as_fields(self.cuts)))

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
