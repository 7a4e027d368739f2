"""Data enters one sum: whose values a further sum would show, once earlier ones are subtracted."""

from itertools import combinations

from starfdr_common.base import limits
from starfdr_common.base.text import quoted
from starfdr_common.secure.proposal import Proposal
from starfdr_common.v1 import study_pb2 as pb


def exposure(proposal: Proposal) -> str | None:
    """Say whose values the difference from the earlier sums shows, or return None if no site's.

    A difference is harmless if it is nothing, or is itself a sum over three sites or more.
    """
    sites, related = set(proposal.keys), _related(proposal)
    for release in related:
        if not release.sites:
            return (
                f"the values of any site that was in only one of the two. The sites of the earlier "
                f"study of {release.dataset!r} are known once it has been run again"
            )
        if dropped := set(release.sites) - sites:
            return f"the values of {quoted(sorted(dropped))}, which this study leaves out"
    if not related:
        return None
    if added := added_sites(proposal):
        if proposal.held_by < len(sites):
            return f"the values of {quoted(added)}, at the ids that only one or two of them hold"
        is_few = len(added) < limits.COHORT[0]
        return f"the values of {quoted(added)}, which this study adds" if is_few else None
    return _among_the_same_sites(proposal, related)


def added_sites(proposal: Proposal) -> list[str]:
    """Return the sites whose sum remains, once the earlier sums are subtracted."""
    return sorted(set(proposal.keys).difference(*(one.sites for one in _related(proposal))))


def _related(proposal: Proposal) -> list[pb.Release]:
    """Return the earlier sums, but for those of the same sites with the same or all new numbers."""
    return [
        release
        for release in proposal.stated.releases
        if set(release.sites) != set(proposal.keys)
        or set(_changes(proposal, release).values()) not in ({pb.CHANGE_SAME}, {pb.CHANGE_REREAD})
    ]


def _changes(proposal: Proposal, release: pb.Release) -> dict[str, pb.Change.ValueType]:
    """Return how each site of a release has changed. One that does not tell of it has new data."""
    return {
        site.name: site.changes.get(release.fingerprint, pb.CHANGE_CHANGED)
        for site in proposal.stated.sites
        if site.name in release.sites
    }


def _among_the_same_sites(proposal: Proposal, releases: list[pb.Release]) -> str | None:
    """Say what a study shows whose sites have all been in these earlier ones."""
    each = [_changes(proposal, release) for release in releases]
    changed = {site for one in each for site, change in one.items() if change != pb.CHANGE_SAME}
    if changed:
        return f"what has changed in the data of {quoted(sorted(changed))}"
    for one, other in combinations([set(release.sites) for release in releases], 2):
        if one & other and not (one <= other or other <= one):
            return f"the values of {quoted(sorted(one & other))}, which two earlier sums hold"
    if proposal.held_by < len(proposal.keys):
        return "single sites' values, at the ids that an earlier study left out"
    return None
