"""What a node admits of a run, in each state that real calls, time and a restart bring it to."""

import math
from types import SimpleNamespace

import pytest

import starfdr
from starfdr.local_nodes import sources
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy import OpenPolicy
from starfdr_node.records.book import Book
from starfdr_node.records.outbox import Outbox
from starfdr_node.site import Site, runs
from support.clock import AMPLE

RUN = 7
REOPEN, ENDED, UNDECIDED = "no such open run", "has ended", "shares no discoveries"


class Node:
    def __init__(self, folder, monkeypatch):
        dataset = sources.load(sources.named_sources({"a": [3.0, 2.0, -1.0]}), ReadOptions())["a"]
        self.version, self.book, self.folder = DatasetVersion(dataset), Book(), folder
        self.monkeypatch = monkeypatch
        self.restart()

    def restart(self):
        policy = OpenPolicy(allow=("signs",), share_discoveries=True)
        served, outbox = ServedDataset(policy, self.version), Outbox(self.folder, "a")
        self.site = Site("a", served, book=self.book, outbox=outbox)

    def call(self, rpc, request):
        return list(self.site.handle(rpc, request.SerializeToString(), "memory"))

    def open(self, run=RUN):
        self.call("Open", pb.OpenRequest(protocol=1, run=run, question="signs", seconds=AMPLE))

    def open_another(self):
        self.open(RUN + 1)

    def ask(self):
        self.call("Ask", CountSigns().message(RUN))

    def decide(self):
        rule = pb.DecideRequest.Threshold(scale=pb.SCALE_NONE, greater=2)
        stated = {"run": RUN, "snapshot": self.version.snapshot, "method": "exact-bc", "alpha": 0.5}
        self.call("Decide", pb.DecideRequest(protocol=1, threshold=rule, **stated))

    def share(self):
        self.call("Share", pb.ShareRequest(run=RUN, most_bytes=10_000))

    def close(self):
        self.call("Close", pb.CloseRequest(run=RUN))

    def wait(self):
        self.monkeypatch.setattr(runs, "time", SimpleNamespace(monotonic=lambda: math.inf))


@pytest.mark.parametrize("call", ["open", "ask", "share", "decide"])
@pytest.mark.parametrize(
    ("steps", "refusals"),
    [
        ("", {"ask": REOPEN, "share": REOPEN}),
        ("open", {"share": UNDECIDED}),
        ("open restart", {"ask": REOPEN, "share": UNDECIDED}),
        ("open restart open", {"share": UNDECIDED}),
        ("open wait", {"open": ENDED, "ask": REOPEN, "share": UNDECIDED}),
        ("open wait open_another", {"open": ENDED, "ask": REOPEN, "share": UNDECIDED}),
        ("open close", {"open": ENDED, "ask": REOPEN, "share": UNDECIDED}),
        ("open decide", {"open": ENDED, "ask": REOPEN}),
        ("open decide close restart", {"open": ENDED, "ask": REOPEN}),
        ("open wait decide", {"open": ENDED, "ask": REOPEN}),
    ],
)
def test_each_state_admits_its_calls_and_no_others(tmp_path, monkeypatch, steps, refusals, call):
    node = Node(tmp_path, monkeypatch)
    for step in steps.split():
        getattr(node, step)()
    if call in refusals:
        with pytest.raises(starfdr.RunError, match=refusals[call]):
            getattr(node, call)()
    else:
        getattr(node, call)()
        assert RUN in node.book.runs
    node.site.close()
