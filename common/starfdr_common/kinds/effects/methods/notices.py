"""The notes and the doubts that only a comparison of the sites' rows can give."""

from collections.abc import Iterator, Mapping

import numpy as np

from starfdr_common.base.text import counted
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds.effects.left_out import in_words, unexpected
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, OtherUnits, PooledRows, Study
from starfdr_common.kinds.effects.stats.genome import CHROMOSOMES
from starfdr_common.kinds.effects.stats.matching import Matching
from starfdr_common.results.notices import Notice


def of_matching(matching: Matching, left_out: Mapping[str, Mapping[str, int]]) -> Iterator[Notice]:
    """Yield the warnings about the matching. `left_out` counts each site's rows by cause."""
    sites = matching.sites
    for name, site in sites.items():
        if causes := unexpected(left_out[name]):
            yield Notice(LEFT_OUT, [name], {"rows": in_words(causes)})
        if site.respelt:
            yield Notice("respelt-ids", [name], {"ids": counted(site.respelt, "id")})
        if site.doubtful_strand:
            variants = counted(site.doubtful_strand, "A/T or C/G variant")
            yield Notice("other-strand", [name], {"variants": variants})
    if len(sites) < 2:
        return
    # A site cannot share more ids than the largest other one has.
    most = {
        name: max(o.used for o in sites.values() if o is not site) for name, site in sites.items()
    }
    if few := [
        n for n, site in sites.items() if 2 * matching.shared_by(n) < min(site.used, most[n])
    ]:
        yield Notice("few-shared-ids", few)
    if any(site.alleles for site in sites.values()) or "position" in matching.listed.columns:
        for count, code in enumerate(["no-alleles", "one-allele"]):
            if lacking := [name for name, site in sites.items() if site.alleles == count]:
                yield Notice(code, lacking)


def _spell_x_differently(matching: Matching) -> bool:
    """Test whether ids that begin with their chromosome have X at one site and 23 at another.

    PLINK 1.9 writes 23, which cattle have besides X.
    """
    if "chromosome" not in matching.listed.columns:
        return False
    codes, holding = matching.listed["chromosome"].to_numpy(), []
    for code, name in CHROMOSOMES.items():
        if name in ("23", "X"):
            rows = np.flatnonzero(codes == code)
            rows = rows[matching.listed["id"].gather(rows).str.starts_with(f"{name}:").to_numpy()]
            holding.append(
                {site for site, matched in matching.sites.items() if matched.signs[rows].any()}
            )
    return all(holding) and holding[0].isdisjoint(holding[1])


def of_pooling(study: Study, decision: PooledRows, plan: EffectsPlan) -> Iterator[Notice]:
    surveys = study.surveys
    if len(surveys) > 1 and all(survey.is_numbered for survey in surveys.values()):
        yield Notice("numbered-rows", list(surveys))
    if _spell_x_differently(study.matching):
        yield Notice("chromosome-x")
    small = [name for name, survey in surveys.items() if survey.has_larger_p_values]
    state_se = all(
        "se" in survey.columns and not survey.has_derived_se for survey in surveys.values()
    )
    if small and state_se and plan.model is None:
        yield Notice("by-p-values", small)
    elif small and decision.model != "stouffer":
        yield Notice("small-samples", small)
    if decision.opposed:
        yield Notice("opposite-signs", decision.opposed)
    if (units := decision.other_units) and decision.model != "stouffer":
        yield units_notice(units)


def units_notice(units: OtherUnits) -> Notice:
    how = "and there is no --n to explain that"
    if units.at_one_size:
        how = "even allowing for their sample sizes"
    times = float(f"{units.times:.2g}")
    facts = {"wide": units.wide, "narrow": units.narrow, "times": times, "how": how}
    return Notice("other-units", [units.wide, units.narrow], facts)
