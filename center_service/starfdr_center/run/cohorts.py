"""Which of a run's nodes make up a seal, and what their operators must do if they make none."""

from __future__ import annotations

import shlex
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from starfdr_center.transport.peer import Peer
from starfdr_common.base.errors import PolicyError
from starfdr_common.methods.plan import names
from starfdr_common.secure.seal import Seal

if TYPE_CHECKING:
    from starfdr_common.secure.cohort import Cohort


def cohort_of(nodes: Sequence[Peer]) -> Cohort:
    from starfdr_common.secure.cohort import Cohort, Seat

    seats = (Seat.of(node.info.offer.member) for node in nodes)
    return Cohort(nodes[0].info.dataset, seats, seal_of(nodes))


def seal_of(nodes: Sequence[Peer]) -> Seal:
    """Of the first that is sealed. Each node checks that its cohort has its own."""
    return Seal.of_text(next(node.info.offer.seal for node in nodes if node.is_masked))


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


def check_whole(nodes: Sequence[Peer]) -> None:
    if len(whole_cohort(nodes) or ()) != len(nodes):
        raise _no_study(nodes)


def _no_study(nodes: Sequence[Peer]) -> PolicyError:
    dataset, groups = nodes[0].info.dataset, _by_fingerprint(nodes)
    fingerprints = [f"{names(group)}: {named[:12]}…" for named, group in groups.items()]
    if plain := [node for node in nodes if not node.is_masked]:
        fingerprints.append(f"{names(plain)}: none")
    cause = (
        f"{names(nodes)} are not the sites and the data that were sealed. A member was revoked, "
        "has dropped the dataset or its seal, or has a new key or a changed file."
    )
    if len(fingerprints) > 1:
        cause = f"its sites have different seals ({'; '.join(fingerprints[:10])})."
    command = shlex.join(["starfdr", "cohort", dataset, "--certs", "DIR", "--seal"])
    return PolicyError(
        f"The sealed study of {dataset!r} has ended, or was never whole: {cause} No site has sent "
        "anything about its values. Undo the change. Or for a new study, each site deletes "
        "its stored seal, writes allow = [] in the place of its line, restarts, and runs "
        f"`{command}`. The center can then work out the difference of the two sums."
    )
