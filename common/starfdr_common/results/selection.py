"""Applying the center's decision to the node's own statistics."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from starfdr_common.base.arrays import NO_PLACES, Floats, Ints, blocks
from starfdr_common.base.errors import ProtocolError
from starfdr_common.base.lazy import cached_property
from starfdr_common.data.version import View
from starfdr_common.kinds import registry
from starfdr_common.protocol import rules
from starfdr_common.results.discoveries import Discoveries
from starfdr_common.results.shared_list import serialized
from starfdr_common.v1 import node_pb2 as pb


def rule_type(request: pb.DecideRequest) -> type[rules.Rule]:
    """Return the class of a decision's rule, or the base class if it holds none."""
    return registry.RULES.get(request.WhichOneof("rule") or "", rules.Rule)


def rule_of(request: pb.DecideRequest, size: int) -> rules.Rule:
    which = request.WhichOneof("rule")
    if which is None:
        raise ProtocolError("the decision holds no rule")
    return rule_type(request).read(getattr(request, which), size)


def decision_digest(request: pb.DecideRequest) -> str:
    return hashlib.sha256(request.SerializeToString(deterministic=True)).hexdigest()


def rule_digest(request: pb.DecideRequest) -> str:
    """Return a digest that is the same for the same rule in any run."""
    which = str(request.WhichOneof("rule"))
    alone = pb.DecideRequest(**{which: getattr(request, which)})
    return hashlib.sha256(alone.SerializeToString(deterministic=True)).hexdigest()[:32]


def goes_by_id(request: pb.DecideRequest) -> bool:
    return issubclass(rule_type(request), rules.Hypotheses)


@dataclass(frozen=True)
class Selection:
    """A checked decision. The scan for its places waits until someone wants them."""

    view: View
    rule: rules.Rule

    def __post_init__(self) -> None:
        if not self.rule.fits(kind := self.view.dataset.kind.of_values):
            raise ProtocolError(f"the decision's rule is not for {kind.words}")
        self.rule.check(self.view)

    @cached_property
    def found(self) -> tuple[Ints, Ints]:
        """The discoveries' places in the view, ascending, and each one's direction, or 0."""
        by_sign = {sign: self.rule.select(self.view, sign) for sign in self.rule.cuts}
        signs = np.repeat(np.array(list(by_sign), np.int8), [len(p) for p in by_sign.values()])
        if len(by_sign) == 1:  # Already in order, and sorting would hold three more copies.
            return by_sign.popitem()[1], signs
        places = np.concatenate([NO_PLACES, *by_sign.values()])
        order = places.argsort(kind="stable")
        return places[order], signs[order]

    @cached_property
    def q_values(self) -> Floats | None:
        return self.rule.q_values(self.view, self.found[0])

    @property
    def kept_names(self) -> list[str]:
        kept = self.view.dataset.kept
        return [] if kept is None else kept.columns

    def _part(self, node: str, part: slice) -> Discoveries:
        view, places, signs = self.view, self.found[0][part], self.found[1][part]
        q_values = None if self.q_values is None else self.q_values[part]
        numbers = view.shown_at(places), signs, q_values
        return Discoveries(node, view.ids_at(places), *numbers, view.kept_at(places))

    def in_blocks(self, node: str) -> Iterator[Discoveries]:
        """Yield the discoveries block by block, so that all are never held at once."""
        return (self._part(node, block) for block in blocks(len(self.found[0])))

    def to_share(self) -> bytes:
        """Return the list for the analyst. For shared hypotheses, the site's values stay out."""
        is_own = not isinstance(self.rule, rules.Hypotheses)
        return serialized(self._part("", slice(None)), with_values=is_own)
