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
from starfdr_node.policy import SealedPolicy
from starfdr_node.studies.sealed import SealedDataset


def _refusal(fault: str) -> PolicyError:
    """Return the error for a center that breaks the protocol of a sealed sum."""
    return PolicyError(
        f"it refuses the center's part of the sealed sum: {fault}. A center that keeps to the "
        "protocol never does that, so tell the other sites, and check the center."
    )


class Membership:
    """A site's place in one dataset's seal. It keeps the list of sites once it has checked it."""

    def __init__(self, policy: SealedPolicy, name: str, key: bytes) -> None:
        self.seal = policy.seal
        self.dataset, self.fingerprint, self.name = policy.dataset, policy.fingerprint, name
        self.signer = Signer(key)
        self.cohort: Cohort | None = None
        self.members: list[pb.CohortMember] = []

    def learn(self, members: Sequence[pb.CohortMember]) -> None:
        """Keep the center's list of sites, if it has the seal's fingerprint."""
        cohort = Cohort(self.dataset, map(Seat.of, members), self.seal)
        if cohort.fingerprint != self.fingerprint:
            raise _refusal("its list of sites is not that of the site's seal")
        if flaw := cohort.flaw:
            raise _refusal(f"its list of sites makes no valid seal, since {flaw}")
        self.members = sorted(members, key=lambda member: member.name)
        self.cohort = cohort  # Last, since another run takes it as the sign that both are there.

    def join(self, request: pb.OpenRequest, sealed: SealedDataset) -> "Masker":
        """Return a masker with new keys, for one attempt at a run."""
        asked = self.dataset, self.seal.question.name, int(request.by_id)
        return Masker(
            self, KeyScope(self.fingerprint, request.run, request.attempt, *asked), sealed
        )


class Masker:
    """The masks of one attempt at one run. All that they cover is fixed, so a retry is the same."""

    def __init__(self, membership: Membership, context: KeyScope, sealed: SealedDataset) -> None:
        self.attempt, self._membership, self.sealed = context.attempt, membership, sealed
        self._key = RunKey(context, membership.name, membership.signer)
        self._member = pb.CohortMember(
            name=membership.name,
            key=membership.signer.public,
            size=sealed.study.size,
            commitment=bytes.fromhex(sealed.study.commitment),
        )
        self._listed: list[pb.SignedKey] = []
        self._pairs: list[tuple[bytes, int]] = []
        self._flags = np.zeros(DOUBT_FLAGS, dtype=np.uint8)
        self._flags[: len(DOUBT_CODES)] = np.isin(list(DOUBT_CODES), sealed.doubts)
        self._about_the_list = membership.seal.question.list_facts(sealed.listed)
        self._ids = sealed.listed.view.ids_digest
        if context.by_id:
            self._ids = self._ids.ljust(ID_FLAGS // 8, b"\0")
            self._flags = np.append(self._flags, np.unpackbits(np.frombuffer(self._ids, np.uint8)))

    def offer(self) -> pb.MaskOffer:
        """Return its signed public key for this attempt, with its entry in the list of sites."""
        return pb.MaskOffer(
            cohort=bytes.fromhex(self._membership.fingerprint),
            member=self._member,
            key=self._key.signed,
            has_list=self._membership.cohort is not None,
            seal=self._membership.seal.text,
            facts=self._about_the_list,
            notes=self.sealed.study.notes,
        )

    def release(self) -> None:
        """Store that the table leaves, before the first reply of an `answer` does."""
        self.sealed.release([member.name for member in self._membership.members])

    def answer(
        self, question: SumQuestion[Any], masking: pb.Masking
    ) -> tuple[Iterator[Message], int]:
        """Return the masked replies, which are computed as they are taken, and their bits."""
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
        question.check_sites(self.sealed.listed.view, len(cohort))
        layout = MaskLayout.of(question, self.sealed.listed.view.size, cohort)
        masks = Masks(self._pairs, question, layout, self._ids)
        payloads = masks.payloads(in_chunks(self.sealed.table), self._flags)
        return map(question.reply, payloads), layout.bits

    def _paired(self, cohort: Cohort, keys: Sequence[pb.SignedKey]) -> list[tuple[bytes, int]]:
        """Return the key that it shares with each neighbour, and the sign of their mask."""
        seat = Seat.of(self._member)
        if seat not in cohort.seats:
            raise _refusal("this site is not in its list, with this key and this data")
        place = cohort.seats.index(seat)
        neighbours, pairs = cohort.neighbours(place), []
        if len(keys) != len(neighbours):
            raise _refusal(f"it has sent {len(keys)} keys for {len(neighbours)} neighbours")
        for other, theirs in zip(neighbours, keys, strict=True):
            member = self._membership.members[other]
            if (key := self._key.pair_key(member, theirs)) is None:
                raise _refusal(f"{member.name!r} has not signed its key for this run")
            pairs.append((key, 1 if place < other else -1))
        return pairs
