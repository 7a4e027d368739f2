"""A meta-analysis from a sealed study's sums for each hypothesis."""

from __future__ import annotations

import hashlib
import math

import numpy as np

from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.base.errors import OptionError, ProtocolError
from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.ids import digest_of_rows
from starfdr_common.base.lazy import pl
from starfdr_common.kinds.effects import messages_pb2
from starfdr_common.kinds.effects.methods.outcome import from_pooled_rows
from starfdr_common.kinds.effects.methods.plan import Backdrop, EffectsPlan, PooledRows
from starfdr_common.kinds.effects.methods.selection import criterion_of, from_the_smallest, selected
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.row_list import most_bytes, parsed_list
from starfdr_common.kinds.effects.stats import sums
from starfdr_common.kinds.effects.stats.pooling import log_p_of, strengths_of
from starfdr_common.kinds.effects.stats.selection import LOG_HALF
from starfdr_common.kinds.effects.stats.site import inflation_of
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Plan, SealedNetwork
from starfdr_common.results.notices import Notice


def meta_analysis(network: SealedNetwork, plan: EffectsPlan) -> Outcome:
    check_held_by(network, plan)
    _check_options(network.question, plan)
    total = network.total()
    agreed = agreed_list_of(network, plan)
    rows = _pooled_rows(total, network.question, agreed, plan)
    del total  # The points of a plot need as much memory again.
    outcome = from_pooled_rows(rows, plan, agreed)
    if rows.model == "fixed" and not network.question.noise:  # It was sealed without approvals.
        outcome.notices.append(Notice("unchecked-units"))
    return outcome


def check_held_by(network: SealedNetwork, plan: Plan) -> None:
    if (plan.held_by or 0) > (held_by := network.held_by):
        raise OptionError(f"This study sums the ids that {held_by} sites hold. Drop --held-by.")


def _check_options(sealed: EffectsSums, plan: EffectsPlan) -> None:
    """Refuse what the sum cannot serve, before any site is asked."""
    by_site = plan.genomic_control or plan.overlap or plan.leave_one_out or plan.reverse
    if by_site or plan.model == "random" or (plan.at_least or 1) > 1:
        raise OptionError(
            "--model random, --reverse, --at-least, --genomic-control, --overlap and "
            "--leave-one-out need each site's own values, and this dataset gives only their sums. "
            "Drop that flag."
        )
    if plan.model not in (None, sealed.model):
        raise OptionError(f"This study is sealed for --model {sealed.model}. Drop --model.")


def agreed_list_of(network: SealedNetwork, plan: Plan) -> pl.DataFrame:
    """Return the list whose digest all sites have put under their masks. The first sends it."""
    known, node, digest = plan.lists, plan.nodes[0], network.ids_digest
    if known.agreed and known.agreed[0] == digest:
        return known.agreed[1]
    check_not_forked("polars")
    survey = node.list_facts(messages_pb2.Survey)
    if (data := known.get(survey.list_digest)) is None:
        if survey.list_bytes > most_bytes(node.size):
            raise network.blame(node.name, ProtocolError("its list of ids is far too long"))
        question = network.question.list_question(survey.list_bytes)
        data = network.ask_some({node.name: question})[node.name]
    try:
        agreed = parsed_list(data, node.size)
        if digest_of_rows(agreed) != digest:
            raise ProtocolError("its list of ids is not the agreed one")
    except ProtocolError as error:
        raise network.blame(node.name, error) from None
    if hashlib.sha256(data).digest() == survey.list_digest:
        known.put(data)
    known.agreed = digest, agreed
    return agreed


def _pooled_rows(
    total: Ints, question: EffectsSums, agreed: pl.DataFrame, plan: EffectsPlan
) -> PooledRows:
    """Pool the sum. Only the rows that could be discoveries are sorted, and get all columns."""
    count, sites, side = len(agreed), len(plan.nodes), plan.sides[0].sign
    log_p, effects, z = np.empty((3, count))
    for block in blocks(count):
        part = sums.pooled(total[:, block], question.model, question.scale)
        log_p[block] = log_p_of(strengths_of(part["z"], side), side)
        effects[block], z[block] = part.get("effect", np.nan), part["z"]
    criterion, large = criterion_of(plan, count), int(np.count_nonzero(log_p > LOG_HALF))
    highest = 0 if plan.all_rows else math.log(criterion.threshold(count, large))
    places = np.flatnonzero(log_p <= highest + 1e-9)
    order = places[from_the_smallest(log_p[places], agreed, places)]
    discoveries, listed, columns = selected({}, log_p, order, criterion, large, plan)
    columns = sums.pooled(total[:, listed], question.model, question.scale) | columns
    holders = agreed["sites"].to_numpy()[listed] if "sites" in agreed else [sites] * len(listed)
    if "n" in columns and (columns["n"] == holders).all():  # No site has sample sizes.
        del columns["n"]
    signs = np.where(columns["z"] < 0, -1, 1) if not side else np.full(len(listed), side)
    return PooledRows(
        model=question.model,
        places=listed,
        discoveries=discoveries,
        threshold=criterion.threshold(discoveries, large),
        signs=signs.astype(np.int8),
        columns=columns | {"sites": np.array(holders, np.float64)},
        by_site={},
        backdrop=Backdrop(log_p, effects, slice(None)),
        inflation=inflation_of(z),
        coarse_weights=int(np.count_nonzero(total[0] < sums.FEWEST_UNITS)),
    )
