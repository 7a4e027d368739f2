"""A dataset as it enters a masked sum: in the order of the agreed list, and turned to its alleles.

Each InputError here is for the site's own operator, and may name ids and columns.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import InputError
from starfdr_common.base.ids import agreed_order
from starfdr_common.base.text import counted
from starfdr_common.data.dataset import WITHHELD
from starfdr_common.data.kind import SIGNED
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats.matching import match
from starfdr_common.kinds.effects.stats.site import SiteEffects
from starfdr_common.protocol import agreed_list
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.v1 import node_pb2 as pb

_MAKE_A_LIST = "Make the common list with `starfdr ids`, and give it as `hypotheses` at every site."


class OnTheList(NamedTuple):
    """The `view` has the list's digest. `signs` are -1 where an effect had the other allele."""

    view: View
    signs: Ints | None = None


_ALIGNED: WeakKeyDictionary[DatasetVersion, OnTheList] = WeakKeyDictionary()


def aligned(version: DatasetVersion, node: str) -> OnTheList:
    """For a sum with a list, of which it must hold all. A sum over few sites would show theirs."""
    if version not in _ALIGNED:
        if version.dataset.effects:
            _ALIGNED[version] = _of_effects(version, version.dataset.effects)
        elif version.dataset.table:
            _ALIGNED[version] = OnTheList(_of_table(version))
        else:
            _ALIGNED[version] = OnTheList(_of_signed(version, node))
    return _ALIGNED[version]


def _lacking(count: int, example: str, why: str) -> InputError:
    return InputError(
        f"it {why} {counted(count, 'id')} of its `hypotheses`, such as {example[:60]!r}. "
        f"{_MAKE_A_LIST}"
    )


def _of_signed(version: DatasetVersion, node: str) -> View:
    dataset = version.dataset
    if dataset.kind is not SIGNED or (dataset.origin.labelled and not dataset.origin.contested):
        raise InputError("its statistics cannot be combined across sites by id.")
    view = version.view(True, node)
    if view.duplicate_ids:
        raise InputError("it has an id twice. Keep one row for each hypothesis.")
    if version.hypotheses is None and view.ids_digest:
        raise InputError(f"it has ids, and no `hypotheses`. {_MAKE_A_LIST}")
    if view.rows is not None and view.ids is not None and (view.rows < 0).any():
        raise _lacking(int((view.rows < 0).sum()), view.ids[int(view.rows.argmin())], "lacks")
    return view


def _of_table(version: DatasetVersion) -> View:
    if (products := version.by_row.products) is None:
        raise InputError(f"it needs cross-products, and {WITHHELD}.")
    if products.rows < limits.ROWS_OF_A_SEALED_SITE:
        raise InputError(
            f"it has {counted(products.rows, 'usable row')}, and a sum could give so few away. A "
            f"seal needs at least {limits.ROWS_OF_A_SEALED_SITE} at each site."
        )
    digest = agreed_list.digest_of_columns(agreed_list.columns_of(products))
    return replace(version.by_row, ids_digest=digest)


def _of_effects(version: DatasetVersion, own: SiteEffects) -> OnTheList:
    if version.agreed is None:
        raise InputError(f"it has no `hypotheses`. {_MAKE_A_LIST}")
    listed = version.agreed[agreed_order(version.agreed["id"])]
    if len(own.listed) < len(listed):
        absent = listed["id"].filter(~listed["id"].is_in(own.listed["id"].implode()))
        raise _lacking(len(absent), absent[0], "has no usable row for")
    if "effect_allele" in own.listed.columns and "effect_allele" not in listed.columns:
        raise InputError(f"it has effect alleles, and its `hypotheses` names none. {_MAKE_A_LIST}")
    alleles = own.listed.drop("chromosome", "position", "frequency", strict=False)
    signs = match([("list", listed), ("own", alleles)]).sites["own"].signs
    if misfits := np.count_nonzero(signs == 0):
        raise _lacking(
            int(misfits), listed["id"][int(np.abs(signs).argmin())], "has other alleles for"
        )
    turned = {name: own.numbers[name] * signs for name in own.numbers.keys() & {"effect", "z"}}
    effects = replace(own, listed=listed, numbers={**own.numbers, **turned})
    digest = agreed_list.digest_of_rows(listed)
    return OnTheList(replace(version.by_row, effects=effects, ids_digest=digest), signs)


def list_digest(view: View) -> str:
    """As a seal states it. Ids that only number the rows have none of their own."""
    return view.ids_digest.ljust(16, b"\0").hex()


def survey_of(effects: SiteEffects) -> pb.Survey:
    """Just what decides the model."""
    has = {"se": "se" in effects.numbers, "n": effects.survey.n > 0}
    columns = [name for name, is_there in has.items() if is_there]
    goes_by_p_values = effects.survey.has_derived_se or effects.survey.has_larger_p_values
    return pb.Survey(columns=columns, has_derived_se=goes_by_p_values)


def masked_doubts(
    version: DatasetVersion, by_id: View | None, question: SumQuestion[Any] | None = None
) -> list[pb.Doubt.ValueType]:
    """Those whose flags go under a mask. `question` is set where the node knows it."""
    found = version.doubts(by_id, by_strata=False)
    if own := version.dataset.effects:
        listed = () if version.agreed is None else version.agreed.columns
        if "effect_allele" in listed and "other_allele" not in own.listed.columns:
            found.append(pb.DOUBT_ALLELES_UNCHECKED)
        model = question.model if isinstance(question, EffectsSums) else None
        if model == "stouffer":
            found = [doubt for doubt in found if doubt != pb.DOUBT_SHRUNKEN]
        elif model == "fixed" and own.survey.has_larger_p_values:
            found.append(pb.DOUBT_SMALL_SAMPLES)
    elif by_id is not None and by_id.dataset.alleles is not None:
        found.append(pb.DOUBT_ALLELES_UNCHECKED)
    return found
