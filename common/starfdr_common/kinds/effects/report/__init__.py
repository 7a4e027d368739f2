"""What a meta-analysis says and draws."""

from collections.abc import Sequence
from decimal import ROUND_CEILING
from typing import Any

from starfdr_common.base.cells import as_list
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.effects.report.forests import forests_of
from starfdr_common.kinds.p_values.report.adjustments import AdjustedReport
from starfdr_common.reports.listing import Listing, few_digits, short_cell
from starfdr_common.results.pooled_csv import from_log10
from starfdr_common.results.pooled_table import PooledTable

_MODELS = {"fixed": "fixed effects", "random": "random effects", "stouffer": "Stouffer's method"}


class EffectsReport(AdjustedReport):
    caution = (
        "Small samples, rare variants and confounding can break that assumption. No row may have "
        "been left out because of its result."
    )
    template = "effects/templates/findings.html"

    @property
    def table(self) -> PooledTable:
        assert self.result.table is not None
        return self.result.table

    def settings(self) -> list[str]:
        return [_MODELS[self.result.parameters["model"]], *super().settings()]

    @property
    def p_cutoff(self) -> float | None:
        return self.result.parameters.get("p_below")

    def assumption(self) -> str:
        valid = "each site's z-scores are valid (a null's is standard normal)"
        return valid + self.adjustment.dependence

    def qualified(self, claim: str) -> str:
        return f"{claim} The bound is approximate, and improves with each site's sample size."

    def threshold(self) -> str | None:
        if not (cut := self.result.threshold) or self.p_cutoff:
            return None
        return f"Threshold, to four digits: pooled p ≤ {few_digits(cut, ROUND_CEILING)}."

    def whole_threshold(self) -> str | None:
        cut = self.result.threshold
        return f"threshold {cut!r} (on the pooled p-value)" if cut else None

    def listing(self, most: int, kept: Sequence[str]) -> Listing:
        found = self.result.discoveries or 0
        top = self.table.part(slice(min(most, found)))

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

    def site_columns(self) -> list[tuple[str, bool, list[str]]]:
        shown, sites = super().site_columns(), self.result.site_rows or []
        if "effect_allele" in self.table.stored:
            shown.append(("flipped", True, [f"{site.flipped:,}" for site in sites]))
            shown.append(("other strand", True, [f"{site.other_strand:,}" for site in sites]))
        if any(site.n for site in sites):
            shown.append(("n", True, [f"{site.n:,.0f}" if site.n else "–" for site in sites]))
        return [*shown, ("λ", True, [f"{site.inflation:.3f}" for site in sites])]

    def site_notes(self) -> list[str]:
        legend = "λ is the median z² over that of nulls. Above 1, it shows many signals or a bias. "
        if self.result.parameters.get("genomic_control"):
            legend += "Each site was corrected for any λ above 1."
        else:
            legend += "--genomic-control corrects for it."
        if "effect_allele" in self.table.stored:
            flipped = (
                "A flipped row named the other allele as the effect's, so its sign was reversed."
            )
            legend = f"{flipped} {legend}"
        sites = [site for site in self.result.site_rows or () if site.left_out]
        return [legend, *(f"Left out at {site.name}: {in_words(site.left_out)}." for site in sites)]

    def context(self, *, with_ids: bool) -> dict[str, Any]:
        from starfdr_common.kinds.effects.report.charts import overview

        forests = forests_of(self.result, with_ids=with_ids)
        return {"overview": overview(self.result, self.table), "forests": forests}


REPORT = EffectsReport
