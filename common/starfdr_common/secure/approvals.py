"""What a set of approvals must satisfy, and the seal that follows from a whole set.

A site checks these before it approves, and every node checks them again before it is sealed.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools
from starfdr_common.base.errors import InputError, OptionError, ProtocolError, WrongMethodError
from starfdr_common.base.text import listing, quoted
from starfdr_common.data.wording import IDENTICAL
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.kinds.registry import SUM_QUESTIONS, SumOptions, kind_named
from starfdr_common.options import flag
from starfdr_common.protocol.deflate import deflated, inflated
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.results.notices import Notice
from starfdr_common.secure.cohort import Cohort, Seat, framed
from starfdr_common.secure.proposal import Proposal
from starfdr_common.secure.releases import added_sites
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import study_pb2 as pb


def check_flags(form: type[SumQuestion[Any]], options: SumOptions) -> None:
    """Refuse a flag of a proposal that has no effect on its sum."""
    if unused := [name for name in options.changed() if name not in form.flags]:
        raise OptionError(
            f"{flag(unused[0])} has no effect on a sum of {form.name!r}. The study must be "
            "proposed without it."
        )


class ApprovalSet:
    """The approvals of some or all of a proposal's sites, with the `question` that fits them.

    Raise ProtocolError for a signature that fails, and InputError if they can make no seal.
    """

    def __init__(self, proposal: Proposal, signed: Iterable[pb.Signed]) -> None:
        self.proposal = proposal
        self.signed = {one.site: one for one in sorted(signed, key=lambda one: one.site)}
        self.approvals = {
            site: proposal.verified(pb.Approval, one) for site, one in self.signed.items()
        }
        self.facts = {site: approval.facts for site, approval in self.approvals.items()}
        if len({approval.key_check for approval in self.approvals.values()}) > 1:
            raise ProtocolError("the sites were given different shared keys")
        form = self._form()
        check_flags(form, proposal.options)
        self.question = form.for_sites(self.facts, proposal.options)
        self.question.extent(0, len(proposal.keys), 0)  # It refuses too many sites.
        if self.is_whole:
            self._check_shares(self.facts, f"the {self.question.shared_out}, so the sum")
            if len(added := added_sites(proposal)) >= limits.COHORT[0]:
                self._check_shares(added, "the added sites' data, so the difference of the sums")

    @property
    def is_whole(self) -> bool:
        return len(self.approvals) == len(self.proposal.keys)

    def _form(self) -> type[SumQuestion[Any]]:
        """Return the one sum that all have approved."""
        names = {approval.question for approval in self.approvals.values()}
        if len(names) > 1:
            held = [
                f"{kind_named(f.data_kind).words} at {site!r}" for site, f in self.facts.items()
            ]
            raise WrongMethodError(
                f"The sites hold different kinds of data: {listing(held)}. Check each config, or "
                "have the study proposed with a --method."
            )
        if (form := SUM_QUESTIONS.get(next(iter(names), ""))) is None:
            raise ProtocolError("the approvals are for no known sum")
        return form

    def _check_shares(self, sites: Iterable[str], what: str) -> None:
        shares = {site: self.question.share_of(self.facts[site]) for site in sites}
        largest, total = max(shares, key=shares.__getitem__), sum(shares.values())
        if shares[largest] > limits.LARGEST_SHARE * total:
            raise InputError(
                f"{largest!r} has about {shares[largest] / total:.0%} of {what} would be mostly "
                f"its own. No site may have over {limits.LARGEST_SHARE:.0%}. Have the study "
                "proposed with more sites, or with larger ones."
            )

    def copies(self) -> list[Notice]:
        """Return a stop for each group of sites that hold the same numbers."""
        by_tag = defaultdict(list)
        for site, approval in self.approvals.items():
            by_tag[approval.data_tag].append(site)
        return [Notice(IDENTICAL, sites) for sites in by_tag.values() if len(sites) > 1]

    def cohort(self, seal: Seal, holdings: Sequence[bytes]) -> Cohort:
        """Return the seal's sites. Its fingerprint covers every approval and all `holdings`."""
        if not self.is_whole:
            missing = quoted(self.proposal.keys.keys() - self.approvals.keys())
            raise ProtocolError(f"the approval of {missing} is missing")
        seats = []
        for (site, key), held in zip(self.proposal.keys.items(), holdings, strict=True):
            covered = framed("seat", self.proposal.digest, self.signed[site].content, held)
            commitment = hashlib.sha256(covered).digest()
            seats.append(Seat(site, key_fingerprint(key), self.facts[site].size, commitment))
        return Cohort(self.proposal.dataset, seats, seal)


def packed_holdings(holdings: Mapping[str, Bools]) -> list[bytes]:
    """Return which ids each site holds, as an Agreement has it."""
    return [deflated(np.packbits(holdings[site]).tobytes()) for site in sorted(holdings)]


def unpacked_holdings(data: bytes, size: int) -> Bools:
    """Return which of so many ids one site holds."""
    packed = np.frombuffer(inflated(data, -(-size // 8)), np.uint8)
    return np.unpackbits(packed, count=size).astype(bool)
