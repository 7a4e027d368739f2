"""Checking a GWAS's cohorts against each other, by the coarse values of a sample of variants."""

from collections.abc import Iterator, Mapping

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.text import listing
from starfdr_common.kinds.effects.methods.plan import EffectsPlan, Study
from starfdr_common.kinds.effects.stats.inflation import (
    CoarseZ,
    Covariances,
    Inflation,
    covariances_in,
    inflated_sites,
    inflation_in,
    overlapping_pairs,
)
from starfdr_common.kinds.effects.stats.screening import SiteCells
from starfdr_common.kinds.effects.stats.variants import FREQUENCY_BINS, PLACE, place_keys
from starfdr_common.results.notices import Notice

_SAMPLE, _REGIONS = 100_000, 32
_RARE_CELLS = 4  # A variant counts as rare if its standard errors are four times the smallest.


def sample_of(study: Study) -> Ints:
    """Return some of the hypotheses that several sites hold, along the genome if that is known."""
    listed = study.matching.listed
    places = np.flatnonzero(study.matching.holders > 1)
    places = places[:: len(places) // _SAMPLE + 1].copy()
    if "position" not in listed.columns:
        return places
    return places[place_keys(*(listed[name].to_numpy()[places] for name in PLACE)).argsort()]


def cohort_stops(
    study: Study,
    plan: EffectsPlan,
    sample: Ints,
    cells: list[SiteCells],
    step: float,
    errors: Mapping[str, float],
) -> Iterator[Notice]:
    """Yield the stops for inflated sites and for shared subjects, unless a flag corrects those.

    `cells` are the sites' first for the `sample`, and `errors` their typical standard errors.
    """
    names = list(study.surveys)
    z = _of_common_variants(study, sample, cells, step)
    if not z.regions:
        return
    covariances = covariances_in(z, inflation := inflation_in(z))
    if not plan.genomic_control:
        sizes = {name: survey.n for name, survey in study.surveys.items()}
        yield from inflation_stop(inflation, sizes, errors, covariances)
    snapshots = {node.name: node.info.snapshot for node in plan.nodes}
    pairs = [
        (names[first], names[second], excess)
        for first, second, excess in (
            [] if plan.overlap else overlapping_pairs(inflation, covariances)
        )
        if snapshots[names[first]] != snapshots[names[second]]  # Those have a stop of their own.
    ]
    if pairs:
        said = [f"{first!r} and {second!r} ({excess:.2f})" for first, second, excess in pairs]
        involved = sorted({name for pair in pairs for name in pair[:2]})
        yield Notice("overlap", involved, {"pairs": listing(said, 5)})


def inflation_stop(
    inflation: Inflation,
    sizes: Mapping[str, float],
    errors: Mapping[str, float],
    covariances: Covariances | None = None,
) -> Iterator[Notice]:
    """Yield the stop for inflated sites. Any `sizes` may be 0, and any `errors` lacking."""
    measures: list[Floats] = []
    if all(sizes.values()):
        measures.append(np.array(list(sizes.values())))
    if all(map(errors.get, sizes)):
        measures.append(np.array([errors[name] ** -2 for name in sizes]))
    if inflated := inflated_sites(inflation, measures, covariances):
        own = listing([f"{factor:.2f}" for factor in inflation.factors[inflated]])
        yield Notice("inflated", [list(sizes)[at] for at in inflated], {"own": own})


def _of_common_variants(study: Study, sample: Ints, cells: list[SiteCells], step: float) -> CoarseZ:
    """Leave out each site's rare variants, whose z are skewed alike everywhere even as nulls."""
    signs = np.array([site.signs for site in cells])
    for own, site, matched in zip(signs, cells, study.matching.sites.values(), strict=True):
        if matched.bins is not None:
            own *= ~np.isin(matched.bins[sample], (1, FREQUENCY_BINS))
        elif len(site.cells) > 1 and own.any():
            own *= site.cells[1] >= np.quantile(site.cells[1][own != 0], 0.9) - _RARE_CELLS
    regions = list(blocks(len(sample), len(sample) // _REGIONS + 1))
    return CoarseZ(np.array([site.cells[0] for site in cells]), signs, step, regions)
