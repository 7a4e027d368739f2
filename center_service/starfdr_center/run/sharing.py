"""Handing a node its decision, and taking the discoveries of one that shares them."""

from dataclasses import replace
from functools import partial

import numpy as np

from starfdr_center.results.notices import Notice
from starfdr_center.results.summary import Summary
from starfdr_center.transport.peer import Patience, Peer
from starfdr_common.base import limits, loop
from starfdr_common.base.errors import NetworkError, ProtocolError, RunError
from starfdr_common.base.text import printable
from starfdr_common.protocol.messages import parse
from starfdr_common.v1 import node_pb2 as pb


class Post:
    """One attempt to deliver a decision."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._counts = {node.name: node.discoveries for node in summary.nodes}
        self._sent: dict[str, bytes] = {}
        self._bits: dict[str, int] = {}
        self._notices: list[Notice] = []

    async def to(self, peer: Peer, decision: bytes, patience: Patience) -> None:
        """A node that falls silent is tried again. One that refuses to share has confirmed."""
        if not await peer.decide(decision, patience):
            return
        room = limits.SHARED_BYTES // len(self._counts)
        try:
            data = await peer.discoveries(int(self._summary.run_id, 16), room, patience)
            self._bits[peer.name] = 8 * len(data)
            await loop.aside(partial(self._check, data, self._counts[peer.name]))
        except NetworkError:
            raise
        except RunError as error:
            cause = printable(str(error)).removesuffix(".") + "."
            self._notices.append(Notice("not-shared", [peer.name], {"cause": cause}))
        else:
            self._sent[peer.name] = data

    def _check(self, data: bytes, count: int | None) -> None:
        found = parse(pb.Discoveries, data)
        lengths = {len(found.ids), len(found.signs), *(len(own.cells) for own in found.kept)}
        if self._summary.shared is None:
            lengths.add(len(found.statistics))
            lengths |= {len(found.q_values)} if self._summary.by_level else set()
        levels = [one.alpha for one in self._summary.by_level or ()]
        is_valid = (
            (np.abs(np.array(found.signs)) == 1).all()
            and not np.isnan(np.array(found.statistics)).any()
            and np.isin(np.array(found.q_values), levels).all()
        )
        # After secure sums, the center does not know a node's count.
        if len(lengths | ({count} - {None})) > 1 or not is_valid:
            raise ProtocolError("what it sent does not fit its earlier answers")

    def entered(self, summary: Summary) -> Summary:
        """With what was shared, whose bits count both as payload and as budget."""
        found = {**summary.found, **self._sent}
        return replace(
            summary,
            nodes=[
                replace(node, budget_bits=node.budget_bits + self._bits[node.name])
                if node.name in self._bits
                else node
                for node in summary.nodes
            ],
            notices=[*summary.notices, *self._notices],
            shared_by=[node.name for node in summary.nodes if node.name in found],
            found=found,
        )
