"""What a meta-analysis says and draws."""

from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING
from typing import Any, ClassVar

from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.details import EffectsDetails, MatchedRows
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.effects.report.catalog import gwas_ssf
from starfdr_common.kinds.effects.report.columns import PooledColumns
from starfdr_common.kinds.effects.report.forests import forests_of
from starfdr_common.kinds.effects.report.loci import loci_listing
from starfdr_common.kinds.p_values.report.adjustments import AdjustedReport
from starfdr_common.reports.listing import Listing, few_digits, short_cell, site_columns
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.results.table import Table

_MODELS = {"fixed": "fixed effects", "random": "random effects", "stouffer": "Stouffer's method"}


class PooledReport(AdjustedReport):
    """For a table of pooled estimates, which the center has selected from by their p-values."""

    @property
    def _shared(self) -> SharedRows:
        assert self.result.shared
        return self.result.shared

    @property
    def p_cutoff(self) -> float | None:
        return self.result.parameters.get("p_below")

    def threshold(self) -> str | None:
        if not (cut := self.result.threshold) or self.p_cutoff:
            return None
        return f"Threshold, to four digits: pooled p ≤ {few_digits(cut, ROUND_CEILING)}."

    def exact_threshold(self) -> str | None:
        cut = self.result.threshold
        return f"threshold {cut!r} (on the pooled p-value)" if cut else None


class EffectsReport(PooledReport):
    template = "effects/templates/findings.html"
    unit = "effect"
    formats: ClassVar[Mapping[str, Callable[[float], str]]] = {"i2": "{:.0f}%".format}
    always_text = ("direction",)  # +-+ looks like a formula, and -0 like a number.

    @property
    def _details(self) -> EffectsDetails:
        return EffectsDetails.of(self.result)

    @property
    def _sites(self) -> list[MatchedRows]:
        return self._details.site_rows or []

    @property
    def _has_alleles(self) -> bool:
        return "effect_allele" in self._shared.columns

    def caution(self) -> str:
        rare = ", rare variants" if self._has_alleles else ""
        return (
            f"Small samples{rare} and confounding can break that assumption. No row may have been "
            "left out because of its result."
        )

    def credit(self) -> str:
        aligned = "Each site's effects were aligned to the same alleles. " * self._has_alleles
        if self.result.parameters.get("overlap"):
            aligned += "The variances were corrected for the sites' estimated correlations. "
        return (aligned + super().credit()).rstrip()

    def meaning(self) -> str:
        if not (loci := self._details.loci):
            return super().meaning()
        return (
            f"{super().meaning()} The discoveries lie in {counted(loci, 'locus', 'loci')}, "
            "but the FDR is over variants, and not over loci."
        )

    def settings(self) -> list[str]:
        overlap = ["corrected for overlap"] if self.result.parameters.get("overlap") else []
        return [_MODELS[self.result.parameters["model"]], *overlap, *super().settings()]

    @property
    def takes_shared_subjects(self) -> bool:
        return bool(self.result.parameters.get("overlap"))

    def assumption(self) -> str:
        valid = "each site's z-scores are valid (a null's is standard normal)"
        return valid + self.adjustment.dependence

    def qualified(self, claim: str) -> str:
        return f"{claim} The bound is approximate, and improves with each site's sample size."

    def columns(self) -> PooledColumns:
        return PooledColumns(self._shared)

    def for_the_gwas_catalog(self) -> tuple[Table, str | None]:
        return gwas_ssf(self._shared, self.result.hypotheses or 0)

    def listed_columns(self) -> Sequence[str]:
        spread = "se" if "se" in self._shared.columns else "z"
        return ("effect_allele", "effect", spread, "p_value", "q_value", "sites", "i2", "locus")

    def legend(self) -> str:
        if self.result.seal and self.result.seal.get("without_squares"):
            return "The sum has no I², which a study gets with --heterogeneity."
        return "i2 is I², the share of the variation between the sites that is beyond chance."

    def site_table(self) -> Listing | None:
        if not (sites := self._sites):
            return None
        shown = site_columns(sites)
        if self._has_alleles:
            shown.append(("flipped", True, [f"{site.flipped:,}" for site in sites]))
            shown.append(("other_strand", True, [f"{site.other_strand:,}" for site in sites]))
        if any(site.n for site in sites):
            shown.append(("n", True, [f"{site.n:,.0f}" if site.n else "–" for site in sites]))
        shown.append(("inflation", True, [f"{site.inflation:.3f}" for site in sites]))
        if self.result.parameters.get("leave_one_out"):
            shown.append(("needed_for", True, [f"{site.needed_for:,}" for site in sites]))
        return Listing.of(shown, len(sites))

    def site_notes(self) -> list[str]:
        legend = (
            "The inflation λ is the median z² over that of nulls. Above 1, it shows many signals "
            "or a bias. "
        )
        if self.result.parameters.get("genomic_control"):
            legend += "Each site was corrected for any λ above 1."
        else:
            legend += "--genomic-control corrects for it."
        if self._has_alleles:
            flipped = (
                "A flipped row named the other allele as the effect's, so its sign was reversed."
            )
            legend = f"{flipped} {legend}"
        if self.result.parameters.get("leave_one_out"):
            legend += (
                " A site is needed for the discoveries that would miss the threshold without it."
            )
        sites = [site for site in self._sites if site.left_out]
        return [legend, *(f"Left out at {site.name}: {in_words(site.left_out)}." for site in sites)]

    def context(self, *, with_ids: bool) -> dict[str, Any]:
        from starfdr_common.kinds.effects.report import charts, checks

        table, sites = self._shared, self._sites
        hidden = sum(not site.shown for site in sites)
        by_site = [checks.errors_plot(sites), checks.frequency_plot(table, sites)]
        return {
            "overview": charts.overview(self.result, table),
            "loci": loci_listing(table) if with_ids else None,
            "qq_plot": checks.qq_plot(table, self._details.inflation),
            "site_plots": [chart for chart in by_site if chart],
            "site_names": [short_cell(site.name) for site in sites],
            "has_sites": bool(sites),
            "forests": forests_of(table, with_ids=with_ids) if hidden < len(sites) else [],
            "hidden": hidden,
        }


REPORT = EffectsReport
