"""The notes and the doubts that only a comparison of the sites' rows can give."""

from collections.abc import Iterator, Mapping

from starfdr_common.base.arrays import Ints
from starfdr_common.base.text import counted
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds.effects.left_out import in_words, unexpected
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, OtherUnits, PooledRows, Study
from starfdr_common.kinds.effects.stats.frequencies import opposed_frequencies
from starfdr_common.kinds.effects.stats.matching import Matching
from starfdr_common.results.notices import Notice

_SAMPLE = 2000
# Sites that sequence find other rare alleles at a few of each other's positions.
_FEW_APART, _MANY_APART = 0.05, 20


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
        if site.moved and site.alleles:
            yield Notice("moved-variants", [name], {"variants": counted(site.moved, "variant")})
        if site.turned:
            yield Notice(
                "turned-strand", [name], {"variants": counted(site.turned, "A/T or C/G variant")}
            )
        if site.other_alleles > max(site.left_out.get("other-alleles", 0), _FEW_APART * site.size):
            is_most = 2 * site.other_alleles > max(matching.shared_by(name), 2 * _MANY_APART)
            code = "unmatched-alleles" if is_most else "tested-apart"
            yield Notice(code, [name], {"variants": counted(site.other_alleles, "variant")})
    if len(sites) < 2:
        return
    yield from _of_places(matching)
    # A site cannot share more ids than the largest other one has.
    most = {
        name: max(o.used for o in sites.values() if o is not site) for name, site in sites.items()
    }
    apart = sum(site.other_alleles for site in sites.values())  # Those have their own warning.
    if few := [
        n
        for n, site in sites.items()
        if 2 * (matching.shared_by(n) + apart) < min(site.used, most[n])
        and site.build != "unjoined"
    ]:
        yield Notice("few-shared-ids", few)
    if any(site.alleles for site in sites.values()) or "position" in matching.listed.columns:
        for count, code in enumerate(["no-alleles", "one-allele"]):
            if lacking := [name for name, site in sites.items() if site.alleles == count]:
                yield Notice(code, lacking)


def frequency_bins_of(matching: Matching) -> dict[str, Ints]:
    return {name: site.bins for name, site in matching.sites.items() if site.bins is not None}


def _of_places(matching: Matching) -> Iterator[Notice]:
    """Yield what the sites' positions show: another build, or files of single chromosomes."""
    if "position" not in matching.listed.columns:
        return
    for build, code in (("by-id", "joined-by-id"), ("unjoined", "other-build")):
        if odd := [
            name for name, site in matching.sites.items() if site.build == build and site.alleles
        ]:
            yield Notice(code, odd)
    sample = slice(0, None, len(matching.listed) // _SAMPLE + 1)
    chromosomes = matching.listed["chromosome"].to_numpy()[sample]
    held = [
        set(chromosomes[site.signs[sample] != 0].tolist()) - {0} for site in matching.sites.values()
    ]
    if all(len(own) <= 1 for own in held) and len(set().union(*held)) > 1:
        yield Notice("by-chromosome")


def of_pooling(study: Study, decision: PooledRows, plan: EffectsPlan) -> Iterator[Notice]:
    surveys = study.surveys
    if len(surveys) > 1 and all(survey.is_numbered for survey in surveys.values()):
        yield Notice("numbered-rows", list(surveys))
    if opposed := opposed_frequencies(frequency_bins_of(study.matching)):
        yield Notice("opposite-frequencies", opposed)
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
