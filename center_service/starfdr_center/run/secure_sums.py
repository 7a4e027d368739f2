"""The one masked sum of a sealed study, which gives a total and no node's own answer."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from starfdr_center.run import cohorts
from starfdr_center.run.network import REFUSED_LATER, RunNetwork
from starfdr_center.transport.peer import NewKeyError, Peer
from starfdr_common.base import errors, limits
from starfdr_common.base.arrays import Ints
from starfdr_common.base.text import quoted
from starfdr_common.kinds.registry import DOUBTS, STOPS
from starfdr_common.protocol.question import Answer, Question
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.results.notices import Notice
from starfdr_common.secure.masks import DOUBT_FLAGS, MaskLayout, Sum
from starfdr_common.v1 import node_pb2 as pb


def _notes_of(node: Peer) -> list[Notice]:
    """Return the stops and warnings that the center gave a study's first site to keep."""
    try:
        return [
            Notice.from_dict(one, one["text"]) for one in json.loads(node.info.offer.notes or "[]")
        ]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise errors.ProtocolError(
            f"The node {node.name!r} has damaged the study's notes."
        ) from None


class SecureSums:
    """The nodes of a sealed study, as the network from which a method gets its one total.

    `doubts` and `warnings` are what the sites' approvals showed. `total` adds the doubts that the
    sum carries, and sets `ids_digest`.
    """

    def __init__(self, network: RunNetwork, opening: pb.OpenRequest) -> None:
        self._network, self._open_request = network, opening
        self._ring = sorted(network.nodes, key=lambda node: node.name)
        self._places = {node: place for place, node in enumerate(self._ring)}
        cohorts.check_whole(self._ring)
        self.cohort, self.seal = cohorts.cohort_of(self._ring), cohorts.seal_of(self._ring)
        if flaw := self.cohort.flaw:
            raise errors.PolicyError(
                f"The sites of {opening.dataset!r} make no valid seal, since {flaw}. Start "
                "a new study with `starfdr propose`."
            )
        self.held_by = self.seal.held_by or len(self._ring)
        notes = _notes_of(self._ring[0])
        self.doubts = [note for note in notes if note.code in STOPS]
        self.warnings = [note for note in notes if note.code not in STOPS]
        self.ids_digest = b""

    @property
    def question(self) -> SumQuestion[Any]:
        return self.seal.question

    def ask_some(self, questions: Mapping[str, Question[Answer]]) -> dict[str, Answer]:
        """Ask for the seal's list of hypotheses, which is all that its nodes send unmasked."""
        try:
            return self._network.ask_some(questions)
        except NewKeyError:
            nodes = quoted(questions)
            raise errors.RunError(f"The node {nodes} has restarted. Start the run again.") from None

    def blame(self, node: str, error: errors.ProtocolError) -> errors.ProtocolError:
        return self._network.blame(node, error)

    def total(self) -> Any:
        """Ask the sealed question, again after any restart, and return its total."""
        question = self.question
        layout = MaskLayout.of(question, self._ring[0].size, self.cohort)
        self._network.check_caps(dict.fromkeys(self._ring, layout.bits), "its answer would take")
        for _ in range(limits.REOPENINGS):
            if masked_sum := self._gather(question, layout):
                return self._decode_total(question, masked_sum)
            self._renew_keys()
        raise errors.RunError("The nodes keep restarting. Check their logs, and start a new run.")

    def _gather(self, question: SumQuestion[Any], layout: MaskLayout) -> Sum | None:
        """Add up every node's masked answer, and return the sum, or None if a node restarted."""
        network, masked_sum = self._network, Sum(layout)
        deadline, message = network.deadline(REFUSED_LATER), question.message(network.run)
        message.masking.attempt = self._open_request.attempt
        shared_part = message.SerializeToString()

        async def ask_one(node: Peer) -> None:
            # Serialized messages merge when they are joined.
            request = shared_part + self._masking_for(node)
            sent = await node.stream(question, request, layout.bits, deadline, masked_sum.add_next)
            masked_sum.check_whole(sent)

        size = layout.bits // 8 + len(self._masking_for(self._ring[0]))
        outcomes = network.exchange(f"{question.step}, masked", network.nodes, ask_one, size)
        restarts = [error for error in outcomes if isinstance(error, NewKeyError)]
        network.judge(network.nodes, [None if error in restarts else error for error in outcomes])
        return None if restarts else masked_sum

    def _masking_for(self, node: Peer) -> bytes:
        """Serialize one node's part of the request: its neighbours' keys, and the cohort if new."""
        neighbours = self.cohort.neighbours(self._places[node])
        lists = pb.Masking(keys=[self._ring[place].info.offer.key for place in neighbours])
        if not node.info.offer.has_list:
            lists.cohort.extend(other.info.offer.member for other in self._ring)
        return pb.AskRequest(masking=lists).SerializeToString()

    def _renew_keys(self) -> None:
        """Have every node make a new key, after one has restarted and lost its key.

        The others need new ones too, since a key may be used with only one list of neighbours.
        """
        network, deadline = self._network, self._network.deadline(REFUSED_LATER)
        self._open_request.attempt += 1
        outcomes = network.exchange(
            "new keys",
            network.nodes,
            lambda node: node.open_anew(self._open_request.attempt, deadline),
        )
        network.judge(network.nodes, outcomes)
        cohorts.check_whole(self._ring)

    def _decode_total(self, question: SumQuestion[Any], masked_sum: Sum) -> Any:
        """Verify the sum's check word, and return the question's decoded total."""
        if (unmasked := masked_sum.unmasked()) is None:
            raise errors.ProtocolError(
                "The masked answers fail their check word, so nothing was decided. A reply was "
                "damaged, or a node's software is at fault. The masks hide which, so run it again, "
                "and if it recurs check every node."
            )
        sums, flags = unmasked
        try:
            pooled = question.pooled(sums, len(self.cohort), self.cohort.size)
        except errors.ProtocolError as error:
            raise errors.ProtocolError(
                f"The total of the masked answers cannot be true: {error}. The masks hide whose "
                "fault that is, so check every node's software and its log."
            ) from None
        self._read_flags(flags)
        return pooled

    def _read_flags(self, flags: Ints) -> None:
        """Add `doubts` and set `ids_digest` from the flags' totals, each of which counts sites."""
        self.doubts += [
            Notice(code, facts={"unnamed": int(sites)})
            for code, sites in zip(DOUBTS, flags[: len(DOUBTS)], strict=True)
            if sites
        ]
        digest = np.packbits(flags[DOUBT_FLAGS:] > 0).tobytes()
        self.ids_digest = digest if any(digest) else b""
