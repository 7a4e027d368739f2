"""Nodes that dial out, and the connections that a running center keeps."""

import os
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import grpc
import numpy as np
import pytest

import starfdr
from starfdr_center.storage.history import History
from starfdr_center.transport import directory, listener, switchboard
from starfdr_common.base import limits, loop
from starfdr_common.net import rpc
from starfdr_common.results.ledger import LAYERS
from starfdr_common.v1 import node_pb2
from starfdr_node.site import Site
from support import SIGNED_METHODS, answer, eventually, network, run, serve_all
from support.clock import AMPLE, skip
from support.lines import HandMadeCenter, HandMadeLine
from support.processes import cli, closed_port
from support.relay import Relay
from support.ways import WAYS, all_healthy

DATA = network(3, 500)
LEAST_PAUSE = "grpc.http2.min_ping_interval_without_data_ms"


@pytest.fixture
def stack():
    with ExitStack() as held:
        yield held


@pytest.fixture
def mixed(stack, tmp_path):
    """A client of a center at which n1 listens, and the others dial out."""
    first = stack.enter_context(starfdr.serve(DATA["n1"], name="n1", allow="all"))
    center = stack.enter_context(starfdr.serve_center(node=first.address, expect=2, state=tmp_path))
    for name in ("n3", "n2"):
        stack.enter_context(
            starfdr.serve(DATA[name], name=name, allow="all", center=center.address)
        )
    return stack.enter_context(starfdr.connect(center.address))


def one_node(stack, way, state, values, certs=None):
    """A client of a center whose one node is behind a relay."""
    own = {"name": "a", "certs": certs}
    if way == "dials":
        center = stack.enter_context(starfdr.serve_center(expect=1, certs=certs, state=state))
        relay = stack.enter_context(Relay(center.address, dialled=closed_port()))
        stack.enter_context(serve_all(values, center=relay.address, **own))
    else:
        relay = stack.enter_context(Relay(stack.enter_context(serve_all(values, **own)).address))
        center = starfdr.serve_center(node=relay.address, certs=certs, state=state)
        stack.enter_context(center)
    return stack.enter_context(starfdr.connect(center.address, certs=certs)), relay


def test_every_method_gives_the_in_memory_result_with_both_kinds_in_one_run(mixed):
    def through_center(method):
        return run(center=str(mixed._center._address), method=method, levels=[3, 4, 5])

    with ThreadPoolExecutor(len(SIGNED_METHODS)) as pool:
        for result in pool.map(through_center, SIGNED_METHODS):
            alone = run(DATA, method=result.method, levels=[3, 4, 5])
            assert answer(result) == answer(alone)
            for there, here in zip(result.nodes, alone.nodes, strict=True):
                assert there.payload_bits == here.payload_bits
                assert there.message_bytes_down == here.message_bytes_down
            for layer in LAYERS:
                by_round = sum(getattr(entry, layer) for entry in result.round_costs)
                assert by_round == sum(getattr(node, layer) for node in result.nodes) > 0


def test_sites_picks_nodes_in_its_own_order(mixed):
    result = mixed.run(sites="n3,n1", method="quantized-bc", levels=[4, 8])
    expected = run({"n3": DATA["n3"], "n1": DATA["n1"]}, method="quantized-bc", levels=[4, 8])
    assert answer(result) == answer(expected) and result.left_out == ["n2"]
    assert result.parameters == expected.parameters
    assert result.missing_nodes == [] and result.command[-4:] == ["--sites", "n3", "--sites", "n1"]
    assert answer(run(DATA, sites=["n2"])) == answer(run({"n2": DATA["n2"]}))
    with pytest.raises(
        starfdr.InputError, match="--sites names 'n4', but the nodes are n1, n2, n3"
    ):
        mixed.run(sites=["n1", "n4"])
    for nothing in ("", [], (), "n1,"):
        with pytest.raises(starfdr.InputError, match="empty name"):
            mixed.run(sites=nothing)


