"""A run on a sealed dataset, which decides from its one masked sum."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from starfdr_center.methods import FromSum
from starfdr_center.run import roster
from starfdr_center.run.network import RunNetwork, explain
from starfdr_center.storage.history import History
from starfdr_center.storage.row_lists import RowLists
from starfdr_center.transport.peer import NewKeyError
from starfdr_common.base.arrays import Ints
from starfdr_common.base.errors import OptionError, ProtocolError, RunError
from starfdr_common.base.forking import before_using
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.methods.studies import check_stored_rows
from starfdr_common.kinds.effects.questions.plain import EffectsList
from starfdr_common.kinds.effects.questions.row_list import most_bytes, parsed_list
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.signed.methods.outcomes import Outcome, outcome_of
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.subjects.questions import ProductSums
from starfdr_common.kinds.subjects.stats.products import Products
from starfdr_common.methods.plan import Plan
from starfdr_common.protocol import agreed_list
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.results.notices import Notice

if TYPE_CHECKING:
    from starfdr_center.run.secure_sums import SecureSums

_FEW_TIES = 20


def outcome_from_sum(
    how: FromSum, network: RunNetwork, sums: SecureSums, plan: Plan, history: History | None
) -> Outcome:
    question = sums.seal.question
    _check_options(question, plan)
    if question.tells_rows:
        roster.check_ids(network.nodes)
    if isinstance(question, ProductSums):
        plan.columns = _columns(network)
    if isinstance(question, EffectsSums):
        check_stored_rows(network.nodes[0].size, plan, history)
    total = sums.total()
    if isinstance(question, EffectsSums):
        plan.listed = _listed(
            network, sums.ids_digest, history.row_lists if history else RowLists()
        )
    decision = how.decide(total, question, plan)
    if isinstance(question, Histogram):
        return _on_a_grid(outcome_of(decision, plan), total, question)
    del total  # The points of a plot need as much memory again.
    return outcome_of(decision, plan)


def _check_options(sealed: SumQuestion[Any], plan: Plan) -> None:
    """Refuse what the sum cannot serve, before any site is asked."""
    if isinstance(sealed, Histogram) and plan.scale != "none":
        raise OptionError("A sealed study has one grid for all sites. Drop --scale.")
    if not isinstance(sealed, EffectsSums):
        return
    if (plan.held_by or 0) > len(plan.nodes):
        raise OptionError(f"There are only {len(plan.nodes)} sites. Lower --held-by, or drop it.")
    if plan.model == "random" or plan.genomic_control or plan.reverse or (plan.at_least or 1) > 1:
        raise OptionError(
            "--model random, --reverse, --at-least and --genomic-control need each site's own "
            "values, and this dataset gives only their sums. Drop that flag."
        )
    if plan.model not in (None, sealed.model):
        raise OptionError(f"This study is sealed for --model {sealed.model}. Drop --model.")


def _columns(network: RunNetwork) -> Products:
    first, *others = network.nodes
    told = first.info.offer.columns
    is_alike = all(node.info.offer.columns == told and node.size == first.size for node in others)
    if not is_alike or len({*told.features}) != first.size:
        raise ProtocolError("The sites' columns are not those of one seal. Check the nodes.")
    return Products(
        tuple(told.features),
        np.empty(0),
        rows=0,
        freedom=0,
        outcome=told.outcome,
        labels=tuple(told.labels),
        covariates=told.covariates,
    )


def _listed(network: RunNetwork, digest: bytes, known: RowLists) -> pl.DataFrame:
    """The agreed list, whose `digest` all sites have put under their masks. One sends it."""
    if (latest := known.agreed) and latest[0] == digest:
        return latest[1]
    before_using("polars")
    node = network.nodes[0]
    survey = node.info.offer.survey
    try:
        if (data := known.get(survey.list_digest)) is None:
            if survey.list_bytes > most_bytes(node.size):
                raise ProtocolError("its list of ids is far too long")
            data = network.ask_some({node: EffectsList(survey.list_bytes)})[node]
        listed = parsed_list(data, node.size)
        if agreed_list.digest_of_rows(listed) != digest:
            raise ProtocolError("its list of ids is not the agreed one")
    except NewKeyError:
        raise RunError(f"The node {node.name!r} has restarted. Start the run again.") from None
    except ProtocolError as error:
        raise ProtocolError(explain([(node, error)])) from None
    if hashlib.sha256(data).digest() == survey.list_digest:
        known.put(data)
    known.agreed = digest, listed
    return listed


def _on_a_grid(outcome: Outcome, counts: Ints, question: Histogram) -> Outcome:
    """With a warning where many values are ties on the grid, which may have cost discoveries."""
    if (found := outcome.discoveries) is None:
        return outcome
    if question.grid_of.of == "p-values":
        tied = 0 if found else int(counts[0, 1])  # Those above 0 and below the range.
        outcome = replace(outcome, tests=int(counts.sum()))
    else:
        tied = int(counts.sum(axis=0)[counts.all(axis=0)].max(initial=0))
        tied *= tied > max(found, int(counts.sum()) // 20, _FEW_TIES)
    if not tied:
        return outcome
    notice = Notice("coarse-grid", facts={"values": counted(tied, "value")})
    return replace(outcome, notices=[*outcome.notices, notice])
