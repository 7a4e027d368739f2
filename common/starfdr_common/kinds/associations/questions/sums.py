"""The form of the question `association` for a seal: the sums of a list's ids, in fixed point."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from google.protobuf import json_format

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import ProtocolError, TooLittleDataError
from starfdr_common.base.ids import digest_of_rows
from starfdr_common.base.text import quoted
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.associations import messages_pb2, names
from starfdr_common.kinds.associations.dataset import associations_of
from starfdr_common.kinds.associations.options import AssociationsSealOptions
from starfdr_common.kinds.associations.outline import Model, Outline, agreed_model
from starfdr_common.kinds.associations.questions.plain import AboutAssociations, AssociationList
from starfdr_common.kinds.associations.stats import noise
from starfdr_common.kinds.associations.stats.fixed_point import FixedPoint, fitting_scales
from starfdr_common.kinds.associations.stats.pooling import addable
from starfdr_common.kinds.associations.stats.sums import Sums, aligned, could_be_true
from starfdr_common.kinds.effects import agreed_list, row_list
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
from starfdr_common.stats.noise import normals
from starfdr_common.v1.study_pb2 import SiteFacts


@dataclass(frozen=True)
class AssociationSums(AboutAssociations[Sums], SumQuestion[Sums]):
    """Ask for the terms of each feature's pooled model. `model` is its message as JSON."""

    model: str
    jointly: bool = False
    scale: int = 0
    response_scale: int = 0
    noise: bool = True

    parameters_type = messages_pb2.AssociationSums
    reveals = (
        "for each feature of the study's list, its number of subjects, and its sums of squares or "
        "the slope of its likelihood"
    )
    sum_shows = (
        "each feature's pooled effect and likelihood. For a feature and an outcome with two "
        "values, a search finds a site's two-by-two table now and then"
    )
    approval_shows = (
        "the names of the features and of the model's columns, the outcome's values if it has just "
        "two, which features hold just codes such as 0 and 1, and how many are withheld; and "
        "roughly, the number of subjects and each feature's spread"
    )
    shared_out = "subjects"
    flags = ("held_by", "jointly")
    step = "sums of each feature"
    list_question = AssociationList

    @property
    def agreed(self) -> Model:
        try:
            return Model.of(json_format.Parse(self.model, messages_pb2.Model()))
        except json_format.ParseError:
            raise ProtocolError("its model is unknown") from None

    @property
    def _form(self) -> FixedPoint:
        model = self.agreed
        return FixedPoint(
            model.family, model.transform == "log-cpm", self.scale, self.response_scale
        )

    @classmethod
    def read(cls, request: Any) -> Self:
        scales = map(checked_scale, (request.scale, request.response_scale))
        question = cls(request.model, request.jointly, next(scales), next(scales), request.noise)
        question.agreed  # noqa: B018
        return question

    @classmethod
    def facts_of(
        cls, version: DatasetVersion, options: AssociationsSealOptions, sites: int
    ) -> SiteFacts:
        """Fit the sums, which the frozen copy of the data then holds."""
        dataset = associations_of(version.dataset)
        sums = dataset.fits.get(jointly=options.jointly)
        # Without this site's terms, the sum of such a feature would be that of fewer sites.
        are_genes = dataset.outline.model.is_of_genes
        if len(empty := dataset.ids.filter((sums["information"] == 0) & (not are_genes))):
            raise TooLittleDataError(
                f"It can tell nothing of {quoted(empty)}, which follows from the model's other "
                "columns, or in which too few subjects differ. `drop` such columns."
            )
        spreads = sums["squares" if are_genes else "information"]
        places = spreads.argmax(), np.where(spreads > 0, spreads, np.inf).argmin()
        large, small = (dataset.ids[int(at)] for at in places)
        facts, of_response = (
            scale_facts(
                scales,
                f"The feature {large!r} varies far more than {small!r}, and the sum cannot hold "
                "both. Take units that bring all columns near 1, the same at every site.",
            )
            for scales in fitting_scales(sums)
        )
        facts.listed, facts.usable = len(dataset.ids), round(coarse(sums["n"].max()))
        facts.details = messages_pb2.AssociationFacts(
            outline=dataset.outline.message(jointly=options.jointly),
            lowest_response_scale=of_response.lowest_scale,
            highest_response_scale=of_response.highest_scale,
        ).SerializeToString(deterministic=True)
        return facts

    @classmethod
    def own_list(cls, version: DatasetVersion) -> bytes:
        return associations_of(version.dataset).listed

    @classmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: AssociationsSealOptions) -> Self:
        model = agreed_model({site: one.model for site, one in outlines_of(facts).items()})
        of_responses = {
            site: SiteFacts(
                lowest_scale=told.lowest_response_scale, highest_scale=told.highest_response_scale
            )
            for site, told in _details(facts).items()
        }
        scale, response_scale = (
            common_scale(each, min(told.highest_scale for told in each.values()))
            for each in (facts, of_responses)
        )
        text = json.dumps(json_format.MessageToDict(model.message()), sort_keys=True)
        return cls(text, options.jointly, scale, response_scale)

    @property
    def subjects_weights(self) -> str:
        return "variance of the score"

    def caveat(self) -> str:
        said = "Each site adds a little noise, which hides its digits."
        said += " Each feature is adjusted for all the others." * self.jointly
        return f"{said} A sum cannot show that one site has swapped the outcome's values."

    @classmethod
    def on_list(cls, version: DatasetVersion, data: bytes, size: int) -> DatasetVersion:
        return DatasetVersion(version.dataset, agreed=row_list.parsed_list(data, size))

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        dataset, listed = associations_of(version.dataset), version.agreed
        assert listed is not None
        ids = listed["id"]
        rows = names.places_of(ids, dataset.ids, are_genes=dataset.outline.model.is_of_genes)
        signs = (rows >= 0).astype(np.int8)
        view = replace(
            version.by_row,
            values=dataset.values[rows] * signs,
            ids=ids,
            rows=rows,
            ids_digest=digest_of_rows(listed),
        )
        return OnTheList(view, signs, data=row_list.serialized(listed))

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
        if (barred := barred_values(facts)) and barred & {
            *map(names.plain_id, version.agreed["id"])
        }:
            raise ProtocolError("its list has so many of a text's values that the rest would show")

    def list_facts(self, listed: OnTheList) -> bytes:
        return agreed_list.described(listed.data)

    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        dataset = associations_of(listed.view.dataset)
        sums = dataset.fits.get(jointly=self.jointly)
        # The same feature with the same test always gets the same noise, so none is averaged out.
        shape, tests = (1, noise.draws_needed(sums)), zip(dataset.ids, dataset.values, strict=True)
        draws = [normals(secret, f"{name} {z:.3f} {self.jointly}", shape) for name, z in tests]
        noisy = addable(noise.with_noise(sums, np.concatenate(draws)))
        assert listed.view.rows is not None and listed.signs is not None
        return whole_numbers(self._form.units(aligned(noisy, listed.view.rows, listed.signs)))

    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        return fixed_point_extent(self._form.width * size, nodes)

    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Sums:
        total = self._form.total(sums.view(np.int64))
        if not could_be_true(total, is_rounded=True):
            raise ProtocolError("no subjects have such sums")
        return total


def _details(facts: Mapping[str, SiteFacts]) -> dict[str, messages_pb2.AssociationFacts]:
    return {site: parse(messages_pb2.AssociationFacts, one.details) for site, one in facts.items()}


def outlines_of(facts: Mapping[str, SiteFacts]) -> dict[str, Outline]:
    details = _details(facts).items()
    return {site: Outline.of(told.outline, facts[site].listed) for site, told in details}


def barred_values(facts: Mapping[str, SiteFacts]) -> set[str]:
    """Return the plain ids that must stay off a study's list.

    The sums of a text's values add up to 0 at each site, so some of them could leave just one
    site's terms. The list therefore has only values that every site with the column gives. If just
    one or two have others, the listed ones would give the sum of those, so one more stays off.
    """
    barred: set[str] = set()
    for column in names.by_column(one.categories for one in outlines_of(facts).values()).values():
        if not (texts := [category for category in column if not category.is_truth]):
            continue
        each = [{*map(names.plain_id, category.features)} for category in texts]
        common = set.intersection(*each)
        partial = sum(one.has_more or len(one.values) > len(common) for one in texts)
        barred |= set.union(*each) - common
        if common and 0 < partial < limits.COHORT[0]:
            barred.add(min(common))
    return barred