def test_a_run_waits_for_the_expected_nodes_and_refuses_more(stack, tmp_path):
    def dial(name):
        return stack.enter_context(serve_all(DATA[name], name=name, center=center.address))

    center = stack.enter_context(starfdr.serve_center(expect=2, state=tmp_path))
    dial("n1")
    with pytest.MonkeyPatch.context() as patch:
        hurried = SimpleNamespace(monotonic=lambda: time.monotonic(), sleep=lambda _: skip(AMPLE))
        patch.setattr(directory, "time", hurried)
        with pytest.raises(
            starfdr.NetworkError, match="--expect 2, but knows of 1 node that dials"
        ):
            run(center=center.address, timeout=AMPLE)
    waiting = loop.in_background(lambda: run(center=center.address, timeout=AMPLE))
    dial("n2")
    assert [node.name for node in waiting.result(60).nodes] == ["n1", "n2"]
    dial("n3")
    with pytest.raises(starfdr.RunError, match=r"knows of 3 nodes that dial it \(n1, n2, n3\)"):
        run(center=center.address)


@pytest.mark.parametrize("method", ["exact-bc", "quantized-bc"])
@pytest.mark.parametrize("way", WAYS)
def test_a_later_run_pays_no_handshake_and_its_wire_bytes_are_real(
    stack, way, method, pki, tmp_path
):
    client, relay = one_node(stack, way, tmp_path, network(1, 50_000)["n1"], pki)
    first, connections = client.run(method=method).nodes[0], relay.connections
    client.run(method=method)
    up, down = relay.up, relay.down
    (cost,) = client.run(method=method).nodes
    assert relay.connections == connections
    # An acknowledgement or a ping may fall between two runs.
    assert cost.wire_bytes_up == pytest.approx(relay.up - up, abs=120)
    assert cost.wire_bytes_down == pytest.approx(relay.down - down, abs=120)
    overhead = cost.wire_bytes_up + cost.wire_bytes_down - cost.message_bytes_up
    assert 0 < overhead - cost.message_bytes_down < 2500
    assert (first.wire_bytes_up > cost.wire_bytes_up + 1500) == (way == "listens")


def test_runs_that_share_a_connection_each_count_their_own_bytes(stack, tmp_path):
    client, relay = one_node(stack, "dials", tmp_path, network(1, 2_000_000)["n1"])
    before = relay.up
    with ThreadPoolExecutor(8) as pool:
        methods = ["quantized-bc", "exact-bc", "sign", "exact-bc"] * 2
        costs = [r.nodes[0] for r in pool.map(lambda method: client.run(method=method), methods)]
    for cost in costs:
        assert cost.message_bytes_up < cost.wire_bytes_up < 1.02 * cost.message_bytes_up + 3000
    assert sum(cost.wire_bytes_up for cost in costs) == pytest.approx(relay.up - before, abs=2000)


@pytest.mark.parametrize("is_encrypted", [False, True])
def test_a_run_beside_another_claims_no_more_than_its_messages_really_take(
    stack, tmp_path, pki, monkeypatch, is_encrypted
):
    values, certs = network(1, 2_000_000)["n1"], pki if is_encrypted else None
    client, _ = one_node(stack, "dials", tmp_path, values, certs)
    claims, claim = [], listener.InboundConnection.claim

    def noted(wire, into, own):
        claims.append((own.up, wire.tally.up))
        claim(wire, into, own)

    monkeypatch.setattr(listener.InboundConnection, "claim", noted)
    client.run(method="quantized-bc")
    wanted, arrived = max(claims)
    assert 0.99 * arrived < wanted <= arrived and arrived > 1_250_000


