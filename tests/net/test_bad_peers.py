"""Malformed, oversized and impossible messages, in both directions."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import grpc
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import starfdr
from starfdr_common.base import limits
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import FORMS, PLAIN_QUESTIONS, questions_about
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.protocol import packing
from starfdr_common.protocol.messages import NODE_SERVICE, STREAMED, packed
from starfdr_common.protocol.packing import pack_floats
from starfdr_common.v1 import node_pb2 as pb
from starfdr_common.v1.node_pb2_grpc import NodeServiceStub
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.policy.declared_rules import SiteRules
from starfdr_node.site import Site
from support import clock, network, run, serve_all
from support.lines import HandMadeLine

pytestmark = pytest.mark.xdist_group("bad peers")

VALUES = network(1, 100)["n1"]
RUNS = count(1)
CODE = grpc.StatusCode


def a_site(**more):
    return Site(
        "liar",
        ServedDataset(SiteRules(allow="all").policy(), DatasetVersion(SignedDataset(VALUES))),
        **more,
    )


def opening(question="probe", **more):
    return pb.OpenRequest(run=next(RUNS), question=question, seconds=60, **{"protocol": 1} | more)


@pytest.fixture(scope="module")
def node(lasting_processes):
    return lasting_processes.node("a", VALUES)


@pytest.fixture
def channel(node):
    with grpc.insecure_channel(node.address, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened
    assert run(node=node.address).discoveries == run([VALUES]).discoveries  # It lives on.


def asking(form, run, parameters):
    """Return the call and the request that carry these parameters, whatever they hold."""
    data = parameters if isinstance(parameters, bytes) else parameters.SerializeToString()
    if form.rpc == form.form:
        return form.rpc, pb.CloseRequest(run=run).SerializeToString() + data
    return form.rpc, pb.AskRequest(run=run, form=form.form, parameters=data).SerializeToString()


def refusal(channel, rpc, request):
    data = request if isinstance(request, bytes) else request.SerializeToString()
    with pytest.raises(grpc.RpcError) as caught:
        list(channel.unary_stream(f"/{NODE_SERVICE.full_name}/{rpc}")(data, timeout=30))
    return caught.value.code(), caught.value.details()


@pytest.mark.parametrize(
    ("form", "fields", "said"),
    [
        ("Quantize", {"levels": 0}, "levels must be from 1"),
        ("Quantize", {"levels": 2**31}, "levels must be from 1"),
        ("Quantize", {"levels": 4, "quantizer": 9}, "unknown value 9"),
        ("Sample", {"samples": 1}, "samples must be from 2"),
        ("Bin", {"bins": 10**6}, "bins must be from 2"),
        ("Probe", {"gaps": [1], "steps": [1], "sizes": [2**31]}, "at most 262,144"),
        ("Probe", {"gaps": [2**63], "steps": [0], "sizes": [1]}, "finite"),
        ("Probe", {"gaps": [1, 1], "steps": [1], "sizes": [1]}, "malformed"),
        ("PValue", {"levels": 10, "signs": [5]}, "directions"),
    ],
)
def test_a_node_refuses_an_impossible_question(channel, form, fields, said):
    NodeServiceStub(channel).Open(opened := opening(FORMS[form].name), timeout=30)
    rpc, request = asking(FORMS[form], opened.run, FORMS[form].parameters_type(**fields))
    code, text = refusal(channel, rpc, request)
    assert code == CODE.INVALID_ARGUMENT and said in text


def test_a_node_refuses_junk_oversize_another_version_and_an_unknown_run(channel):
    assert refusal(channel, "Open", b"\xff\xff\xff")[0] == CODE.INVALID_ARGUMENT
    assert refusal(channel, "Open", bytes(limits.MESSAGE_BYTES + 1))[0] == CODE.RESOURCE_EXHAUSTED
    assert "protocol version must be 1, not 2" in refusal(channel, "Open", opening(protocol=2))[1]
    assert refusal(channel, "Ask", pb.AskRequest(form="CountSigns"))[0] == CODE.NOT_FOUND
    for form in ("Unknown", "Raw", "Quantize"):  # The last two have other calls.
        assert f"Ask has no form {form!r}" in refusal(channel, "Ask", pb.AskRequest(form=form))[1]
    assert "its question is none of" in refusal(channel, "Open", opening("unknown"))[1]
    pieces = (pb.DecideInChunksRequest(piece=bytes(1 << 20)) for _ in range(60))
    with pytest.raises(grpc.RpcError, match="a request to Decide may be at most"):
        NodeServiceStub(channel).DecideInChunks(pieces, timeout=60)


def test_a_node_takes_one_decision_for_a_run_even_across_a_restart(node, channel):
    stub, opened = NodeServiceStub(channel), opening()
    snapshot = stub.Open(opened, timeout=30).snapshot

    def decision(threshold, snapshot=snapshot):
        rule = {"threshold": {"greater": threshold}, "method": "exact-bc", "alpha": 0.1}
        return pb.DecideRequest(protocol=1, run=opened.run, snapshot=snapshot, **rule)

    assert "data has changed" in refusal(channel, "Decide", decision(2, snapshot ^ 1))[1]
    assert "positive and finite" in refusal(channel, "Decide", decision(float("nan")))[1]
    for _ in range(2):
        stub.Decide(decision(2), timeout=60, wait_for_ready=True)
        assert "another decision" in refusal(channel, "Decide", decision(1))[1]
        node.restart()
    assert node.found(f"{opened.run:016x}") == [str(row + 1) for row in np.flatnonzero(VALUES >= 2)]


def test_open_runs_are_limited_and_abandoned_ones_expire():
    site = a_site()
    requests = [opening("signs") for _ in range(limits.OPEN_RUNS + 1)]
    for request in requests[:-1]:
        site.handle("Open", request.SerializeToString(), "")
    with pytest.raises(starfdr.PolicyError, match="256 open runs"):
        site.handle("Open", requests[-1].SerializeToString(), "")
    clock.skip(61)
    with pytest.raises(starfdr.RunError, match="no such open run"):
        site.handle(*asking(FORMS["CountSigns"], requests[0].run, b""), "")
    assert len(list(site.handle("Open", requests[-1].SerializeToString(), ""))) == 1


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(questions_about(SIGNED) & {*PLAIN_QUESTIONS})),
    st.binary(max_size=12),
)
def test_any_bytes_get_an_answer_or_one_of_our_errors(question, tail):
    site, opened = a_site(), opening(question)
    site.handle("Open", opened.SerializeToString(), "")
    start = pb.CloseRequest(run=opened.run).SerializeToString()
    calls = sorted(set(NODE_SERVICE.methods_by_name) - {"DecideInChunks", "SealInChunks", "Close"})
    questions = [asking(form, opened.run, tail) for form in FORMS.values()]
    for rpc, data in [*questions, *((rpc, start + tail) for rpc in calls)]:
        try:
            assert list(site.handle(rpc, data, ""))
        except starfdr.StarfdrError as error:
            assert str(error).endswith(".")


def test_an_unexpected_error_tells_the_caller_nothing(monkeypatch, caplog):
    def fail(*_):
        raise ValueError("the value 1.234 of patient 7 in /data/trial.csv")

    monkeypatch.setattr(Site, "handle", fail)
    with serve_all(VALUES) as served, pytest.raises(starfdr.RunError) as caught:
        run(node=served.address)
    assert "internal error" in str(caught.value) and "patient" not in str(caught.value)
    assert "patient 7" in caplog.text


def saying(payload):
    return lambda honest: [pb.AskResponse(payload=packed(payload)).SerializeToString()]


def counts(*rows):
    return saying(packing.pack_counts(np.array(rows), len(VALUES)))


LIES = {
    "counts rise with the threshold": ("sampled-bc", "Sample", counts([0, 0, 0], [5, 9, 0])),
    "add up to 120": ("sign", "Ask", counts([60], [60])),
    "wrong length: 28 bits": ("adaptive-bc", "Ask", counts([1, 1], [1, 1])),
    "wrong length: 99 of 100": ("sign-bh", "Quantize", saying(packing.pack(np.ones(99, int), 1))),
    "level is out of range": ("quantized-bc", "Quantize", saying(packing.pack(np.full(100, 7), 3))),
    "largest allowed is 10": ("sign-simes", "PValue", saying(packing.pack(np.array([15]), 4))),
    "not finite": ("pooled-bc", "AskInChunks", saying(pack_floats(np.full(100, np.nan)))),
    "as two chunks": ("guided-bc", "AskInChunks", lambda honest: honest[:1]),
    "claims a length": ("sign", "Ask", saying(packing.Bits(b"\0" * 9, 14))),
    "over its budget": ("sign", "Ask", saying(packing.Bits(b"\0" * 9, 72))),
    "far more than its budget": ("quantized-bc", "Quantize", lambda honest: honest * 1000),
    "larger than max": ("sign", "Open", lambda honest: [bytes(limits.MESSAGE_BYTES + 1)]),
    "not a valid OpenResponse": ("sign", "Open", lambda honest: [b"\xff\xff"]),
    "protocol version must be 1, not 2": ("sign", "Open", lambda honest: [honest[0] + b"\x08\x02"]),
}


def listening_liar(processes, answers):
    class Handler(grpc.GenericRpcHandler):
        def service(self, details):
            rpc = details.method.rsplit("/")[-1]
            return grpc.unary_stream_rpc_method_handler(lambda data, _: iter(answers(rpc, data)))

    server = grpc.server(ThreadPoolExecutor(2), [Handler()])
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    yield processes.center([f"liar={address}"]).address
    server.stop(None)


def dialling_liar(processes, answers):
    def attend():
        while not stopped.is_set():
            with suppress(grpc.RpcError), HandMadeLine(center, "liar") as line:
                for asked in line:
                    is_streamed = asked.rpc in STREAMED
                    for reply in answers(asked.rpc, asked.request):
                        line.send(reply=reply, more=is_streamed)
                    if is_streamed:
                        line.send()

    center, stopped = processes.center([], expect=1).address, threading.Event()
    threading.Thread(target=attend, daemon=True).start()
    yield center
    stopped.set()


@pytest.fixture(scope="module", params=[listening_liar, dialling_liar])
def liar(request, lasting_processes):
    """A real center in front of a node whose replies the test may replace."""
    site, lies = a_site(), {}

    def answers(rpc, data):
        return lies.get(rpc, lambda honest: honest)(list(site.handle(rpc, data, "")))

    for center in request.param(lasting_processes, answers):
        yield center, lies


def check_refused(liar, rpc, lie, said, **options):
    center, lies = liar
    lies[rpc] = lie
    try:
        with pytest.raises(starfdr.RunError, match=f"Node 'liar'.*{said}"):
            run(center=center, **options)
    finally:
        lies.clear()
    assert run(center=center).discoveries == run([VALUES]).discoveries


@pytest.mark.parametrize("said", LIES)
def test_the_center_refuses_an_impossible_reply_and_lives_on(liar, said):
    method, rpc, lie = LIES[said]
    check_refused(liar, rpc, lie, said, method=method, levels=3, samples=3)


def test_the_center_refuses_counts_that_rise_from_one_round_to_the_next(liar):
    # No negatives and 100 positives at every probe: possible alone, but not after an honest round.
    rounds = iter([lambda honest: honest, counts([0], [100])])
    check_refused(liar, "Ask", lambda honest: next(rounds)(honest), "counts rise")
