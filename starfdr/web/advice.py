"""Which method the form recommends for each aim, given what a dataset's sites allow."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from starfdr_center.methods import AIMS, METHODS, Method, others_for
from starfdr_center.transport.checking import NodeStatus
from starfdr_common.base import limits


class StatedRules(NamedTuple):
    """One site's, for one dataset."""

    allowed: Sequence[str]
    levels: int | None
    is_masked: bool

    def serve(self, method: Method) -> bool:
        if self.is_masked and not method.adds_up:
            return False
        if method.by_median and self.levels and self.levels < limits.LEVELS_FOR_MEDIAN:
            return False
        return method.question.name in self.allowed


class Advice(NamedTuple):
    """The `method` to take, or empty if none is answered, and `why` if it is not the usual one."""

    method: str
    why: str = ""


USUAL = {key: Advice(aim.recommended) for key, aim in AIMS.items()}


def advice_by_dataset(nodes: Sequence[NodeStatus]) -> dict[str, dict[str, Advice]]:
    """For each aim. The empty name is for nodes that serve one file."""
    rules = defaultdict(list)
    for node in (node for node in nodes if node.healthy):
        for own in node.datasets:
            rules[own.name].append(StatedRules(own.allowed, own.levels, own.secure_sum))
        if not node.datasets:
            rules[""].append(StatedRules(node.allowed, node.max_levels, is_masked=False))
    return {name: {aim: _advice(aim, sites) for aim in AIMS} for name, sites in rules.items()}


def _advice(aim: str, sites: Sequence[StatedRules]) -> Advice:
    cohort = [site for site in sites if site.is_masked]  # A run leaves out the sites outside it.
    usual = METHODS[AIMS[aim].recommended]
    served = (m for m in [usual, *others_for(aim)] if all(s.serve(m) for s in cohort or sites))
    best = next(served, None)
    if best is usual:
        return USUAL[aim]
    cause = "This dataset gives secure sums, and its" if cohort else "Some"
    if best is None:
        return Advice("", f"{cause} sites allow no method for this.")
    return Advice(best.name, f"{cause} sites refuse {usual.name}.")
