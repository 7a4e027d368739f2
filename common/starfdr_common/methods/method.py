"""How a kind of data declares a method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from starfdr_common.data.kind import DataKind
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.options import Alternative
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.sums import SumQuestion

if TYPE_CHECKING:
    from starfdr_common.methods.approvals import Approvals, Comparison
    from starfdr_common.methods.outcome import Outcome
    from starfdr_common.methods.plan import Network, Plan, SealedNetwork


class FromSum(NamedTuple):
    """How a method decides from the one sum that a seal gives.

    Any `description` takes the place of the method's own. `compare` checks the sites' approvals
    against each other, given the sum.
    """

    question: type[SumQuestion[Any]]
    decide: Callable[[SealedNetwork, Any], Outcome]
    description: str = ""
    compare: Callable[[Any, Approvals], Comparison] | None = None


@dataclass(frozen=True)
class Method:
    """One way to an answer. `aim` is a key of AIMS, and a result records its `parameters`.

    `description` completes "The method ..." in a report's methods paragraph.
    """

    name: str
    aim: str
    cost_class: str
    question: type[Question[Any]]
    parameters: tuple[str, ...]
    decide: Callable[[Network, Any], Outcome]  # It is given an instance of `plan`.
    description: str
    takes: tuple[DataKind, ...]  # The kinds of data for which it is valid.
    plan: type[Plan]
    from_sum: FromSum | None = None
    gives_q_values: bool = False  # Its decision also holds the selection at each lower alpha.
    by_median: bool = False  # It asks for median levels.
    joins_sides: bool = False  # It tests both directions in one.
    takes_dependent_sites: bool = False  # Unless the sides are joined.
    builds_on_bc: bool = False  # A report then credits Barber and Candès.
    alternative: Alternative = "greater"  # Unless the run names one.
    names_hypotheses: bool = False  # The answers name them, so the nodes need no agreed order.
    is_rarely_tuned: bool = False  # A form keeps its parameters out of the way.
    needs_open_sites: tuple[str, ...] = ()  # The parameters that a seal's sum cannot serve.
    rows_in: str | None = None  # Its discoveries' statistic, if it stops on something else.

    @property
    def setting(self) -> str:
        return AIMS[self.aim].setting

    @property
    def by_id(self) -> bool:
        """Whether it matches the nodes' hypotheses by id."""
        return self.setting == "III" and not self.names_hypotheses
