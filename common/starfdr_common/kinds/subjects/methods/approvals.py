"""Comparing the approvals of a sealed study of raw tables."""

import numpy as np

from starfdr_common.base.errors import ColumnError
from starfdr_common.base.text import quoted
from starfdr_common.kinds.subjects import messages_pb2
from starfdr_common.kinds.subjects.labels import plain_name
from starfdr_common.kinds.subjects.questions.sums import ProductSums
from starfdr_common.methods.approvals import Approvals, Comparison
from starfdr_common.protocol.messages import parse
from starfdr_common.results.notices import Notice

_OTHER_UNIT = (
    4  # In doublings of the rounded spreads: always at sixteenfold, never under eightfold.
)


def compare_tables(question: ProductSums, approvals: Approvals) -> Comparison:
    facts = {
        site: parse(messages_pb2.TableFacts, told.details) for site, told in approvals.facts.items()
    }
    (first, model), *others = facts.items()
    for site, other in others:
        _check_model(first, model, site, other)
    spreads = np.array([told.spreads for told in facts.values()])
    column = int(np.ptp(spreads, axis=0).argmax())
    if (gap := int(np.ptp(spreads[:, column]))) < _OTHER_UNIT:
        return Comparison()
    wide, narrow = (
        [*facts][at] for at in (spreads[:, column].argmax(), spreads[:, column].argmin())
    )
    how = f"At {wide!r} its standard deviation is about {2**gap:,} times that at {narrow!r}."
    named = [[*model.features, model.outcome][column]]
    return Comparison([Notice("other-scale", [wide, narrow], {"how": how, "named": named})])


def _check_model(
    first: str, ours: messages_pb2.TableFacts, site: str, theirs: messages_pb2.TableFacts
) -> None:
    """Raise ColumnError, which names the columns, unless two sites mean one model."""

    def parts(told: messages_pb2.TableFacts) -> dict[str, set[str]]:
        return {
            "features": {*told.features},
            "outcomes": {told.outcome},
            "values of the outcome": {*told.labels},
            "`adjust_for` columns": {*map(plain_name, told.covariates)},
        }

    for (what, one), other in zip(parts(ours).items(), parts(theirs).values(), strict=True):
        if one != other:
            alone = [(first, one - other), (site, other - one)]
            said = [f"only {name!r} has {quoted(sorted(own))}" for name, own in alone if own]
            raise ColumnError(
                f"The sites' {what} differ: {', and '.join(said)}. A sum needs one model, so "
                "rename or `drop` what differs."
            )
