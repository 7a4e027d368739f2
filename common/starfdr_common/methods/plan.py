"""All that a method is given: a network to ask, and a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from starfdr_common.base import limits
from starfdr_common.base.lazy import cached_property, pl
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.effects.stats.matching import Matching
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.kinds.signed.stats.scores import Better, landmarks
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.methods.options import (
    DEFAULT_AT_LEAST,
    DEFAULT_LEVELS,
    Alternative,
    MethodOptions,
)
from starfdr_common.options import Option, checks
from starfdr_common.protocol.question import Answer, Question, Summable, Total
from starfdr_common.stats.bc import Side, levels_up_to


class Network(Protocol):
    """The nodes as a method sees them. A round asks all one question, or each its own."""

    def ask(self, question: Question[Answer] | Sequence[Question[Answer]]) -> list[Answer]:
        """Each node's answer."""

    def total(self, question: Summable[Answer, Total] | Sequence[Summable[Answer, Total]]) -> Total:
        """The answers added up."""


@dataclass(frozen=True)
class Participant:
    """A node in the run. `position` is its place in the list that the user gave.

    `tags` stand for the names of its strata, in a run that asks about them.
    """

    name: str
    position: int
    kind: DataKind
    knockoffs: int
    better: Better
    labelled: bool
    size: int = 0
    tags: Sequence[int] = ()
    has_table: bool = False


@dataclass(frozen=True)
class Study:
    """What the nodes have said of their effects, before any value. All go by the order of names.

    The result may show the `shown` nodes' own values of the discoveries, and the `local` nodes'
    of every row.
    """

    surveys: dict[str, Survey]
    matching: Matching
    shown: Collection[str]
    local: Collection[str]
    has_shrunken_effects: bool = False


@dataclass(kw_only=True)
class Plan(MethodOptions):
    """The options of a run, and what follows from them for the nodes that take part.

    With `joins_sides`, the method tests both directions in one. With `by_id`, all nodes test the
    same hypotheses. `study` is set where they hold effects. For a masked sum, there is instead
    the agreed list of effects as `listed`, or the names of the tables' `columns`.

    A long computation calls `checkpoint` often, which raises once the run has ended.
    """

    alternative: Option[Alternative, Any] = Option("greater", checks.one_of(Alternative), "")
    nodes: Sequence[Participant]
    by_id: bool = False
    joins_sides: bool = False
    is_sealed: bool = False
    study: Study | None = None
    listed: pl.DataFrame | None = None
    columns: Products | None = None
    checkpoint: Callable[[], object] = lambda: None

    @cached_property
    def knockoffs(self) -> int:
        """The smallest M. Their mean would not keep the guarantee."""
        return min(node.knockoffs for node in self.nodes)

    @property
    def kind(self) -> DataKind:
        """The one whose assumption the guarantee rests on."""
        return min(self.nodes, key=lambda node: node.knockoffs).kind

    def sides_at(self, alpha: Fraction) -> list[Side]:
        """Two-sided is Bonferroni, unless the method joins the sides.

        With M knockoffs the rule is (1 + V) / (M R) <= alpha, which is BC at the level M alpha.
        """
        if self.alternative == "two-sided":
            halves = [Side(1, alpha / 2), Side(-1, alpha / 2)]
            return [Side(0, alpha)] if self.joins_sides else halves
        return [Side(1 if self.alternative == "greater" else -1, alpha * self.knockoffs)]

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

    @property
    def replications(self) -> int:
        return self.at_least or DEFAULT_AT_LEAST

    @cached_property
    def qs(self) -> list[int]:
        """Each node's number of levels."""
        return [self.levels.of(node.name, node.position) or DEFAULT_LEVELS for node in self.nodes]

    @cached_property
    def ks(self) -> list[int]:
        """Each node's levels of a p-value. By default all of Simes' critical values are levels."""
        lossless = min(len(self.nodes) * self.sides[0].alpha.denominator, limits.P_LEVELS)
        return [self.p_levels.of(node.name, node.position) or lossless for node in self.nodes]

    @property
    def landmarks(self) -> list[float]:
        """Where a search should look first, if the magnitudes stand for scores."""
        better = {node.better for node in self.nodes} - {None}
        return landmarks("lower" in better).tolist() if better and self.scale == "none" else []
