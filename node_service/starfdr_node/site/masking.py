"""A node's part in secure sums: what it accepts from the center, and its masked answers."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base.errors import PolicyError
from starfdr_common.base.text import log
from starfdr_common.protocol.doubts import DOUBTS
from starfdr_common.protocol.messages import run_id
from starfdr_common.protocol.questions.base import Summable
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import KeyScope, RunKey, Signer
from starfdr_common.secure.masks import DOUBT_FLAGS, ID_FLAGS, MaskLayout, Masks
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.version import View
from starfdr_node.policy import Policy


def _refusal(fault: str) -> PolicyError:
    return PolicyError(
        f"it refuses the center's part of the secure sum: {fault}. A center that keeps to the "
        "protocol never does that, so tell the other sites, and check the center."
    )


class Membership:
    """A site in the cohort of one dataset. It keeps the cohort's list once it has checked it."""

    def __init__(self, policy: Policy, name: str, key: bytes) -> None:
        self.dataset, self.fingerprint, self.name = policy.dataset, policy.cohort, name
        self.hides_own = not policy.weaknesses
        self.signer = Signer(key)
        self.cohort: Cohort | None = None
        self.members: list[pb.CohortMember] = []

    def learn(self, members: Sequence[pb.CohortMember]) -> None:
        cohort = Cohort(self.dataset, map(Seat.of, members))
        if cohort.fingerprint != self.fingerprint:
            raise _refusal("its list of sites is not the cohort in the site's config")
        if flaw := cohort.flaw:
            raise _refusal(f"its list of sites is no cohort, since {flaw}")
        self.members = sorted(members, key=lambda member: member.name)
        self.cohort = cohort  # Last, since another run takes it as the sign that both are there.

    def join(
        self, request: pb.OpenRequest, kind: str, view: View, size: int, doubts: list[Any]
    ) -> "Masker":
        """`size` is the dataset's own, which a list of hypotheses does not change."""
        run, attempt, by_id = request.run, request.attempt, int(request.by_id)
        for doubt in doubts:
            told = "The center learns that some site has this doubt, but not which"
            log.warning("Run %s: %s: %s", run_id(run), told, DOUBTS[doubt].text)
        scope = KeyScope(self.fingerprint, run, attempt, self.dataset, kind, by_id)
        return Masker(self, scope, view, size, doubts)


class Masker:
    """One attempt at one run. All that goes under a mask is fixed here, so a retry is the same."""

    def __init__(
        self,
        membership: Membership,
        context: KeyScope,
        view: View,
        size: int,
        doubts: Sequence[int],
    ) -> None:
        self.attempt, self._membership, self._view = context.attempt, membership, view
        self._key = RunKey(context, membership.name, membership.signer)
        self._own = pb.CohortMember(name=membership.name, key=membership.signer.public, size=size)
        self._listed: list[pb.SignedKey] = []
        self._pairs: list[tuple[bytes, int]] = []
        self._flags, self._ids = np.isin(np.arange(DOUBT_FLAGS), doubts).astype(np.uint8), b""
        if context.by_id:
            # Repeated ids have no agreed order, so their masks must cancel with no one's.
            ids = secrets.token_bytes(ID_FLAGS // 8) if view.duplicate_ids else view.ids_digest
            self._ids = ids.ljust(ID_FLAGS // 8, b"\0")
            self._flags = np.append(self._flags, np.unpackbits(np.frombuffer(self._ids, np.uint8)))

    def offer(self) -> pb.MaskOffer:
        return pb.MaskOffer(
            cohort=bytes.fromhex(self._membership.fingerprint),
            member=self._own,
            key=self._key.signed,
            has_list=self._membership.cohort is not None,
            hides_own=self._membership.hides_own,
        )

    def answer(
        self, question: Summable[Any, Any], masking: pb.Masking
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
        view, by_id = self._view, bool(self._key.context.by_id)
        layout = MaskLayout.of(question, view.size, cohort, by_id=by_id)
        masks = Masks(self._pairs, question, layout, self._ids)
        return map(
            question.reply, masks.payloads(question.summands(view), self._flags)
        ), layout.bits

    def _paired(self, cohort: Cohort, keys: Sequence[pb.SignedKey]) -> list[tuple[bytes, int]]:
        if (own := Seat.of(self._own)) not in cohort.seats:
            raise _refusal("this site is not in its list, with this key and this size")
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
