"""What a run for associations says and draws."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from starfdr_common.kinds.associations.details import AssociationsDetails, SiteSubjects
from starfdr_common.kinds.associations.report import forest, models
from starfdr_common.kinds.associations.wording import LEFT_OUT_CAUSES
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.kinds.effects.report import PooledReport
from starfdr_common.reports.listing import Listing, site_columns
from starfdr_common.results.table import LOGARITHMS, Block


class AssociationsReport(PooledReport):
    template = "associations/templates/findings.html"
    unit = "feature"

    @property
    def _words(self) -> models.Words:
        return models.WORDS[self.result.parameters["model"]]

    @property
    def _sites(self) -> list[SiteSubjects]:
        return AssociationsDetails.of(self.result).site_rows or []

    def sought(self) -> str:
        signs = {"greater": "positive ", "less": "negative "}.get(self.result.alternative, "")
        return f"{signs}associations with the outcome"

    def model(self) -> str:
        return models.described(AssociationsDetails.of(self.result), self.result.parameters)

    def settings(self) -> list[str]:
        jointly = ["jointly"] if self.result.parameters.get("jointly") else []
        return [self._words.name, *jointly, *super().settings()]

    def parameters(self) -> dict[str, Any]:
        """Return those that `model` and `credit` do not put into words."""
        return {key: value for key, value in self.result.parameters.items() if key == "held_by"}

    def meaning(self) -> str:
        others = " and the other features" * bool(self.result.parameters.get("jointly"))
        return f"A discovery goes with the outcome within the sites, given any covariates{others}."

    def assumption(self) -> str:
        holds = "the subjects are independent and the model holds, so that the p-values are valid"
        return holds + self.adjustment.dependence

    def caution(self) -> str:
        return (
            "A discovery need not be a cause, since something else may affect both it and the "
            "outcome. The features must have been chosen without a look at the outcome."
        )

    def credit(self) -> str:
        tests = models.tests_in_words(AssociationsDetails.of(self.result), self.result.parameters)
        return f"{tests} {super().credit()}".rstrip()

    def references(self) -> list[str]:
        return [*models.references(self.result.parameters), *super().references()]

    def raw_bytes(self) -> int:
        assert self.result.shared
        if self._sites:
            return sum(8 * site.used * (site.features + 1) for site in self._sites)
        return 8 * int(self.result.shared.columns["n"].max(initial=0)) * self.result.nodes[0].size

    def columns(self) -> Callable[[slice], Block]:
        shared, ratio = self._shared, self._words.ratio

        def with_ratios(rows: slice) -> Block:
            block = shared.block(rows)
            first = {name: block.pop(name) for name in ("id", "effect", "se", "ci_low", "ci_high")}
            ratios = {ratio: "effect", "ratio_low": "ci_low", "ratio_high": "ci_high"}
            with np.errstate(over="ignore"):
                first |= {name: np.exp(first[log]) for name, log in ratios.items() if ratio}
            logs = {log: block.pop(log) for log in LOGARITHMS.values() if log in block}
            first |= {name: 10.0 ** logs[log] for name, log in LOGARITHMS.items() if log in logs}
            return first | block | logs

        return with_ratios

    def listed_columns(self) -> Sequence[str]:
        ratio = self._words.ratio
        estimate = (ratio, "ratio_low", "ratio_high") if ratio else ("effect", "ci_low", "ci_high")
        return (*estimate, "p_value", "q_value", "sites", "n")

    def legend(self) -> str:
        return models.legend(AssociationsDetails.of(self.result), self.result.parameters)

    def site_table(self) -> Listing | None:
        if not (sites := self._sites):
            return None
        shown = [*site_columns(sites), ("features", True, [f"{s.features:,}" for s in sites])]
        if any(site.withheld for site in sites):
            shown.append(("withheld", True, [f"{site.withheld:,}" for site in sites]))
        return Listing.of(shown, len(sites))

    def site_notes(self) -> list[str]:
        noun = "sample" if self.result.parameters["model"] == "limma" else "subject"
        legend = f"The rows are {noun}s. Each feature uses those that have a value for it."
        sites = [site for site in self._sites if site.left_out]
        left_out = (
            f"Left out at {s.name}: {in_words(s.left_out, LEFT_OUT_CAUSES, noun)}." for s in sites
        )
        return [legend, *left_out]

    def context(self, *, with_ids: bool) -> dict[str, Any]:
        if self.result.parameters["model"] != "limma":
            rows = self.columns()(slice(forest.MOST))
            found, ratio = self.result.discoveries or 0, self._words.ratio
            return {"volcano": None, "forest": forest.of(rows, found, ratio, with_ids=with_ids)}
        from starfdr_common.kinds.effects.report.charts import overview

        volcano = overview(self.result, self._shared)
        axis = models.effect_in_words(AssociationsDetails.of(self.result), self.result.parameters)
        return {"volcano": volcano and volcano._replace(axis=axis), "forest": None}


REPORT = AssociationsReport
