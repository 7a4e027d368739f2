"""Applying the center's decision to the node's own statistics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from starfdr_common import limits
from starfdr_common.arrays import Ints, blocks
from starfdr_common.discoveries import Row
from starfdr_common.errors import ProtocolError
from starfdr_common.messages import DIRECTIONS, QUANTIZERS, SCALES, name_of, unpacked
from starfdr_common.packing import unpack_positions
from starfdr_common.stats.adaptive import bin_cuts
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.answers import in_range
from starfdr_node.holdings import View

_NONE = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Selection:
    """A checked decision. The scan for its places waits until someone wants them."""

    view: View
    finders: dict[int, Callable[[], Ints]]

    @cached_property
    def found(self) -> tuple[Ints, Ints]:
        """The discoveries' places in the view, ascending, and each one's direction (1 or -1)."""
        by_sign = {sign: find() for sign, find in self.finders.items()}
        signs = np.repeat(np.array(list(by_sign), np.int8), [len(p) for p in by_sign.values()])
        if len(by_sign) == 1:  # Already in order, and sorting would hold three more copies.
            return by_sign.popitem()[1], signs
        places = np.concatenate([_NONE, *by_sign.values()])
        order = places.argsort(kind="stable")
        return places[order], signs[order]

    @property
    def kept_names(self) -> list[str]:
        kept = self.view.dataset.kept
        return [] if kept is None else kept.columns

    def rows(self, node: str) -> Iterator[Row]:
        places, signs = self.found
        for block in blocks(len(places)):
            own = places[block]
            ids, values = self.view.ids_at(own), self.view.shown_at(own).tolist()
            directions = (DIRECTIONS[sign] for sign in signs[block].tolist())
            kept = self.view.kept_at(own).values()
            yield from zip([node] * len(own), ids, values, directions, *kept, strict=True)


def select(view: View, request: pb.DecideRequest) -> Selection:
    which = request.WhichOneof("rule")
    if which is None:
        raise ProtocolError("the decision holds no rule")
    if which == "reject":
        return Selection(view, {})
    rule = getattr(request, which)
    finders = {
        sign: _FINDERS[which](view, rule, getattr(rule, direction), sign)
        for sign, direction in DIRECTIONS.items()
        if rule.HasField(direction)
    }
    return Selection(view, finders)


def _above_cut(view: View, cuts: Ints, sign: int) -> Callable[[], Ints]:
    least = view.ranked.magnitude_at(cuts)[0]
    return lambda: np.flatnonzero(view.values >= least if sign > 0 else view.values <= -least)


def _by_threshold(
    view: View, rule: pb.DecideRequest.Threshold, threshold: float, sign: int
) -> Callable[[], Ints]:
    if not 0 < threshold < np.inf:
        raise ProtocolError("a threshold must be positive and finite")
    cuts = view.ranked.cuts(np.array([threshold]), name_of(SCALES, rule.scale))
    return _above_cut(view, cuts, sign)


def _by_level(
    view: View, rule: pb.DecideRequest.Level, level: int, sign: int
) -> Callable[[], Ints]:
    q = in_range(rule.levels, 1, limits.LEVELS, "levels")
    in_range(level, 1, q, "the selected level")
    quantize = view.quantizing(q, name_of(QUANTIZERS, rule.quantizer))

    def find() -> Ints:
        parts = (
            block.start + np.flatnonzero(sign * quantize(view.values[block]) >= level)
            for block in blocks(len(view.values))
        )
        return np.concatenate([_NONE, *parts])

    return find


def _by_bin(
    view: View, rule: pb.DecideRequest.FirstBin, first: int, sign: int
) -> Callable[[], Ints]:
    bins = in_range(rule.bins, 2, limits.BINS, "bins")
    in_range(first, 0, bins - 1, "the first bin")
    return _above_cut(view, bin_cuts(view.ranked, bins)[first:], sign)


def _by_place(
    view: View, rule: pb.DecideRequest.Hypotheses, chosen: pb.DecideRequest.Places, sign: int
) -> Callable[[], Ints]:
    places = unpack_positions(unpacked(chosen.members), chosen.gap_width, len(view.values))
    return lambda: places


_FINDERS: dict[str, Callable[[View, Any, Any, int], Callable[[], Ints]]] = {
    "threshold": _by_threshold,
    "level": _by_level,
    "first_bin": _by_bin,
    "hypotheses": _by_place,
}
