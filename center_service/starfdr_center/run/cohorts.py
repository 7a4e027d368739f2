"""Which of a run's nodes are a cohort, and what their operators must do if they are none."""

from __future__ import annotations

import shlex
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from starfdr_center.run.roster import names
from starfdr_center.transport.peer import Peer
from starfdr_common.base import limits
from starfdr_common.base.errors import PolicyError

if TYPE_CHECKING:
    from starfdr_common.secure.cohort import Cohort


def cohort_of(nodes: Sequence[Peer]) -> Cohort:
    from starfdr_common.secure.cohort import Cohort, Seat

    return Cohort(nodes[0].info.dataset, (Seat.of(node.info.offer.member) for node in nodes))


def _by_fingerprint(nodes: Sequence[Peer]) -> dict[str, list[Peer]]:
    groups = defaultdict(list)
    for node in nodes:
        if node.is_masked:
            groups[node.info.offer.cohort.hex()].append(node)
    return groups


def whole_cohort(nodes: Sequence[Peer]) -> list[Peer] | None:
    """The nodes that are just the cohort which they name, if there is one such group."""
    groups = _by_fingerprint(nodes).items()
    whole = [group for named, group in groups if cohort_of(group).fingerprint == named]
    whole = [group for group in whole if not cohort_of(group).flaw] or whole
    return whole[0] if len(whole) == 1 else None


def no_cohort(nodes: Sequence[Peer]) -> PolicyError:
    """For nodes of which some name a cohort, but none that they make up."""
    dataset, groups = nodes[0].info.dataset, _by_fingerprint(nodes)
    said = [f"{names(group)}: {named[:12]}…" for named, group in groups.items()]
    if plain := [node for node in nodes if not node.is_masked]:
        said.append(f"{names(plain)}: none")
    if len(said) > 1:
        cause = f"The sites name different cohorts for {dataset!r} ({'; '.join(said[:10])})."
    else:
        cause = (
            f"The cohort of {dataset!r} has ended: {names(nodes)} are not the sites that their "
            "configs name. A member was revoked, has dropped the dataset, or has a new key or "
            "another number of statistics."
        )
    command = shlex.join(["starfdr", "cohort", dataset, "--certs", "DIR"])
    return PolicyError(
        f"{cause} No site has sent anything about its values. To go on, at least "
        f"{limits.COHORT[0]} sites must each run `{command}`, "
        "compare its last line among themselves, put it in the site's config in place of any "
        "earlier one, and restart the node. They should know that the totals of two cohorts "
        "differ by just the sites and rows that changed, which the center can then work out."
    )
