"""The plan of a run on signed statistics, with the checks and warnings of all its methods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError, WrongMethodError
from starfdr_common.base.lazy import cached_property
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.signed import COMPETITION, SIGNED
from starfdr_common.kinds.signed.details import Scores, SignedDetails
from starfdr_common.kinds.signed.messages_pb2 import BETTER_LOWER, Facts
from starfdr_common.kinds.signed.methods import alignment, comparison
from starfdr_common.kinds.signed.options import SignedMethodOptions
from starfdr_common.kinds.signed.questions.bins import Bin
from starfdr_common.kinds.signed.questions.quantize import Quantize
from starfdr_common.kinds.signed.stats.scores import landmarks
from starfdr_common.kinds.subjects import signed_runs
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import DEFAULT_AT_LEAST, DEFAULT_LEVELS, BasicOptions
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import LocalData, Network, Plan, names
from starfdr_common.results.notices import Notice
from starfdr_common.stats.bc import Side
from starfdr_common.stats.units import bins_of


@dataclass(kw_only=True)
class SignedPlan(Plan, SignedMethodOptions):
    @classmethod
    def check_options(cls, method: Method, options: SignedMethodOptions) -> None:
        if method.question is Bin and options.samples > limits.BINS:
            raise OptionError(f"--samples may be at most {limits.BINS:,} for {method.name}.")

    @classmethod
    def prepare_local(
        cls, local: LocalData, method: Method, options: BasicOptions, *, has_remote: bool
    ) -> LocalData:
        if not method.by_id:
            return local
        return alignment.prepared(local, options.held_by, has_remote=has_remote)

    def check(self) -> None:
        if self.alternative == "greater":
            return
        signed_runs.refuse_direction(self)
        if one_sided := [n for n in self.nodes if n.facts(Facts).labelled or n.kind is COMPETITION]:
            raise WrongMethodError(
                f"At {names(one_sided)} a negative statistic means that a decoy or knockoff won, "
                f"so only greater can be tested. Drop --alternative {self.alternative}. If small "
                "scores are the good ones, read the file with --lower-is-better."
            )

    def doubts(self, reported: list[Notice]) -> list[Notice]:
        return [*signed_runs.doubts(self), *comparison.doubts_at_opening(self.nodes, reported)]

    def completed(self, outcome: Outcome, network: Network) -> Outcome:
        outcome_name, adjusted_for = signed_runs.local_model(self)
        details = SignedDetails(
            knockoffs=self.knockoffs,
            scores=self.scores,
            outcome=outcome_name,
            adjusted_for=adjusted_for,
        )
        doubts = outcome.doubts
        if self.method.by_id and self.method.question is Quantize and not self.is_sealed:
            doubts = [*comparison.opposed_levels(self.nodes, network.last_answers), *doubts]
        notices = [*self._notices(), *outcome.notices]
        outcome = replace(outcome, details=details, doubts=doubts, notices=notices)
        return signed_runs.qualified(outcome, self)

    def _notices(self) -> Iterator[Notice]:
        count = len(self.nodes)
        if "p_levels" in self.method.parameters:
            pairs = zip(self.nodes, self.ks, strict=True)
            if coarse := [node.name for node, k in pairs if k * self.sides[0].alpha < count]:
                yield Notice("coarse-p-levels", coarse, {"enough": count * self.fewest_discoveries})
        if (most := max(node.facts(Facts).knockoffs for node in self.nodes)) > self.knockoffs:
            yield Notice("unequal-knockoffs", facts={"fewest": self.knockoffs, "most": most})
        lower = [node.name for node in self.nodes if node.facts(Facts).better == BETTER_LOWER]
        if 0 < len(lower) < count:
            yield Notice("mixed-scores", lower)
        if self.method.setting == "I" and self.hold_the_same_names:
            if all(node.facts(Facts).own_knockoffs for node in self.nodes):
                yield Notice("same-features")
            elif all(node.kind is SIGNED for node in self.nodes):
                yield Notice("same-ids")
        if self.sides[0].sign == 0:
            yield Notice("independent-nodes")

    def parameter(self, name: str) -> Any:
        """Return a setting, or each node's where they differ."""
        by_node = {
            "levels": self.qs,
            "p_levels": self.ks,
            "bins": [bins_of(len(node.info.strata)) for node in self.nodes],
            "strata": [max(len(node.info.strata), 1) for node in self.nodes],
        }
        if each := by_node.get(name):
            by_name = {node.name: value for node, value in zip(self.nodes, each, strict=True)}
            return each[0] if len(set(each)) == 1 else by_name
        return self.replications if name == "at_least" else super().parameter(name)

    @cached_property
    def knockoffs(self) -> int:
        """The smallest M. Their mean would not keep the guarantee."""
        return max(min(node.facts(Facts).knockoffs for node in self.nodes), 1)

    @property
    def kind(self) -> DataKind:
        return COMPETITION if self.knockoffs > 1 else SIGNED

    def sides_at(self, alpha: Fraction) -> list[Side]:
        """Return each side with its level.

        With M knockoffs the rule is (1 + V) / (M R) <= alpha, which is BC at M alpha.
        """
        return super().sides_at(alpha * self.knockoffs)

    @cached_property
    def scores(self) -> Scores | None:
        """What the run's thresholds are to be shown as, if the magnitudes stand for scores."""
        infos = [node.facts(Facts) for node in self.nodes]
        if all(info.better == BETTER_LOWER for info in infos):
            return "lower" if all(info.labelled for info in infos) else "-log10"
        return "higher" if any(info.better for info in infos) else None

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
        is_lower = any(node.facts(Facts).better == BETTER_LOWER for node in self.nodes)
        return landmarks(is_lower).tolist() if self.scores and self.scale == "none" else []

    @property
    def replications(self) -> int:
        return self.at_least or DEFAULT_AT_LEAST