def test_a_long_payload_and_a_long_decision_pass_on_a_line(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_BYTES", 1000)
    values = np.tile([1.0] * 99 + [0.0], 3000)
    client, _ = one_node(stack, "dials", tmp_path, values)
    with pytest.warns(starfdr.StarfdrWarning, match="none is negative"):
        result = client.run(method="averaged-bc", accept="no-negatives")
    assert result.complete and result.nodes[0].message_bytes_down > 30 * limits.CHUNK_BYTES
    assert result.discoveries == np.count_nonzero(values)


@pytest.mark.parametrize("options", [rpc.CHANNEL_OPTIONS, rpc.SERVER_OPTIONS])
def test_pings_suit_both_load_balancers_and_released_servers(options):
    released_servers_accept, load_balancers_wait = 5_000, 30_000
    assert 2 * released_servers_accept <= options["grpc.keepalive_time_ms"]
    assert rpc.SERVER_OPTIONS[LEAST_PAUSE] <= released_servers_accept
    assert options["grpc.keepalive_time_ms"] <= load_balancers_wait / 2


@pytest.fixture
def quick_pings(monkeypatch):
    """They come more often, and no end objects to that. No deadline is shortened."""
    for options in (rpc.CHANNEL_OPTIONS, rpc.SERVER_OPTIONS):
        monkeypatch.setitem(options, "grpc.keepalive_time_ms", 150)
    monkeypatch.setitem(rpc.SERVER_OPTIONS, LEAST_PAUSE, 0)
    return monkeypatch


@pytest.mark.slow
@pytest.mark.parametrize("quiet", ["CHANNEL_OPTIONS", "SERVER_OPTIONS"])
@pytest.mark.parametrize("way", WAYS)
def test_either_end_keeps_an_idle_connection_in_use(stack, way, quiet, quick_pings, tmp_path):
    quick_pings.setitem(getattr(rpc, quiet), "grpc.keepalive_time_ms", 10**9)
    client, relay = one_node(stack, way, tmp_path, DATA["n1"])
    client.run()
    connections, enough = relay.connections, relay.up + 6 * 17  # A server forgives two pings.
    eventually(lambda: relay.up >= enough)
    assert client.run().complete and relay.connections == connections


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_a_connection_that_a_middlebox_forgot_is_replaced(stack, way, quick_pings, tmp_path):
    if way == "dials":  # Only the node can dial, so its pings must notice.
        # gRPC's clock cannot be moved on. If this ends a good connection, that is replaced too.
        quick_pings.setitem(rpc.CHANNEL_OPTIONS, "grpc.http2.ping_timeout_ms", 10_000)
    else:
        quick_pings.undo()
        quick_pings.setitem(rpc.CHANNEL_OPTIONS, "grpc.keepalive_time_ms", 10**9)
    client, relay = one_node(stack, way, tmp_path, DATA["n1"])
    earlier, connections = client.run(), relay.connections
    relay.forget()
    assert answer(client.run(timeout=AMPLE)) == answer(earlier) and relay.connections > connections


def test_a_node_whose_machine_vanished_is_not_taken_for_a_namesake(stack, tmp_path):
    center = stack.enter_context(starfdr.serve_center(expect=1, state=tmp_path))
    relay = stack.enter_context(Relay(center.address, dialled=closed_port()))
    with serve_all([1.0], name="a", center=relay.address):
        relay.forget()
    stack.enter_context(serve_all(DATA["n1"], name="a", center=relay.address))
    skip(switchboard.ROLL_CALL_SECONDS)
    assert answer(run(center=center.address, timeout=AMPLE)) == answer(run({"a": DATA["n1"]}))


def sockets_that_listen(pid):
    own = {os.readlink(entry) for entry in Path(f"/proc/{pid}/fd").iterdir()}  # noqa: PTH115
    rows = [row.split() for table in Path("/proc/net").glob("tcp*") for row in table.open()]
    return [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]


def test_a_node_opens_no_port_and_outlives_restarts_of_its_center(processes):
    address = closed_port()
    nodes = processes.nodes(DATA, dials=True, address=address)
    eventually(lambda: "closed port" in nodes[0].log.read_text())
    center = processes.center([], expect=3, address=address)
    assert nodes[0].first_line() == f"connected to {address}\n"
    assert sockets_that_listen(center.process.pid) and not sockets_that_listen(nodes[0].process.pid)
    for stop in (center.kill, lambda: center.process.terminate() or center.process.wait(30)):
        stop()
        center.restart()
        assert answer(result := run(center=address)) == answer(run(DATA))
    assert nodes[0].found(result.run_id) == run(DATA).nodes[0].ids
    assert nodes[0].audit()[-1]["caller"] == address
    lines = (center.log.read_text() + nodes[0].log.read_text()).splitlines()
    assert lines and all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ \S", line) for line in lines)


def test_a_node_says_why_a_center_does_not_take_it(stack, caplog):
    other = stack.enter_context(serve_all([1.0]))
    center = stack.enter_context(starfdr.serve_center(node=other.address))
    assert not stack.enter_context(serve_all([1.0], center=center.address)).is_ready()
    assert "takes no nodes that dial out" in caplog.text
    with pytest.raises(starfdr.InputError, match="either dials"):
        serve_all([1.0], center=center.address, listen=0)
    with pytest.raises(starfdr.InputError, match="--insecure"):
        serve_all([1.0], center="0.0.0.0:1")


def test_the_center_caps_a_nodes_lines_and_refuses_a_bad_hello(stack, tmp_path):
    center = stack.enter_context(starfdr.serve_center(expect=1, state=tmp_path))
    channel = stack.enter_context(grpc.insecure_channel(center.address))
    with ExitStack() as lines:
        for _ in range(limits.LINES_PER_NODE):
            lines.enter_context(HandMadeLine(None, "a", channel))
        for name, hello, said in [
            ("a", {}, "at most 40 lines"),
            ("", {}, "name is out of range"),
            ("b", {"protocol": 2}, "protocol version must be 1, not 2"),
        ]:
            with pytest.raises(grpc.RpcError, match=said):
                lines.enter_context(HandMadeLine(None, name, channel, **hello))
    stack.enter_context(serve_all([1.0], name="a", center=center.address))
    eventually(lambda: all_healthy(center.address, 1))


PIECE = node_pb2.DecideInChunksRequest(piece=bytes(1 << 20)).SerializeToString()


@pytest.mark.parametrize(
    ("said", "messages"),
    [
        ("not a valid OpenRequest", [{"rpc": "Open", "request": b"\xff\xff"}]),
        ("no call 'Erase'", [{"rpc": "Erase"}]),
        ("no such open run", [{"rpc": "Sample"}]),
        ("larger than max", [{"rpc": "Open", "request": bytes(limits.MESSAGE_BYTES + 1)}]),
        ("in pieces that must be whole", [{"rpc": "Open", "more": True}]),
        ("at most 51", [{"rpc": "DecideInChunks", "request": PIECE, "more": True}] * 60),
        ("in 1,024 pieces", [{"rpc": "DecideInChunks", "more": True}] * 1100),
    ],
)
def test_a_node_refuses_what_no_center_should_send_and_lives_on(said, messages, caplog):
    def outcome(messages):
        asked, answers = center.lines.get(timeout=60)
        for fields in messages:
            asked.put(fields)
        try:
            return next(answers, None)
        except grpc.RpcError:
            return None

    with HandMadeCenter() as center, serve_all([1.0], name="a", center=center.address):
        refusal = outcome(messages)
        eventually(lambda: said in (refusal.failure.details if refusal else caplog.text))
        # The node may have hung up on its spare too.
        reply = eventually(lambda: outcome([{"rpc": "Describe", "request": b"\x08\x01"}]))
    assert node_pb2.DescribeResponse.FromString(reply.reply).name == "a"


def test_time_spent_waiting_for_the_history_counts_against_the_deadline(mixed, monkeypatch):
    begin, asked = History.begin, []
    monkeypatch.setattr(History, "begin", lambda *given: begin(*given) or skip(AMPLE))
    monkeypatch.setattr(Site, "_handle", lambda *given: asked.append(given))
    with pytest.raises(starfdr.NetworkError, match="did not answer in time"):
        mixed.run(timeout=AMPLE)
    assert asked == []


def test_a_late_center_is_not_called_dead(mixed, monkeypatch):
    mixed.runs()
    free, begin = threading.Event(), History.begin
    monkeypatch.setattr(History, "begin", lambda *given: free.wait(AMPLE) and begin(*given))
    monkeypatch.setattr("starfdr.centers.remote._GRACE_SECONDS", -AMPLE)  # No time is left.
    monkeypatch.setattr("starfdr_common.net.client._LAST_CALL_SECONDS", AMPLE)
    try:
        with pytest.raises(starfdr.NetworkError, match="is up, but too busy"):
            mixed.run(timeout=AMPLE)
    finally:
        free.set()


@pytest.mark.slow
def test_a_center_without_nodes_names_the_ways_to_give_it_some():
    said = cli("center", code=2).stderr
    assert all(way in said for way in ("starfdr init", "--node", "--expect"))
