"""The loci of a meta-analysis, each by its lead variant."""

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.reports.listing import Listing, cells_of
from starfdr_common.results.shared_rows import SharedRows

_MOST = 50


def top_rows(table: SharedRows, most: int) -> Ints:
    """Return the rows of the strongest discoveries, and of each locus only its lead."""
    found = len(table.places)
    if "lead" not in table.columns:
        return np.arange(min(found, most))
    is_member = (table.columns["locus"][:found] > 0) & (table.columns["lead"][:found] == 0)
    return np.flatnonzero(~is_member)[:most]


def loci_listing(table: SharedRows) -> Listing | None:
    """Return the strongest loci, or None if there is none."""
    found = slice(len(table.places))
    if "lead" not in table.columns or not len(
        leads := np.flatnonzero(table.columns["lead"][found])
    ):
        return None
    loci, positions = table.columns["locus"][found], table.columns["position"][found]
    spans = [positions[loci == locus] for locus in loci[leads[:_MOST]]]
    top = table.at(leads[:_MOST])
    top["p_value"] = 10.0 ** top["log10_p"]
    names = ["effect_allele", "frequency", "effect" if "se" in top else "z", "p_value"]
    columns = [
        ("locus", True, cells_of(top, "locus")),
        ("lead", False, cells_of(top, "id")),
        ("chromosome", True, cells_of(top, "chromosome")),
        ("position", True, cells_of(top, "position")),
        ("variants", True, [f"{len(span):,}" for span in spans]),
        ("span_kb", True, [f"{np.ptp(span) / 1000:,.0f}" for span in spans]),
        *((name, name != "effect_allele", cells_of(top, name)) for name in names if name in top),
    ]
    return Listing.of(columns, len(leads))
