"""The flags of `starfdr propose` that set a sum's parameters. Each kind adds its own."""

from dataclasses import dataclass

from starfdr_common.base import limits
from starfdr_common.options import Option, Options, Plain, checks
from starfdr_common.options.panels import Panel
from starfdr_common.stats import fixed_point

THE_SUM = Panel("The sum (docs/studies.md)")


@dataclass(kw_only=True)
class SealKeyOptions(Options):
    # fmt: off
    held_by: Plain[int | None] = Option(None, checks.whole(*limits.COHORT),
        "Take the ids that K sites or more hold, and not only those that all hold.", "K", THE_SUM)
    scale: Plain[int | None] = Option(None, checks.whole(*fixed_point.SCALES),
        "For effects and raw tables, the sum's binary digits after the point; by default what "
        "fits all sites.", "BITS", THE_SUM)
    # fmt: on
