"""The form of the question `effects` for a seal: three sums for each hypothesis of a list."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

import numpy as np

from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.ids import agreed_order, digest_of_rows
from starfdr_common.base.lazy import pl
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.effects import messages_pb2
from starfdr_common.kinds.effects.dataset import EffectsDataset, effects_of
from starfdr_common.kinds.effects.model import model_of
from starfdr_common.kinds.effects.questions.plain import AboutEffects, EffectsList
from starfdr_common.kinds.effects.row_list import serialized_list
from starfdr_common.kinds.effects.stats.matching import match
from starfdr_common.kinds.effects.stats.site import Survey
from starfdr_common.kinds.effects.stats.sums import FEWEST_UNITS, SummedModel, in_units, terms_of
from starfdr_common.protocol.messages import parse
from starfdr_common.protocol.sums import (
    MAKE_A_LIST,
    OnTheList,
    SumQuestion,
    checked_scale,
    fixed_point_extent,
    lacking_ids,
    misfit,
    usual_scale,
)
from starfdr_common.stats import fixed_point
from starfdr_common.v1 import node_pb2 as pb


@dataclass(frozen=True)
class EffectsSums(AboutEffects[Ints], SumQuestion[Ints]):
    """Ask for each hypothesis's weight, weighted effect and squared z, in fixed point.

    The total has shape (3, hypotheses).
    """

    model: SummedModel
    scale: int = fixed_point.SCALE

    parameters_type = messages_pb2.EffectsSums
    reveals = "for each id of the agreed list, its weight, its weighted effect and its squared z"
    sum_shows = (
        "each hypothesis's pooled effect and standard error, and how far the sites disagree. "
        "Where one site has most of the weight, that is near its own effect. The sums are exact, "
        "so with few sites and files of few digits, a search can work out each site's own numbers"
    )
    rounding = 1 << 8
    cost_is_known = True
    step = "sums of effects"
    sends_plain = "the agreed list of ids, with all its columns"
    list_question = EffectsList

    @classmethod
    def read(cls, request: Any) -> Self:
        if request.model not in get_args(SummedModel):
            raise ProtocolError("model must be fixed or stouffer")
        return cls(request.model, checked_scale(request.scale))

    def caveat(self, size: int, sites: int) -> str:
        return "It cannot compare the sites' units, or what their signs mean, so agree on those."

    @classmethod
    def usual_keys(
        cls, offers: Mapping[str, pb.SealOffer], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        scale = usual_scale(len(offers))
        stated = {name: parse(messages_pb2.Survey, offer.facts) for name, offer in offers.items()}
        surveys = {
            name: Survey(columns=tuple(survey.columns), has_derived_se=survey.has_derived_se)
            for name, survey in stated.items()
        }
        return {"model": model_of(given.get("model"), surveys), "scale": scale}

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        """Put the effects in the list's order, each signed for the allele that the list names."""
        dataset = version.dataset
        assert isinstance(dataset, EffectsDataset)
        if version.agreed is None:
            raise InputError(f"it has no `hypotheses`. {MAKE_A_LIST}")
        effects, listed = dataset.effects, version.agreed[agreed_order(version.agreed["id"])]
        signs = _signs_on(listed, effects.listed)
        numbers = effects.numbers
        turned = {name: numbers[name] * signs for name in numbers.keys() & {"effect", "z"}}
        aligned = replace(effects, listed=listed, numbers={**numbers, **turned})
        view = replace(
            version.by_row,
            dataset=replace(dataset, effects=aligned),
            ids_digest=digest_of_rows(listed),
        )
        is_unchecked = "effect_allele" in listed and "other_allele" not in effects.listed
        return OnTheList(view, signs, ["alleles-unchecked"] if is_unchecked else [])

    def doubts(self, found: list[str], view: View) -> list[str]:
        if self.model == "stouffer":
            return [doubt for doubt in found if doubt != "shrunken"]
        is_small = effects_of(view.dataset).survey.has_larger_p_values
        return [*found, "small-samples"] if is_small else found

    def list_facts(self, view: View) -> bytes:
        data = serialized_list(effects_of(view.dataset))
        survey = messages_pb2.Survey(
            list_digest=hashlib.sha256(data).digest(), list_bytes=len(data)
        )
        return survey.SerializeToString()

    def numbers(self, view: View) -> Ints:
        effects = effects_of(view.dataset)
        if self.model == "fixed" and "se" not in effects.numbers:
            raise InputError("it has no standard errors. Name their column, or use stouffer.")
        terms = terms_of(effects, self.model)
        units = in_units(terms, self.scale)
        if not fixed_point.fits(units) or np.median(units[0]) < FEWEST_UNITS:
            fitting = fixed_point.fitting_scales(np.median(terms[0]), terms[0].max(), FEWEST_UNITS)
            fix = "Rescale the effects at all sites, or take rows with extreme values off the list."
            raise misfit("its weights and effects", self.scale, fitting, fix)
        return units.astype(np.int64)

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(3 * size, nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Ints:
        found = sums.view(np.int64).reshape(3, -1)
        if found[0].min() < nodes or found[2].min() < 0:
            raise ProtocolError("a sum of weights or of squares is out of range")
        return found


def _signs_on(agreed: pl.DataFrame, held: pl.DataFrame) -> Ints:
    """Return 1 or -1 for each row of the agreed list, as a site holds it with the same alleles."""
    if len(held) < len(agreed):
        absent = agreed["id"].filter(~agreed["id"].is_in(held["id"].implode()))
        raise lacking_ids(len(absent), absent[0], "has no usable row for")
    if "effect_allele" in held and "effect_allele" not in agreed:
        raise InputError(f"it has effect alleles, and its `hypotheses` names none. {MAKE_A_LIST}")
    alleles = held.drop("chromosome", "position", "frequency", strict=False)
    signs = match([("list", agreed), ("own", alleles)]).sites["own"].signs
    if misfits := np.count_nonzero(signs == 0):
        example = agreed["id"][int(np.abs(signs).argmin())]
        raise lacking_ids(int(misfits), example, "has other alleles for")
    return signs
