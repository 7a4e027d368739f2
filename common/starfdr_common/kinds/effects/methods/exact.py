"""The sites' exact values of some hypotheses, and what they give when pooled."""

from collections import defaultdict
from functools import partial

import numpy as np

from starfdr_common.base.arrays import Floats, Ints, blocks
from starfdr_common.base.parallel import parallel_map
from starfdr_common.kinds.effects.methods.screening import SAMPLE
from starfdr_common.kinds.effects.methods.sites import WeighedSite, ask_each, weight_gaps
from starfdr_common.kinds.effects.questions.plain import EffectsValues, RowSet
from starfdr_common.kinds.effects.stats import pooling
from starfdr_common.kinds.effects.stats.site import columns_for, z_and_weights
from starfdr_common.methods.plan import Network, Plan
from starfdr_common.stats.disagreement import CLEAR_Z, sign_counts

_SIGNED = ("effect", "z")


class ExactValues:
    """Making it asks the sites. A `part` is some of the hypotheses that it was made for."""

    def __init__(
        self, network: Network, plan: Plan, sites: list[WeighedSite], places: Ints
    ) -> None:
        self._plan, self._sites, self._count = plan, sites, len(places)
        self._has_sizes = all(site.survey.n for site in sites)
        self._has_effects = all("effect" in site.survey.columns for site in sites)
        answers = ask_each(network, plan, sites, places, self._question)
        self._answers = {site.name: answer for site, answer in zip(sites, answers, strict=True)}

    def _question(self, site: WeighedSite, rows: RowSet) -> EffectsValues:
        """Return the question for what the model needs, and for any sample sizes and effects."""
        wanted = {*columns_for(site.weight)}
        wanted |= {"n"} if self._has_sizes else set()
        wanted |= {"effect"} if self._has_effects else set()
        return EffectsValues(rows, tuple(name for name in site.survey.columns if name in wanted))

    def _aligned(self, site: WeighedSite, part: Ints | slice) -> dict[str, Floats]:
        """Return a site's numbers for these hypotheses, with NaN where it has no row."""
        wanted, answer = self._answers[site.name]
        found = {name: wanted.spread(values, np.nan, part) for name, values in answer.items()}
        for name in found.keys() & _SIGNED:
            found[name] = found[name] * wanted.signs[part] + 0.0
        return found

    def own(self, site: WeighedSite, part: Ints) -> dict[str, Floats]:
        """Return one site's numbers as they were pooled, after any genomic control."""
        found = self._aligned(site, part)
        factors = {"effect": 1.0, "se": 1 / site.z_scale, "z": site.z_scale}
        return {name: found[name] * factor for name, factor in factors.items() if name in found}

    def pooled(self, model: pooling.Model) -> dict[str, Floats]:
        """Return `pooling.pooled`, with "log_p", "sign", "sites", "mean_effect" and any "n"."""
        columns: dict[str, Floats] = defaultdict(lambda: np.empty(self._count))
        parts = list(blocks(self._count, 1 << 15)) or [slice(0, 0)]
        for block, part in zip(
            parts, parallel_map(partial(self._pooled, model), parts), strict=True
        ):
            for name, values in part.items():
                columns[name][block] = values
        return dict(columns)

    def _pooled(self, model: pooling.Model, block: slice) -> dict[str, Floats]:
        z, weights, sizes, effects = np.zeros((4, len(self._sites), block.stop - block.start))
        for at, site in enumerate(self._sites):
            numbers = self._aligned(site, block)
            own_z, own_weights = z_and_weights(numbers, site.weight)
            held = ~np.isnan(own_z)
            np.multiply(own_z, site.z_scale, out=z[at], where=held)
            own_weights = np.ones(1) if own_weights is None else own_weights
            np.multiply(own_weights, site.weight_scale, out=weights[at], where=held)
            np.copyto(sizes[at], numbers.get("n", site.survey.n), where=held)
            np.copyto(effects[at], numbers.get("effect", np.nan), where=held)
        found, side = pooling.pooled(z, weights, model), self._plan.sides[0].sign
        if (at_least := self._plan.at_least or 1) > 1:
            log_p, signs = pooling.replicated(z, weights, at_least, side)
        else:
            log_p = pooling.log_p_of(pooling.strengths_of(found["z"], side), side)
            signs = np.where(found["z"] < 0, -1, 1) if not side else np.full(len(log_p), side)
        found |= {
            "log_p": log_p,
            "sign": signs.astype(float),
            "sites": np.sign(weights).sum(axis=0),
        }
        if self._has_sizes:
            found["n"] = sizes.sum(axis=0)
        if "effect" in found:
            return found | {"mean_effect": found["effect"]}
        return found | {
            "mean_effect": (effects * weights**2).sum(axis=0) / (weights**2).sum(axis=0)
        }

    def weight_gaps(self) -> dict[str, float]:
        """Compare the sites' weights.

        Under Stouffer's method, a standard error is taken to be effect / z.
        """
        if not self._has_effects:
            return {}

        def log2_weights(site: WeighedSite) -> Floats:
            columns = self._aligned(site, slice(0, self._count, self._count // SAMPLE + 1))
            with np.errstate(all="ignore"):
                found = -np.log2(
                    columns["se"] if "se" in columns else np.abs(columns["effect"] / columns["z"])
                )
            return np.where(np.isfinite(found), found, np.nan)

        return weight_gaps(self._sites, list(map(log2_weights, self._sites)))

    def sign_counts(self) -> Ints:
        def counted(block: slice) -> Ints:
            each = (z_and_weights(self._aligned(s, block), s.weight)[0] for s in self._sites)
            z = np.nan_to_num(np.array(list(each)), copy=False)
            return sign_counts(z[:, (np.abs(z) >= CLEAR_Z[0]).sum(axis=0) > 1], CLEAR_Z)

        return np.asarray(sum(parallel_map(counted, blocks(self._count, 1 << 15))))
