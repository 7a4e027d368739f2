"""A node's part in a sealed sum: what it accepts from the center, and its masked answers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base.errors import PolicyError
from starfdr_common.kinds.registry import DOUBT_CODES
from starfdr_common.protocol.sums import SumQuestion, in_chunks
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import KeyScope, RunKey, Signer
from starfdr_common.secure.masks import DOUBT_FLAGS, ID_FLAGS, MaskLayout, Masks
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy import Policy
from starfdr_node.site.contribution import Contribution


def _refusal(fault: str) -> PolicyError:
    return PolicyError(
        f"it refuses the center's part of the sealed sum: {fault}. A center that keeps to the "
        "protocol never does that, so tell the other sites, and check the center."
    )


class Membership:
    """A site in the seal of one dataset. It keeps the list of sites once it has checked it."""

    def __init__(self, policy: Policy, name: str, key: bytes) -> None:
        assert policy.seal
        self.seal = policy.seal
        self.dataset, self.fingerprint, self.name = policy.dataset, policy.fingerprint, name
        self.signer = Signer(key)
        self.cohort: Cohort | None = None
        self.members: list[pb.CohortMember] = []

    def learn(self, members: Sequence[pb.CohortMember]) -> None:
        cohort = Cohort(self.dataset, map(Seat.of, members), self.seal)
        if cohort.fingerprint != self.fingerprint:
            raise _refusal("its list of sites is not that of the site's seal")
        if flaw := cohort.flaw:
            raise _refusal(f"its list of sites makes no valid seal, since {flaw}")
        self.members = sorted(members, key=lambda member: member.name)
        self.cohort = cohort  # Last, since another run takes it as the sign that both are there.

    def join(self, request: pb.OpenRequest, own: Contribution) -> "Masker":
        asked = self.dataset, self.seal.question.name, int(request.by_id)
        return Masker(self, KeyScope(self.fingerprint, request.run, request.attempt, *asked), own)


class Masker:
    """One attempt at one run. All that goes under a mask is fixed here, so a retry is the same."""

    def __init__(self, membership: Membership, context: KeyScope, own: Contribution) -> None:
        self.attempt, self._membership, self.own = context.attempt, membership, own
        self._key = RunKey(context, membership.name, membership.signer)
        self._member = pb.CohortMember(
            name=membership.name,
            key=membership.signer.public,
            size=own.rows,
            commitment=own.commitment,
        )
        self._listed: list[pb.SignedKey] = []
        self._pairs: list[tuple[bytes, int]] = []
        self._flags = np.zeros(DOUBT_FLAGS, dtype=np.uint8)
        self._flags[: len(DOUBT_CODES)] = np.isin(list(DOUBT_CODES), own.doubts)
        self._about_the_list, self._ids = own.question.list_facts(own.view), own.view.ids_digest
        if context.by_id:
            self._ids = self._ids.ljust(ID_FLAGS // 8, b"\0")
            self._flags = np.append(self._flags, np.unpackbits(np.frombuffer(self._ids, np.uint8)))

    def offer(self) -> pb.MaskOffer:
        return pb.MaskOffer(
            cohort=bytes.fromhex(self._membership.fingerprint),
            member=self._member,
            key=self._key.signed,
            has_list=self._membership.cohort is not None,
            seal=self._membership.seal.text,
            facts=self._about_the_list,
        )

    def answer(
        self, question: SumQuestion[Any], masking: pb.Masking
    ) -> tuple[Iterator[Message], int]:
        """The replies, which are made as they are taken, and their bits."""
        if masking.attempt != self.attempt:
            raise _refusal("its question is for other keys than the run's latest")
        if masking.cohort:
            self._membership.learn(masking.cohort)
        if (cohort := self._membership.cohort) is None:
            raise _refusal("it has sent no list of the sites")
        if not self._pairs:
            self._pairs, self._listed = self._paired(cohort, masking.keys), list(masking.keys)
        elif masking.keys and list(masking.keys) != self._listed:
            raise _refusal("it has sent a second list of keys")
        question.check_sites(self.own.view, len(cohort))
        layout = MaskLayout.of(question, self.own.view.size, cohort)
        masks = Masks(self._pairs, question, layout, self._ids)
        payloads = masks.payloads(in_chunks(self.own.numbers), self._flags)
        return map(question.reply, payloads), layout.bits

    def _paired(self, cohort: Cohort, keys: Sequence[pb.SignedKey]) -> list[tuple[bytes, int]]:
        own = Seat.of(self._member)
        if own not in cohort.seats:
            raise _refusal("this site is not in its list, with this key and this data")
        place = cohort.seats.index(own)
        neighbours, pairs = cohort.neighbours(place), []
        if len(keys) != len(neighbours):
            raise _refusal(f"it has sent {len(keys)} keys for {len(neighbours)} neighbours")
        for other, theirs in zip(neighbours, keys, strict=True):
            member = self._membership.members[other]
            if (key := self._key.pair_key(member, theirs)) is None:
                raise _refusal(f"{member.name!r} has not signed its key for this run")
            pairs.append((key, 1 if place < other else -1))
        return pairs
