"""Doubts about a run's data, and the stops that they cause. docs/reference.md gives the rule."""

from collections.abc import Collection, Sequence

from starfdr_center.run.roster import groups_of
from starfdr_common.base.errors import InputError
from starfdr_common.data.wording import IDENTICAL
from starfdr_common.kinds.registry import DOUBTS, STOPS
from starfdr_common.methods.plan import Participant
from starfdr_common.results.notices import Notice


class StopError(InputError):
    """A doubt has stopped the run, since the answer could be wrong.

    `public` is the message without any name from the data.
    """

    public = ""


def check(
    doubts: Sequence[Notice], accepted: Collection[str], *, is_proposal: bool = False
) -> None:
    """Raise StopError if any doubt is one that stops a run, and is not among the `accepted`."""
    stops = [doubt for doubt in doubts if doubt.code in STOPS and doubt.code not in accepted]
    if not stops:
        return
    codes = ",".join(dict.fromkeys(stop.code for stop in stops))
    anyway = f"To go on anyway, and with no guarantee, give --accept {codes}."
    anyway += " Such flags are for the analyst's `starfdr propose`." if is_proposal else ""
    error = StopError("\n".join([*(stop.words() for stop in stops), anyway]), code=stops[0].code)
    error.public = "\n".join([*(stop.words(with_ids=False) for stop in stops), anyway])
    raise error


def reported(nodes: Sequence[Participant]) -> list[Notice]:
    """Return the doubts that open nodes have stated, and any about nodes with identical data."""
    doubts = []
    stated = {code for node in nodes for code in node.info.doubts}
    for code in filter(stated.__contains__, DOUBTS):
        doubtful = [node for node in nodes if code in node.info.doubts]
        shown = local.evidence.get(code) if (local := doubtful[0].local) else None
        facts = {"shown": shown} if shown else {}
        doubts.append(Notice(code, [node.name for node in doubtful], facts))
    for first, *copies in groups_of(nodes, lambda node: node.info.snapshot):
        if copies and first.size > 1 and "only-zeros" not in first.info.doubts:
            doubts.append(Notice(IDENTICAL, [node.name for node in (first, *copies)]))
    return doubts
