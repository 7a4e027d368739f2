"""The plan of a joint model, and the model once it is fitted."""

from collections.abc import Collection
from dataclasses import dataclass

from starfdr_common.base.arrays import Bools, Floats
from starfdr_common.base.errors import OptionError
from starfdr_common.kinds.subjects.options import SubjectsMethodOptions
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.kinds.subjects.stats.scales import OddColumn
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import BasicOptions
from starfdr_common.methods.plan import Plan


@dataclass(kw_only=True)
class SubjectsPlan(Plan, SubjectsMethodOptions):
    @classmethod
    def check_options(cls, method: Method, options: BasicOptions) -> None:
        if options.alternative not in (None, method.alternative):
            raise OptionError(f"{method.name} finds effects of both signs. Drop --alternative.")

    @property
    def settled_stops(self) -> Collection[str]:
        return ["unequal-noise"] if self.equal_noise else []


@dataclass(frozen=True, kw_only=True)
class JointModel:
    """One model of all sites' tables, whose products are `by_site`, or else only `summed`.

    For each of its `features`: the W of one draw or the mean e-value of several, whether it is
    selected, its least-squares coefficient, and the share of further draws that select it.
    `remarks` name features by the code of a warning. With `is_weighted`, each site was divided by
    its own noise. `unequal_noise` names two sites whose noise differs where it was taken as equal.
    An `odd_column` has its place among the `features`.
    """

    by_site: list[Products]
    labels: tuple[str, ...]
    features: list[str]
    statistics: Floats
    selected: Bools
    coefficients: Floats
    stability: Floats
    remarks: dict[str, list[str]]
    is_weighted: bool
    unequal_noise: list[str]
    summed: Products | None = None
    odd_column: OddColumn | None = None
