"""A cohort's nodes as a method's network, which gives totals and no node's own answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from starfdr_center.results.notices import Notice
from starfdr_center.run import cohorts
from starfdr_center.run.network import REFUSED_LATER, RunNetwork
from starfdr_center.transport.peer import NewKeyError, Peer
from starfdr_common.base import errors, limits
from starfdr_common.base.arrays import Ints
from starfdr_common.protocol.doubts import DOUBTS
from starfdr_common.protocol.questions.base import Answer, Question, Summable, Total
from starfdr_common.protocol.questions.sums import SumQuestion
from starfdr_common.secure.masks import DOUBT_FLAGS, MaskLayout, Sum
from starfdr_common.v1 import node_pb2 as pb


class SecureSums:
    """A cohort's nodes in one run. `doubts` and `ids_digest` are known from the first total on."""

    def __init__(self, network: RunNetwork, opening: pb.OpenRequest) -> None:
        self._network, self._opening = network, opening
        self._ring = sorted(network.nodes, key=lambda node: node.name)
        self._places = {node: place for place, node in enumerate(self._ring)}
        cohorts.check_whole(self._ring)
        self.cohort, self.seal = cohorts.cohort_of(self._ring), cohorts.seal_of(self._ring)
        if flaw := self.cohort.flaw:
            raise errors.PolicyError(
                f"The sites of {opening.dataset!r} are no cohort, since {flaw}. Their operators "
                "must make one with `starfdr cohort`."
            )
        self.doubts: list[Notice] = []
        self.ids_digest = b""
        self._have_keys, self._drawn = False, 0
        self._rounds: list[tuple[Summable[Any, Any], list[Any]]] = []

    def ask(self, question: Question[Answer] | Sequence[Question[Answer]]) -> list[Answer]:
        raise errors.OnlySumsError(
            f"This method needs each site's own answer, and the dataset {self._opening.dataset!r} "
            "gives only secure sums."
        )

    def total(self, question: Summable[Answer, Total] | Sequence[Summable[Answer, Total]]) -> Total:
        first, *others = [question] if isinstance(question, Question) else question
        if any(other != first for other in others):
            raise errors.InputError(
                "A secure sum needs the same --levels at every node. Give one number."
            )
        layout = MaskLayout.of(first, self._ring[0].size, self.cohort, by_id=first.tells_rows)
        self._drawn += layout.bits  # An answer that is sent again tells nothing new.
        self._network.check_caps(dict.fromkeys(self._ring, self._drawn), "its answer would take")
        for _ in range(limits.REOPENINGS):
            if found := self._gathered(first, layout):
                return self._total_of(first, found)
            self._take_new_keys()
        raise errors.RunError("The nodes keep restarting. Check their logs, and start a new run.")

    def _gathered(self, question: Summable[Any, Any], layout: MaskLayout) -> Sum | None:
        """Every node's answer, or None if one has restarted."""
        network, found = self._network, Sum(layout)
        deadline, asked = network.deadline(REFUSED_LATER), question.message(network.run)
        asked.MergeFrom(question.request_type(masking={"attempt": self._opening.attempt}))
        plain = asked.SerializeToString()

        async def put(node: Peer) -> None:
            # Serialized messages merge when they are joined.
            request = plain if self._have_keys else plain + self._lists_for(node, question)
            sent = await node.stream(question, request, layout.bits, deadline, found.add_next)
            found.check_whole(sent)

        lists = 0 if self._have_keys else len(self._lists_for(self._ring[0], question))
        size = layout.bits // 8 + lists
        outcomes = network.exchange(f"{question.step}, masked", network.nodes, put, size)
        restarts = [error for error in outcomes if isinstance(error, NewKeyError)]
        network.judge(network.nodes, [None if error in restarts else error for error in outcomes])
        self._have_keys = not restarts
        return None if restarts else found

    def _lists_for(self, node: Peer, question: Summable[Any, Any]) -> bytes:
        neighbours = self.cohort.neighbours(self._places[node])
        lists = pb.Masking(keys=[self._ring[place].info.offer.key for place in neighbours])
        if not node.info.offer.has_list:
            lists.cohort.extend(other.info.offer.member for other in self._ring)
        request: bytes = question.request_type(masking=lists).SerializeToString()
        return request

    def _take_new_keys(self) -> None:
        """A node that restarted has lost its key, and each other key takes only one list."""
        network, deadline = self._network, self._network.deadline(REFUSED_LATER)
        self._opening.attempt += 1
        outcomes = network.exchange(
            "new keys", network.nodes, lambda node: node.open_anew(self._opening.attempt, deadline)
        )
        network.judge(network.nodes, outcomes)
        cohorts.check_whole(self._ring)

    def _total_of(self, question: Summable[Answer, Total], found: Sum) -> Total:
        if (unmasked := found.unmasked()) is None:
            raise self._not_cancelled()
        sums, flags = unmasked
        extent = len(self.cohort), self.cohort.size
        try:
            if isinstance(question, SumQuestion):  # It may be large, and has no further round.
                pooled = question.pooled(sums, *extent)
            else:
                pooled = question.pooled(sums.astype(np.int64), *extent)
                self._rounds.append((question, [pooled]))
                if causes := type(question).check_rounds(self._rounds):
                    raise errors.ProtocolError(causes[0])
        except errors.ProtocolError as error:
            raise errors.ProtocolError(
                f"The total of the masked answers cannot be true: {error}. The masks hide whose "
                "fault that is, so check every node's software and its log."
            ) from None
        self._note(flags)
        return question.total_of_pooled(pooled, len(self.cohort))

    def _not_cancelled(self) -> errors.StarfdrError:
        damaged = "A reply was damaged, or a node's software is at fault."
        if self._opening.by_id and not self.seal:
            return errors.InputError(
                "The masked answers fail their check word, so nothing was decided. Most likely "
                "the nodes hold different ids, or one has duplicate ids, as its log would say. "
                "Give every site the agreed list as `hypotheses` in its config. Otherwise: "
                f"{damaged}"
            )
        return errors.ProtocolError(
            f"The masked answers fail their check word, so nothing was decided. {damaged} The "
            "masks hide which, so run it again, and if it recurs check every node."
        )

    def _note(self, flags: Ints) -> None:
        """Each flag's total says at how many sites it is set."""
        self.doubts = [
            Notice(doubt.code, facts={"unnamed": int(flags[value])})
            for value, doubt in DOUBTS.items()
            if flags[value]
        ]
        digest = np.packbits(flags[DOUBT_FLAGS:] > 0).tobytes()
        self.ids_digest = digest if any(digest) else b""
