"""The form of the question `effects` for a seal: sums for each hypothesis of a list."""

from __future__ import annotations

import hmac
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import BadValueError, InputError, ProtocolError
from starfdr_common.base.ids import digest_of_rows
from starfdr_common.base.lazy import pl
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.effects import agreed_list, messages_pb2, row_list
from starfdr_common.kinds.effects.dataset import effects_of
from starfdr_common.kinds.effects.model import model_of
from starfdr_common.kinds.effects.options import EffectsSealOptions
from starfdr_common.kinds.effects.questions.plain import AboutEffects, EffectsList
from starfdr_common.kinds.effects.stats.noise import with_noise
from starfdr_common.kinds.effects.stats.site import SiteEffects, Survey
from starfdr_common.kinds.effects.stats.sums import (
    FEWEST_UNITS,
    SummedModel,
    in_units,
    pooled,
    terms_of,
)
from starfdr_common.kinds.effects.stats.variants import (
    allele_columns,
    are_variants,
    distinct_ids,
    in_order,
)
from starfdr_common.protocol.messages import parse
from starfdr_common.protocol.sums import (
    OnTheList,
    SumQuestion,
    checked_scale,
    coarse,
    common_scale,
    fixed_point_extent,
    scale_facts,
    whole_numbers,
)
from starfdr_common.stats import fixed_point
from starfdr_common.stats.noise import normals_by_name
from starfdr_common.v1.study_pb2 import SiteFacts

_EXTREME = "Take rows with extreme values out of the file."
_REMATCHED = 0.01
_FEWEST_FOR_INFLATION = 3000  # The λ of fewer would tell more of single rows than of a bias.


