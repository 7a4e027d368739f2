"""The messages about p-values: which are refused as malformed, or as meant for another kind."""

from fractions import Fraction

import numpy as np
import pytest

import starfdr
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.p_values.questions import ProbeLines
from starfdr_common.kinds.p_values.stats.bh import Line
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.stats.search import IntRange
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy.declared_rules import SiteRules
from starfdr_node.reader import read
from starfdr_node.site import Site
from support import as_p_values, network, run
from support.clock import AMPLE

DATA = as_p_values(network(3, 300))
DATA["n2"][[0, 17]] = np.nan
HALF = ProbeLines([Line(Fraction(1, 2), [IntRange(1, 1, 1)])])


def here(**options):
    return run(DATA, method="exact-bh", **options)


def test_a_stored_version_keeps_its_kind_and_its_gaps(tmp_path):
    own, versions = (
        DatasetVersion(*read(DATA["n2"], ReadOptions(p_value=1))),
        VersionStore(tmp_path),
    )
    versions.save("d", own)
    again = versions.load("d", own.snapshot)
    assert (again.dataset.kind, again.size) == (own.dataset.kind, 298)


@pytest.mark.parametrize(
    ("lie", "cause"),
    [
        (lambda counts: np.full_like(counts, 310), "add up to"),
        (lambda counts: counts * (len(counts) == 15), "counts fall"),
    ],
    ids=["too many", "fewer than before"],
)
def test_counts_that_cannot_be_true_end_the_run(monkeypatch, lie, cause):
    honest = ProbeLines.counts
    monkeypatch.setattr(ProbeLines, "counts", lambda *given: lie(honest(*given)))
    with pytest.raises(starfdr.ProtocolError, match=cause):
        here(alpha=0.09)


def opened(values, **reading):
    """A function that sends a request to a site with an open run of probes."""
    version = DatasetVersion(*read(values, ReadOptions(**reading)))
    site = Site("a", ServedDataset(SiteRules(allow="all").policy(), version))

    def call(rpc, request):
        if rpc == "Decide":
            request.MergeFrom(pb.DecideRequest(protocol=1, run=1, method="m", alpha=0.1))
            request.snapshot = version.snapshot
        return list(site.handle(rpc, request.SerializeToString(), "test"))

    kinds = [version.dataset.kind.name]
    call("Open", pb.OpenRequest(protocol=1, run=1, question="probe", seconds=AMPLE, takes=kinds))
    return call


def test_no_question_or_rule_for_one_kind_is_applied_to_the_other():
    with_p_values, with_signs = opened(DATA["n1"], p_value=1), opened([1.0, -2.0])
    raw = pb.OpenRequest(protocol=1, run=2, question="raw", seconds=9, takes=["p-values"])
    cases = [
        (with_p_values, "Ask", Probe([IntRange(0, 1, 1)], "none").message(1)),
        (with_p_values, "Decide", pb.DecideRequest(threshold={"greater": 0.5})),
        (with_p_values, "Decide", pb.DecideRequest(hypotheses={"greater": {}})),
        (with_p_values, "Open", raw),
        (with_signs, "Ask", HALF.message(1)),
        (with_signs, "Decide", pb.DecideRequest(at_most={"threshold": 0.5})),
    ]
    for call, rpc, request in cases:
        with pytest.raises(starfdr.StarfdrError, match=r"is not for|does not take"):
            call(rpc, request)


@pytest.mark.parametrize(
    "changes",
    [
        {"denominator": b"\0"},
        {"numerator": b""},
        {"numerator": b"\3"},
        {"denominator": b"\1" * 2000},
        {"sizes": [0]},
        {"gaps": [1, 1]},
        {"denominator": b"\1" * 20, "sizes": [1 << 19], "steps": [1]},
        {"denominator": b"\1" * 20, "gaps": [(1 << 64) - 1]},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_a_malformed_line_is_refused(changes):
    def asking(line):
        parameters = ProbeLines.parameters_type(lines=[line]).SerializeToString()
        return pb.AskRequest(run=1, form="ProbeLines", parameters=parameters)

    line = {"numerator": b"\1", "denominator": b"\2", "gaps": [1], "steps": [0], "sizes": [1]}
    call = opened(DATA["n1"], p_value=1)
    assert call("Ask", asking(line))
    with pytest.raises(starfdr.InputError, match="malformed request"):
        call("Ask", asking(line | changes))


@pytest.mark.parametrize(
    "rule",
    [
        {"threshold": np.nan},
        {"threshold": 1.5},
        {"threshold": 0.1, "levels": [0.1]},
        {"threshold": 0.1, "by_level": [0.1]},
        {"threshold": 0.1, "levels": [0.1, 0.2], "by_level": [0.2, 0.1]},
    ],
)
def test_a_malformed_rule_is_refused(rule):
    with pytest.raises(starfdr.InputError, match="malformed request"):
        opened(DATA["n1"], p_value=1)("Decide", pb.DecideRequest(at_most=rule))
