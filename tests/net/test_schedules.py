"""Seeded schedules of drops, duplicates, delays and deaths, on the in-memory network."""

import asyncio
import random
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

from starfdr import NetworkError, Result, StarfdrError
from starfdr.local_nodes.links import MemoryLink, make_sites
from starfdr_center.run import network as networks
from starfdr_center.run import runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.transport import peer
from starfdr_center.transport.link import NotListeningError
from starfdr_common.kinds.signed.dataset import SignedDataset
from support import answer, network, run

DATA = network(4, 60)
METHODS = ["exact-bc", "quantized-bc", "sampled-bc", "adaptive-bc", "sign-simes", "averaged-bc"]
FAULTS = {
    "none": 60,
    "drop request": 8,
    "drop reply": 8,
    "duplicate": 8,
    "delay": 8,
    "arrive after the retry": 8,
    "die": 2,
}


class FaultyLink(MemoryLink):
    def __init__(self, site, seed, fired):
        super().__init__(site)
        self.random, self.fired = random.Random(f"{seed} {site.name}"), fired
        self.is_dead, self.stragglers, self.sent = False, [], 0

    async def connect(self):
        if self.is_dead:
            raise NotListeningError("it died.")

    async def call(self, rpc, requests, timeout, receive):
        (fault,) = self.random.choices(list(FAULTS), list(FAULTS.values()))
        self.fired[fault] += 1
        self.sent += len(requests[0])
        self.is_dead = fault == "die"
        if fault in ("duplicate", "arrive after the retry"):
            self.stragglers.append((rpc, requests[0]))
        if fault in ("drop request", "arrive after the retry", "die"):
            raise NetworkError("the request was lost.")
        await asyncio.sleep(0.001 * (fault == "delay"))
        await super().call(rpc, requests, timeout, receive)
        if self.stragglers and self.random.random() < 0.5:
            self.deliver(self.stragglers.pop(0))
        if fault == "drop reply":
            raise NetworkError("the reply was lost.")

    def deliver(self, straggler):
        with suppress(StarfdrError):
            list(self.site.handle(*straggler, "late"))


@cache
def model(method, names):
    return run({name: DATA[name] for name in names}, method=method, alpha=0.3)


def play(seed, fired):
    method = METHODS[seed % len(METHODS)]
    sites = make_sites({name: SignedDataset(w) for name, w in DATA.items()}, None, seed)
    links = {site.name: FaultyLink(site, seed, fired) for site in sites}
    options = RunOptions(method=method, alpha=0.3, min_nodes=2 if seed % 5 < 3 else None)
    try:
        summary = runner.execute(Roster(list(links.values())), RunRequest(options, run=seed))
    except NetworkError as error:
        assert any(f"'{name}'" in str(error) for name, link in links.items() if link.is_dead)
        assert all(site.selection is None for site in sites)
        return "failed"
    for link in links.values():
        for straggler in link.stragglers:
            link.deliver(straggler)
    result = Result.of(summary, None, {site.name: site.selection for site in sites})
    expected = model(method, tuple(node.name for node in result.nodes))
    assert answer(result) == answer(expected)
    for node, own in zip(result.nodes, expected.nodes, strict=True):
        assert node.message_bytes_down == links[node.name].sent
        assert node.delivered != links[node.name].is_dead
        if node.delivered or node.selected is not None:
            assert np.array_equal(node.selected, own.selected)
    assert sorted([*result.missing_nodes, *(node.name for node in result.nodes)]) == list(DATA)
    assert all(
        links[name].is_dead and not links[name].site.selection for name in result.missing_nodes
    )
    return "unconfirmed" if not result.complete else "short" if result.missing_nodes else "whole"


@pytest.mark.slow
def test_a_thousand_schedules_each_end_in_the_models_result_or_a_named_failure(monkeypatch):
    monkeypatch.setattr(peer, "_LONGEST_PAUSE", 0)
    for name in ("REFUSED_AT_START", "REFUSED_LATER"):
        monkeypatch.setattr(networks, name, 0)
    fired = Counter()
    endings = Counter(play(seed, fired) for seed in range(1000))
    assert min(endings[ending] for ending in ("whole", "short", "unconfirmed", "failed")) > 30
    assert min(fired[fault] for fault in FAULTS) > 200
