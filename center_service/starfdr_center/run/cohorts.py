"""Finding the cohort of a sealed study among a run's nodes, or explaining why there is none."""

from collections import defaultdict
from collections.abc import Sequence

from starfdr_center.transport.peer import Peer
from starfdr_common.base.errors import PolicyError
from starfdr_common.methods.plan import names
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.seal import Seal


def cohort_of(nodes: Sequence[Peer]) -> Cohort:
    """Return the cohort that these nodes form, from what each stated when the run was opened."""
    seats = (Seat.of(node.info.offer.member) for node in nodes)
    return Cohort(nodes[0].info.dataset, seats, seal_of(nodes))


def seal_of(nodes: Sequence[Peer]) -> Seal:
    """Return the seal of the first sealed node. Each node checks that this is also its seal."""
    return Seal.of_text(next(node.info.offer.seal for node in nodes if node.is_masked))


def _by_fingerprint(nodes: Sequence[Peer]) -> dict[str, list[Peer]]:
    """Group the sealed nodes by the fingerprint of the cohort that each claims to be in."""
    groups = defaultdict(list)
    for node in nodes:
        if node.is_masked:
            groups[node.info.offer.cohort.hex()].append(node)
    return groups


def whole_cohort(nodes: Sequence[Peer]) -> list[Peer] | None:
    """Return the group of nodes whose fingerprint is the one that they all claim.

    A valid cohort is preferred to a flawed one. Return None unless exactly one group remains.
    """
    groups = _by_fingerprint(nodes).items()
    complete = [group for claimed, group in groups if cohort_of(group).fingerprint == claimed]
    complete = [group for group in complete if not cohort_of(group).flaw] or complete
    return complete[0] if len(complete) == 1 else None


def check_whole(nodes: Sequence[Peer]) -> None:
    """Raise PolicyError unless these nodes are exactly the cohort that was sealed."""
    if len(whole_cohort(nodes) or ()) != len(nodes):
        raise _broken_cohort_error(nodes)


def _broken_cohort_error(nodes: Sequence[Peer]) -> PolicyError:
    """Return the error for a broken cohort, which tells its operators how to mend it."""
    dataset, groups = nodes[0].info.dataset, _by_fingerprint(nodes)
    fingerprints = [f"{names(group)}: {claimed[:12]}…" for claimed, group in groups.items()]
    if unsealed := [node for node in nodes if not node.is_masked]:
        fingerprints.append(f"{names(unsealed)}: none")
    cause = (
        f"{names(nodes)} are not the sites and the data that were sealed. A member was revoked, "
        "has withdrawn or dropped the dataset, or has a new key."
    )
    if len(fingerprints) > 1:
        cause = f"its sites have different seals ({'; '.join(fingerprints[:10])})."
    return PolicyError(
        f"The sealed study of {dataset!r} has ended, or was never whole: {cause} No site has sent "
        "anything about its values. Undo the change, or start a new study with `starfdr propose`."
    )
