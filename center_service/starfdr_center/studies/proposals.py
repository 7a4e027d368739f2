"""Making a proposal from what the sites offer."""

import secrets
import time
from collections.abc import Sequence
from datetime import UTC, datetime

from starfdr_center.methods import METHODS
from starfdr_center.run.network import REFUSED_AT_START, explain
from starfdr_center.studies.options import ProposalOptions
from starfdr_center.transport.link import Link
from starfdr_center.transport.peer import Deadline, Peer, each
from starfdr_common.base import errors, loop
from starfdr_common.base.text import quoted
from starfdr_common.identity.analysts import Analyst
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.kinds.registry import SumOptions
from starfdr_common.protocol.messages import parse
from starfdr_common.secure.approvals import check_flags
from starfdr_common.secure.cohort import Seat, flaw_of
from starfdr_common.v1 import study_pb2 as pb


def offers_of(
    links: Sequence[Link], dataset: str, analyst: Analyst, timeout: float
) -> dict[str, pb.Offer]:
    """Return the offer of each site that has the dataset. Any site that is silent might have it."""
    deadline = Deadline(time.monotonic() + timeout, REFUSED_AT_START)

    async def ask(peer: Peer) -> pb.Offer | None:
        try:
            reply = await peer.describe(deadline, dataset)
        finally:
            await peer.link.close()
        if (credential := peer.link.credential) is None:
            raise errors.InputError(
                "the sites of a sealed study know each other by their keys, and this network has "
                "no certificates. Make one with `starfdr init`; docs/tutorial.md shows how."
            )
        offer = parse(pb.Offer, reply.offer)
        if reply.offer and key_fingerprint(offer.key) != credential.key:
            raise errors.ProtocolError("it offers another key than its certificate's")
        return offer if reply.offer else None

    peers = [Peer(link, analyst=analyst) for link in links]
    outcomes = list(zip(peers, loop.wait(each(peers, ask)), strict=True))
    if failed := [(peer, one) for peer, one in outcomes if isinstance(one, errors.StarfdrError)]:
        raise type(failed[0][1])(
            f"{explain(failed)}\nTo go without a site, list the others in --sites."
        )
    return {peer.name: offer for peer, offer in outcomes if isinstance(offer, pb.Offer)}


def proposal_of(
    dataset: str, options: ProposalOptions, offers: dict[str, pb.Offer], analyst: Analyst
) -> pb.Proposal:
    """Return a proposal for these sites, or raise InputError if they can make no seal."""
    if lacking := [site for site in options.sites or () if site not in offers]:
        raise errors.OptionError(
            f"--sites names {quoted(lacking)}, where there is no dataset {dataset!r}. `starfdr "
            "status` lists each site's datasets."
        )
    if flaw := flaw_of([Seat(site, offer.key.hex(), 0, b"") for site, offer in offers.items()]):
        if options.sites:
            raise errors.OptionError(f"Those --sites can make no seal: {flaw}.")
        raise errors.InputError(
            f"The sites with the dataset {dataset!r} can make no seal: {flaw}. A site names its "
            "datasets in its config, and `starfdr status` lists them."
        )
    if (options.held_by or 0) > len(offers):
        raise errors.OptionError(
            f"There are only {len(offers)} sites. Lower --held-by, or drop it."
        )
    of_the_sum = options.part(SumOptions)
    if options.method and (from_sum := METHODS[options.method].from_sum):
        check_flags(from_sum.question, of_the_sum)
    releases: dict[str, pb.Release] = {}
    for release in (release for offer in offers.values() for release in offer.releases):
        # A site that does not know who took part cannot check what another says.
        if releases.setdefault(release.fingerprint, release).sites and not release.sites:
            releases[release.fingerprint] = release
    return pb.Proposal(
        dataset=dataset,
        sites=[
            pb.Proposal.Site(name=site, key=offer.key, changes=offer.changes)
            for site, offer in sorted(offers.items())
        ],
        method=options.method or "",
        options=ProposalOptions(**of_the_sum.keywords()).to_json(),
        accept=options.accept,
        releases=[releases[fingerprint] for fingerprint in sorted(releases)],
        analyst=analyst.name,
        analyst_key=analyst.key,
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        nonce=secrets.token_bytes(16),
    )


def is_repeat(proposal: pb.Proposal, study: pb.StudyFile) -> bool:
    """Test whether a proposal asks for a stored study again, whose own sum is all that is new."""
    earlier, again = pb.Proposal.FromString(study.proposal), pb.Proposal()
    again.CopyFrom(proposal)
    again.time, again.nonce = earlier.time, earlier.nonce
    if all(site.changes.get(study.fingerprint) == pb.CHANGE_SAME for site in again.sites):
        for site in again.sites:
            del site.changes[study.fingerprint]
        del again.releases[:]
        again.releases.extend(r for r in proposal.releases if r.fingerprint != study.fingerprint)
    return again == earlier
