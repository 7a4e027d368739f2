"""A meta-analysis as small tables: its top discoveries, and what became of each site's rows."""

from collections.abc import Sequence

from starfdr_common.base.cells import as_list
from starfdr_common.kinds.signed.report.units import few_digits
from starfdr_common.reports.listing import Listing, short_cell
from starfdr_common.results.pooled_csv import from_log10
from starfdr_common.results.pooled_table import PooledTable
from starfdr_common.results.summary import Summary


def pooled_listing(result: Summary, table: PooledTable, kept: Sequence[str], most: int) -> Listing:
    found = result.discoveries or 0
    top = table.part(slice(min(most, found)))

    def texts(name: str) -> list[str]:
        return list(map(short_cell, as_list(top[name])))

    shown = [("Id", False, texts("id"))]
    if "effect_allele" in top:
        shown.append(("Allele", False, texts("effect_allele")))
    measures = ["effect", "se" if "se" in top else "z"]
    for name in filter(top.__contains__, measures):
        shown.append((name, True, list(map(few_digits, top[name].tolist()))))
    for header, name in {"p-value": "log10_p", "q-value": "log10_q"}.items():
        if name in top:
            shown.append((header, True, [from_log10(own, 3) for own in top[name].tolist()]))
    shown.append(("sites", True, list(map(str, top["sites"].tolist()))))
    shown.append(("I²", True, [f"{own:.0f}%" for own in top["i2"].tolist()]))
    shown += [(short_cell(name), False, texts(name)) for name in kept]
    return Listing.of(shown, found)


def site_table(result: Summary) -> Listing:
    """`flipped` rows had the other allele as the effect's, and λ is the genomic inflation."""
    sites = result.site_rows or []
    counts = {
        "rows": [site.rows for site in sites],
        "used": [site.used for site in sites],
        "left out": [site.rows - site.used for site in sites],
        "flipped": [site.flipped for site in sites],
        "other strand": [site.other_strand for site in sites],
    }
    if result.table is None or "effect_allele" not in result.table.stored:
        del counts["flipped"], counts["other strand"]
    shown = [("Site", False, [short_cell(site.name) for site in sites])]
    shown += [(header, True, [f"{n:,}" for n in own]) for header, own in counts.items()]
    if any(site.n for site in sites):
        shown.append(("n", True, [f"{site.n:,.0f}" if site.n else "–" for site in sites]))
    if result.table is not None:
        shown.append(("λ", True, [f"{site.inflation:.3f}" for site in sites]))
    return Listing.of(shown, len(sites))