@dataclass(frozen=True)
class EffectsSums(AboutEffects[Ints], SumQuestion[Ints]):
    """Ask for each hypothesis's weight, weighted effect and squared z, in fixed point.

    The total has shape (3, hypotheses), or (2, hypotheses) `without_squares`.
    """

    model: SummedModel
    scale: int = fixed_point.SCALE
    noise: bool = False
    without_squares: bool = False

    parameters_type = messages_pb2.EffectsSums
    reveals = "for each id of the study's list, its weight and its weighted effect"
    sum_shows = (
        "each hypothesis's pooled effect and standard error. Where one site has most of the "
        "weight, that is near its own effect"
    )
    shared_out = "weight, by its standard errors or its sample size"
    flags = ("scale", "held_by", "model", "heterogeneity")
    cost_is_known = True
    step = "sums of effects"
    approval_shows = (
        "every row's id, with any alleles and position, and whether its allele is the rarer one; "
        "the counts of unusable rows; and roughly, the sample size, the size of the standard "
        "errors and the variants' inflation"
    )
    list_question = EffectsList

    @classmethod
    def read(cls, request: Any) -> Self:
        if request.model not in get_args(SummedModel):
            raise ProtocolError("model must be fixed or stouffer")
        scale = checked_scale(request.scale)
        return cls(request.model, scale, request.noise, request.without_squares)

    @classmethod
    def facts_of(
        cls, version: DatasetVersion, options: EffectsSealOptions, sites: int
    ) -> SiteFacts:
        effects = effects_of(version.dataset)
        survey, se = effects.survey, effects.numbers.get("se")
        if not fixed_point.fits(2 * in_units(terms_of(effects, "stouffer"), fixed_point.SCALE)):
            raise BadValueError(f"Some z or sample size is too large for the sum. {_EXTREME}")
        facts = SiteFacts()
        if se is not None and options.model != "stouffer":
            weights = terms_of(effects, "fixed")[0]
            fitting = fixed_point.fitting_scales(np.median(weights), weights.max(), FEWEST_UNITS)
            facts = scale_facts(fitting, f"Its standard errors differ too much. {_EXTREME}")
        facts.listed = len(effects.listed)
        facts.numbered = survey.is_numbered * (facts.listed + sum(survey.left_out.values()))
        has_many_variants = facts.listed >= _FEWEST_FOR_INFLATION and are_variants(effects.listed)
        facts.details = messages_pb2.EffectsFacts(
            # A low quantile is that of common variants, however many rare ones a site has.
            se=0 if se is None else coarse(np.quantile(se, 0.1), steps=4),
            n=coarse(survey.n, steps=4),
            needs_p_values=survey.has_derived_se or survey.has_larger_p_values,
            left_out=survey.left_out,
            alleles=allele_columns(effects.listed),
            has_positions="position" in effects.listed.columns,
            inflation=round(survey.inflation, 2) if has_many_variants else 0,
        ).SerializeToString(deterministic=True)
        return facts

    @classmethod
    def own_list(cls, version: DatasetVersion) -> bytes:
        return row_list.serialized(agreed_list.as_approved(effects_of(version.dataset).listed))

    @classmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: EffectsSealOptions) -> Self:
        surveys = {
            site: Survey(
                columns=("se",) if told.se else (), n=told.n, has_derived_se=told.needs_p_values
            )
            for site, told in _details(facts).items()
        }
        if model_of(options.model, surveys) == "stouffer":  # Its weights have no unit.
            return cls("stouffer", fixed_point.SCALE, True, not options.heterogeneity)
        return cls("fixed", common_scale(facts, options.scale), True, not options.heterogeneity)

    def share_of(self, facts: SiteFacts) -> float:
        told = parse(messages_pb2.EffectsFacts, facts.details)
        return float(told.se**-2 if self.model == "fixed" else told.n)

    def caveat(self) -> str:
        said = (
            "Each site adds a little noise, so that no search finds its digits. A sum cannot show "
            "that one site compares its groups the other way round, so agree on that."
        )
        if self.model == "stouffer":
            said += " In place of effects, this sum pools each z, weighted by the sample size."
        if self.without_squares:
            return said
        return (
            f"{said} For --heterogeneity, the squared z is summed too. With that, a center that "
            "colludes with all but two sites can narrow their effects to two candidates."
        )

    def reweighs(self, earlier: SumQuestion[Any], *, is_reread: bool) -> bool:
        return isinstance(earlier, EffectsSums) and earlier.model != self.model and not is_reread

    @classmethod
    def on_list(cls, version: DatasetVersion, data: bytes, size: int) -> DatasetVersion:
        return DatasetVersion(version.dataset, agreed=row_list.parsed_list(data, size))

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        """Find each listed id's row, and the sign that turns it to the list's allele."""
        assert version.agreed is not None
        held, listed = effects_of(version.dataset).listed, _in_order(version.agreed)
        rows, signs = agreed_list.rows_on(listed, held)
        view = replace(
            version.by_row,
            values=version.dataset.values[rows] * signs,
            ids=distinct_ids(listed),
            rows=rows,
            ids_digest=digest_of_rows(listed),
        )
        is_unchecked = "effect_allele" in listed and "other_allele" not in held
        doubts = ["alleles-unchecked"] if is_unchecked else []
        return OnTheList(view, signs, doubts, row_list.serialized(listed))

    @classmethod
    def check_list(
        cls,
        version: DatasetVersion,
        rows: Ints,
        site: str,
        holdings: Mapping[str, Bools],
        facts: Mapping[str, SiteFacts],
    ) -> None:
        assert version.agreed is not None
        order = agreed_list.by_precedence(_details(facts))
        is_first = holdings[site].copy()
        for earlier in order[: order.index(site)]:
            is_first &= ~holdings[earlier]
        held = effects_of(version.dataset).listed
        agreed_list.check_first_rows(_in_order(version.agreed), held, rows, is_first)

    def doubts(self, found: list[str], view: View) -> list[str]:
        if self.model == "stouffer":
            return [doubt for doubt in found if doubt != "shrunken"]
        is_small = effects_of(view.dataset).survey.has_larger_p_values
        return [*found, "small-samples"] if is_small else found

    def list_facts(self, listed: OnTheList) -> bytes:
        return agreed_list.described(listed.data)

    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        effects = effects_of(listed.view.dataset)
        if self.model == "fixed" and "se" not in effects.numbers:
            raise InputError("it has no standard errors.")
        terms = terms_of(_noisy(effects, secret) if self.noise else effects, self.model)
        assert listed.signs is not None
        units = in_units(terms, self.scale)[: self._sums, listed.view.rows] * np.abs(listed.signs)
        units[1] *= listed.signs
        return whole_numbers(units)

    def agrees(self, now: Ints, stored: Ints) -> bool:
        """Compare each z, since the sum holds under any weights. A few rows may match otherwise."""
        ours, theirs = (table.reshape(self._sums, -1) for table in (now, stored))
        both = (ours[0] > 0) & (theirs[0] > 0)
        z = [pooled(table[:2, both], self.model, self.scale)["z"] for table in (ours, theirs)]
        is_lost = np.count_nonzero(both) < (1 - _REMATCHED) * np.count_nonzero(theirs[0])
        return not is_lost and bool(np.allclose(z[0], z[1], rtol=1e-3, atol=1e-3))

    @property
    def _sums(self) -> int:
        return 2 if self.without_squares else 3

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(self._sums * size, nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        found = sums.view(np.int64).reshape(self._sums, -1)
        if found[0].min() < limits.COHORT[0] or found[2:].min(initial=0) < 0:
            raise ProtocolError("a sum of weights or of squares is out of range")
        return found


def _details(facts: Mapping[str, SiteFacts]) -> dict[str, messages_pb2.EffectsFacts]:
    return {site: parse(messages_pb2.EffectsFacts, told.details) for site, told in facts.items()}


def _in_order(agreed: pl.DataFrame) -> pl.DataFrame:
    return agreed[in_order(agreed)]


def _noisy(effects: SiteEffects, secret: bytes) -> SiteEffects:
    """Add each id's noise. The same effects always get the same, so no second sum averages it out.

    Another trait in the same file gets other noise, which a difference would otherwise cancel.
    """
    key = hmac.digest(secret, np.abs(effects.numbers["z"]).astype("<f4").tobytes(), "sha256")
    return with_noise(effects, normals_by_name(key, distinct_ids(effects.listed)))
