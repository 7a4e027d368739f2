"""Associations from the answers of open sites, whose features the center matches."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from starfdr_common.base.arrays import Bools, Ints
from starfdr_common.base.errors import IdsError, ProtocolError
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.data.wording import LEFT_OUT
from starfdr_common.kinds.associations import messages_pb2, names
from starfdr_common.kinds.associations.answers import SiteAnswer
from starfdr_common.kinds.associations.details import SiteSubjects
from starfdr_common.kinds.associations.methods import checks, disagreement
from starfdr_common.kinds.associations.methods.outcome import Fitted, outcome_of
from starfdr_common.kinds.associations.methods.plan import AssociationsPlan
from starfdr_common.kinds.associations.outline import Model, adds_nothing, agreed_model
from starfdr_common.kinds.associations.questions.plain import Associations
from starfdr_common.kinds.associations.stats.pooling import total_of
from starfdr_common.kinds.associations.stats.sums import aligned
from starfdr_common.kinds.associations.wording import LEFT_OUT_CAUSES
from starfdr_common.kinds.effects.left_out import in_words
from starfdr_common.methods.outcome import Outcome
from starfdr_common.methods.plan import Network, Participant
from starfdr_common.results.notices import Notice

_MOST_BYTES_A_FEATURE, _MOST_OTHER_BYTES = 2000, 16 << 20
_MOST_ALONE = 0.2


class Held(NamedTuple):
    """A site's `rows` and `signs` for the pooled features, as `aligned` takes them."""

    rows: Ints
    signs: Ints


def association(network: Network, plan: AssociationsPlan) -> Outcome:
    asked = network.ask([_question(node, network, plan) for node in plan.nodes])
    by_node = dict(zip((node.name for node in plan.nodes), asked, strict=True))
    answers = {name: by_node[name] for name in sorted(by_node)}
    model = agreed_model({name: one.outline.model for name, one in answers.items()})
    answers = {n: one for n, one in answers.items() if not adds_nothing(one.outline.model, model)}
    ids, held = _matched(answers, model)
    checks.check_overlap({name: own.rows for name, own in held.items()})
    ids, held = _wanted(ids, held, model, plan)
    each = {name: aligned(answers[name].sums, *own) for name, own in held.items()}
    information = np.sum([sums["information"] for sums in each.values()], axis=0)
    is_held = np.array([(each[name]["n"] > 0) & (own.signs != 0) for name, own in held.items()])
    holders = is_held.sum(axis=0)

    outlines = {name: answer.outline for name, answer in answers.items()}
    own_rows = {name: np.where(own.signs > 0, own.rows, -1) for name, own in held.items()}
    notices = [*checks.of_models(outlines, jointly=plan.jointly)]
    own_ids = {name: answer.ids for name, answer in answers.items()}
    codings = checks.of_codings(outlines, own_ids, ids, own_rows)
    units = checks.Units(outlines, ids, own_rows)
    notices += codings or disagreement.stops(each, model, units)
    sites = [_site_subjects(name, by_node[name]) for name in sorted(by_node)]
    notices += [*_of_missing_values(sites, plan), *checks.of_withheld(outlines)]
    notices += _of_holdings([*held], ids, is_held, model)
    nowhere = np.full(len(ids), -1)
    rows = [own_rows.get(node.name, nowhere) for node in plan.nodes]
    fitted = Fitted(model, ids, total_of(each.values(), information), holders, plan.jointly)
    return outcome_of(fitted, plan, rows, notices, sites)


def _question(node: Participant, network: Network, plan: AssociationsPlan) -> Associations:
    most_bytes = node.facts(messages_pb2.Facts).most_bytes
    if not node.size or most_bytes > _MOST_BYTES_A_FEATURE * node.size + _MOST_OTHER_BYTES:
        raise network.blame(node.name, ProtocolError("its answer's length does not fit its size"))
    return Associations(plan.jointly, most_bytes)


def _matched(answers: Mapping[str, SiteAnswer], model: Model) -> tuple[pl.Series, dict[str, Held]]:
    """Return the features that the pooled subjects would have, and where each site holds them."""
    texts = names.by_column(answer.outline.categories for answer in answers.values())
    texts = {column: each for column, each in texts.items() if not all(c.is_truth for c in each)}
    offers = {name: _by_value(answer, texts.keys()) for name, answer in answers.items()}
    ids = names.union_of((offer[0] for offer in offers.values()), are_genes=model.is_of_genes)
    if firsts := _firsts_of_two(texts):
        ids = ids.filter(np.array([names.plain_id(one) not in firsts for one in ids]))
    held = {}
    for name, (own_ids, own, constants) in offers.items():
        places = names.places_of(ids, own_ids, are_genes=model.is_of_genes)
        rows, signs = np.where(places < 0, -1, own.rows[places]), own.signs[places]
        for at in np.flatnonzero(places < 0).tolist() if constants else ():
            if "=" in ids[at]:
                rows[at], signs[at] = constants.get(names.column_of(ids[at]), -1), 0
        held[name] = Held(rows, signs)
    return ids, held


