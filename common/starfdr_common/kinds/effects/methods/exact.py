"""The sites' exact values of some hypotheses, and what they give when pooled."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.errors import TooLittleDataError
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.methods.screening import SAMPLE
from starfdr_common.kinds.effects.methods.sites import WeighedSite, ask_each
from starfdr_common.kinds.effects.questions.plain import EffectsValues, RowSet
from starfdr_common.kinds.effects.stats import overlap, pooling
from starfdr_common.kinds.effects.stats.screening import SiteCells, cells_of
from starfdr_common.kinds.effects.stats.site import columns_for, z_and_weights
from starfdr_common.methods.plan import Network, Plan
from starfdr_common.stats.disagreement import CLEAR_Z, sign_counts

_SIGNED = ("effect", "z")


class _Stacked(NamedTuple):
    """The sites' aligned numbers, with shape (sites, hypotheses), and 0 where a site has no row.

    A frequency that a site lacks is NaN.
    """

    z: Floats
    weights: Floats
    sizes: Floats
    effects: Floats
    frequencies: Floats | None


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return the mean over the sites by their squared weights, or NaN where all of those are 0."""
    with np.errstate(invalid="ignore"):
        return np.asarray((values * weights**2).sum(axis=0) / (weights**2).sum(axis=0))


class ExactValues:
    """Making it asks the sites. A `part` is some of the hypotheses that it was made for."""

    def __init__(
        self, network: Network, plan: Plan, sites: list[WeighedSite], places: Ints
    ) -> None:
        self._plan, self._sites, self._count = plan, sites, len(places)
        self._has_sizes = all(site.survey.n for site in sites)
        self._has_effects = all("effect" in site.survey.columns for site in sites)
        self._has_frequencies = any("frequency" in site.survey.columns for site in sites)
        answers = ask_each(network, plan, sites, places, self._question)
        self._answers = {site.name: answer for site, answer in zip(sites, answers, strict=True)}

    def _question(self, site: WeighedSite, rows: RowSet) -> EffectsValues:
        """Return the question for what the model needs, and for what the table pools besides."""
        wanted = {*columns_for(site.weight), "frequency"}
        wanted |= {"n"} if self._has_sizes else set()
        wanted |= {"effect"} if self._has_effects else set()
        return EffectsValues(rows, tuple(name for name in site.survey.columns if name in wanted))

    def _aligned(self, site: WeighedSite, part: Ints | slice) -> dict[str, Floats]:
        """Return a site's numbers for these hypotheses, with NaN where it has no row."""
        wanted, answer = self._answers[site.name]
        found = {name: wanted.spread(values, np.nan, part) for name, values in answer.items()}
        for name in found.keys() & _SIGNED:
            found[name] = found[name] * wanted.signs[part] + 0.0
        if "frequency" in found:
            is_swapped = (wanted.signs[part] < 0) != site.has_reversed_contrast
            found["frequency"] = np.abs(is_swapped - found["frequency"])
        return found

    def own(self, site: WeighedSite, part: Ints) -> dict[str, Floats]:
        """Return one site's numbers as they were pooled, after any genomic control."""
        found = self._aligned(site, part)
        factors = {"effect": 1.0, "se": 1 / site.z_scale, "z": site.z_scale}
        return {name: found[name] * factor for name, factor in factors.items() if name in found}

    def correlations(self) -> Floats:
        """Estimate the correlations of the sites' z that come from shared subjects."""

        def moments(block: slice) -> Floats:
            return overlap.moments_of(*self._stacked(block)[:2])

        found = np.asarray(sum(parallel_map(moments, blocks(self._count, 1 << 15))))
        if len(self._sites) > 1 and np.triu(found[0], 1).max() < overlap.FEWEST_SMALL:
            raise TooLittleDataError(
                f"--overlap needs two sites that share about {2 * overlap.FEWEST_SMALL:,} rows, "
                "most of them nulls. Give each site's whole table, or drop it."
            )
        return overlap.correlations_of(found)

    def pooled(self, model: pooling.Model, correlations: Floats | None) -> dict[str, Floats]:
        """Return `pooling.pooled`, with "log_p", "sign", "sites" and "mean_effect".

        If the sites have them, it adds "n" and "frequency".
        """
        columns: dict[str, Floats] = defaultdict(lambda: np.empty(self._count))
        parts = list(blocks(self._count, 1 << 15)) or [slice(0, 0)]
        pooled = parallel_map(lambda b: self._pooled(self._stacked(b), model, correlations), parts)
        for block, part in zip(parts, pooled, strict=True):
            for name, values in part.items():
                columns[name][block] = values
        return dict(columns)

    def without_each(
        self, part: Ints, model: pooling.Model, correlations: Floats | None
    ) -> Iterator[tuple[str, dict[str, Floats]]]:
        """Yield each site with the test and the effect that the others give, or NaN without any."""
        whole = self._stacked(part)
        for at, site in enumerate(self._sites):
            is_other = np.arange(len(self._sites))[:, np.newaxis] != at
            others = whole._replace(z=whole.z * is_other, weights=whole.weights * is_other)
            with np.errstate(all="ignore"):
                found = self._pooled(others, model, correlations)
            yield site.name, found

    def _stacked(self, part: Ints | slice) -> _Stacked:
        shape = len(self._sites), len(range(self._count)[part] if isinstance(part, slice) else part)
        z, weights, sizes, effects = np.zeros((4, *shape))
        frequencies = np.full(shape, np.nan) if self._has_frequencies else None
        for at, site in enumerate(self._sites):
            numbers = self._aligned(site, part)
            own_z, own_weights = z_and_weights(numbers, site.weight)
            held = ~np.isnan(own_z)
            np.multiply(own_z, site.z_scale, out=z[at], where=held)
            own_weights = np.ones(1) if own_weights is None else own_weights
            np.multiply(own_weights, site.weight_scale, out=weights[at], where=held)
            np.copyto(sizes[at], numbers.get("n", site.survey.n), where=held)
            np.copyto(effects[at], numbers.get("effect", np.nan), where=held)
            if frequencies is not None and "frequency" in numbers:
                frequencies[at] = numbers["frequency"]
        return _Stacked(z, weights, sizes, effects, frequencies)

    def _pooled(
        self, sites: _Stacked, model: pooling.Model, correlations: Floats | None
    ) -> dict[str, Floats]:
        z, weights, side = sites.z, sites.weights, self._plan.sides[0].sign
        found = pooling.pooled(z, weights, model)
        if self._has_sizes:
            found["n"] = sites.sizes.sum(axis=0)
        if correlations is not None:
            widening = overlap.widening_of(weights, correlations)
            powers = {"z": -0.5, "se": 0.5, "n": -1}
            found |= {n: found[n] * widening ** powers[n] for n in found.keys() & powers.keys()}
        if (at_least := self._plan.at_least or 1) > 1:
            log_p, signs = pooling.replicated(z, weights, at_least, side)
        else:
            log_p = pooling.log_p_of(pooling.strengths_of(found["z"], side), side)
            signs = np.where(found["z"] < 0, -1, 1) if not side else np.full(len(log_p), side)
        found |= {
            "log_p": log_p,
            "sign": signs.astype(float),
            "sites": np.sign(weights).sum(axis=0),
            "mean_effect": found["effect"] if "effect" in found else _mean(sites.effects, weights),
        }
        if (frequencies := sites.frequencies) is not None:
            found["frequency"] = _mean(np.nan_to_num(frequencies), weights * ~np.isnan(frequencies))
        return found

    def log2_weights(self) -> dict[str, Floats]:
        """Return the logarithms of each site's 1 / se for a sample, if all sites have effects.

        Under Stouffer's method, a standard error is taken to be effect / z.
        """

        def of_site(site: WeighedSite) -> Floats:
            columns = self._aligned(site, slice(0, self._count, self._count // SAMPLE + 1))
            with np.errstate(all="ignore"):
                found = -np.log2(
                    columns["se"] if "se" in columns else np.abs(columns["effect"] / columns["z"])
                )
            return np.where(np.isfinite(found), found, np.nan)

        return {site.name: of_site(site) for site in self._sites if self._has_effects}

    def cells(self, part: Ints, step: float) -> list[SiteCells]:
        """Return the first cells that the sites would have sent for these hypotheses."""

        def of_site(site: WeighedSite) -> SiteCells:
            wanted, answer = self._answers[site.name]
            own = {name: wanted.spread(answer[name], 1, part) for name in columns_for(site.weight)}
            cells = cells_of(*z_and_weights(own, site.weight), step, 0)
            return SiteCells(cells, wanted.signs[part], site.z_scale, site.weight_scale)

        return list(map(of_site, self._sites))

    def sign_counts(self) -> Ints:
        def counted(block: slice) -> Ints:
            each = (z_and_weights(self._aligned(s, block), s.weight)[0] for s in self._sites)
            z = np.nan_to_num(np.array(list(each)), copy=False)
            return sign_counts(z[:, (np.abs(z) >= CLEAR_Z[0]).sum(axis=0) > 1], CLEAR_Z)

        return np.asarray(sum(parallel_map(counted, blocks(self._count, 1 << 15))))
