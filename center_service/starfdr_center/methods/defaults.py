"""Which methods a site's rules serve, and which one a run takes if it names none."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from starfdr_center.methods import METHODS, others_for, sealed_for
from starfdr_common.base import limits
from starfdr_common.data.kind import DataKind
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import DEFAULT_LEVELS


class StatedRules(NamedTuple):
    """The rules that a site states for one dataset. A sealed one allows exactly one question."""

    kind: DataKind
    allowed: Sequence[str]
    levels: int | None = None
    is_sealed: bool = False

    def fit(self, method: Method) -> bool:
        """Test whether the method takes this data, or the second kind that its table holds."""
        second = self.kind.second
        if second and second in method.takes and second.default_question in self.allowed:
            return True
        return self.kind.serves(method.takes)

    def serve(self, method: Method) -> bool:
        """Test whether the method suits the data, and the rules allow its question."""
        if self.is_sealed:
            return method in sealed_for(self.allowed[0], [self.kind])
        if method.by_median and self.levels and self.levels < limits.LEVELS_FOR_MEDIAN:
            return False
        return self.fit(method) and method.question.name in self.allowed


def by_preference(aim: str) -> list[Method]:
    """Return the methods for one aim: the recommended first, and last any that sends raw values."""
    methods = [METHODS[AIMS[aim].recommended], *others_for(aim)]
    return sorted(methods, key=lambda method: method.cost_class == "raw")


def levels_for(sites: Collection[StatedRules]) -> int:
    """Return the most quantization levels, up to the default, that every site allows."""
    divisor = math.gcd(*(site.levels or 0 for site in sites))
    return max(levels for levels in range(1, DEFAULT_LEVELS + 1) if divisor % levels == 0)


def defaults_for(sites: Collection[StatedRules]) -> list[Method]:
    """Return the methods that all sites serve, from the best default to the last resort.

    The usual method for their data comes first, then those that find each site's own discoveries,
    and then the global tests. The others need shared hypotheses, and so must be named.
    """
    usual = {site.kind.default_method for site in sites}
    if len(usual) != 1:
        return []
    ranked = [METHODS[usual.pop()]]
    for aim in ("I", "II"):
        ranked += by_preference(aim)
    return [method for method in ranked if all(site.serve(method) for site in sites)]