def _by_value(answer: SiteAnswer, texts: Collection[str]) -> tuple[pl.Series, Held, dict[str, int]]:
    """Return a site's features with one for each value of these `texts`, and where it holds them.

    A text that has two values at one site may have more over all sites. That site's one feature
    then serves both. The last result has a row of each text whose values are all told. For any
    other value, the site adds that row's subjects as a constant.
    """
    own = Held(np.arange(len(answer.ids)), np.ones(len(answer.ids), dtype=np.int64))
    if not texts:
        return answer.ids, own, {}
    served, constants = {name: (row, 1) for row, name in enumerate(answer.ids)}, {}
    for category in answer.outline.categories:
        column, feature = names.column_of(category.column), category.features[-1]
        if column in texts and not category.has_more and feature in served:
            constants[column] = row = served.pop(feature)[0]
            if len(category.values) == 2:
                served[category.ids[0]] = row, -1
            served[category.ids[-1]] = row, 1
    return pl.Series([*served]), Held(*np.array([*served.values()]).T), constants


def _firsts_of_two(texts: Mapping[str, list[names.Category]]) -> set[str]:
    """Return the plain id of the first value of each text that has just two over all sites."""
    firsts = set()
    for categories in texts.values():
        values = {names.rank(value): value for one in categories for value in one.values}
        if len(values) == 2 and not any(one.has_more for one in categories):
            firsts.add(names.plain_id(f"{categories[0].column}={values[min(values)]}"))
    return firsts


def _wanted(
    ids: pl.Series, held: dict[str, Held], model: Model, plan: AssociationsPlan
) -> tuple[pl.Series, dict[str, Held]]:
    """Return the features that --held-by and --hypotheses leave."""
    holders = np.sum([(own.rows >= 0) & (own.signs != 0) for own in held.values()], axis=0)
    is_wanted = holders >= (plan.held_by or 0)
    if plan.hypotheses is not None:
        is_wanted &= names.are_listed(ids, plan.hypotheses, are_genes=model.is_of_genes)
    if not is_wanted.any():
        raise IdsError("No feature is left by --held-by or --hypotheses. Check them.")
    return ids.filter(is_wanted), {n: Held(*(a[is_wanted] for a in own)) for n, own in held.items()}


def _of_holdings(
    sites: list[str], ids: pl.Series, is_held: Bools, model: Model
) -> Iterator[Notice]:
    """Warn of a table's features that some site lacks, or of many genes at just one site."""
    holders = is_held.sum(axis=0)
    if not model.is_of_genes:
        if partly := [*ids.filter(holders < len(sites))]:
            facts = {"features": counted(len(partly), "feature"), "named": partly}
            yield Notice("partly-held", facts=facts)
        return
    for site, own in zip(sites, is_held, strict=True) if len(sites) > 1 else ():
        if (alone := int(np.sum(own & (holders == 1)))) > _MOST_ALONE * own.sum():
            yield Notice("unshared-genes", [site], {"genes": f"{alone:,} of {own.sum():,}"})


def _site_subjects(name: str, answer: SiteAnswer) -> SiteSubjects:
    counts = answer.headcount
    return SiteSubjects(
        name=name,
        rows=sum(counts),
        used=counts.used,
        left_out={cause: count for cause in LEFT_OUT_CAUSES if (count := getattr(counts, cause))},
        features=int(np.count_nonzero(answer.sums["n"])),
        withheld=answer.outline.withheld,
    )


def _of_missing_values(sites: list[SiteSubjects], plan: AssociationsPlan) -> Iterator[Notice]:
    local = {node.name for node in plan.nodes if node.local}
    for site in sites:
        # The reader of a local table has told of its missing values already.
        if (missing := site.left_out.get("missing")) and site.name not in local:
            rows = in_words({"missing": missing}, LEFT_OUT_CAUSES, "subject")
            yield Notice(LEFT_OUT, [site.name], {"rows": rows})
