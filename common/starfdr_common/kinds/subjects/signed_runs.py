"""The center's checks for a method on signed statistics that nodes drew from their raw tables."""

from dataclasses import replace

from starfdr_common.base.errors import WrongMethodError
from starfdr_common.kinds.signed.messages_pb2 import (
    OWN_KNOCKOFFS_APPROXIMATE,
    OWN_KNOCKOFFS_GAUSSIAN,
    Facts,
)
from starfdr_common.kinds.subjects.dataset import SubjectsDataset
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Plan, names
from starfdr_common.results.notices import Notice

_INEXACT = {OWN_KNOCKOFFS_APPROXIMATE, OWN_KNOCKOFFS_GAUSSIAN}


def refuse_direction(plan: Plan) -> None:
    """Refuse a run that tests for negative statistics."""
    if drawing := [node for node in plan.nodes if node.facts(Facts).own_knockoffs]:
        raise WrongMethodError(
            f"At {names(drawing)} a feature that matters has a positive W, whatever the sign of "
            f"its effect. Drop --alternative {plan.alternative}."
        )


def doubts(plan: Plan) -> list[Notice]:
    gaussian = [
        n.name for n in plan.nodes if n.facts(Facts).own_knockoffs == OWN_KNOCKOFFS_GAUSSIAN
    ]
    is_combined = plan.method.by_id and len(gaussian) > 1
    return [Notice("gaussian-knockoffs", gaussian)] if is_combined else []


def local_model(plan: Plan) -> tuple[str | None, str | None]:
    """Return the outcome's name and the covariates in words, from any raw table of the analyst."""
    for dataset in (node.local.dataset for node in plan.nodes if node.local):
        if isinstance(dataset, SubjectsDataset) and dataset.products:
            return dataset.products.outcome, dict(dataset.reading).get("adjusted for")
    return None, None


def qualified(outcome: Outcome, plan: Plan) -> Outcome:
    """Record that some nodes or all drew their knockoffs, and whether those were exact."""
    drawn = [node.facts(Facts).own_knockoffs for node in plan.nodes]
    if not any(drawn):
        return outcome
    parameters = plan.parameters() | {"own_knockoffs": "all" if all(drawn) else "some"}
    outcome = replace(outcome, parameters=parameters)
    rough = [node.name for node in plan.nodes if node.facts(Facts).own_knockoffs in _INEXACT]
    if not rough:
        return outcome
    return replace(
        outcome,
        guarantee="approximate",
        notices=[*outcome.notices, Notice("approximate-knockoffs", rough)],
    )
