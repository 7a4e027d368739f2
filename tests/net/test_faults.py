"""Each fault at each step of the protocol, against real processes.

Node "b" is reached through a relay, which injects the fault at the chosen call. The tests that take
`nodes` run twice: with nodes that listen, and with nodes that dial out.
"""

import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

import starfdr
from starfdr_center.run import delivery
from starfdr_center.storage.history import History
from starfdr_center.transport import switchboard
from support import answer, eventually, run, serve_all
from support.clock import AMPLE, skipping_waits
from support.processes import COMMAND, cli, cli_json
from support.relay import Relay, black_hole, refuse, reset
from support.ways import WAYS, all_healthy, reached

pytestmark = pytest.mark.xdist_group("faults")

DATA = {"a": [*range(3, 30), -2.2, -1.0], "b": [*np.arange(2.4, 20), -2.1, -2.05, -0.3, -2.3]}
EXPECTED, WITHOUT_B = run(DATA), run({"a": DATA["a"]})
LAST = EXPECTED.rounds
STEPS = range(1, LAST + 1)


@pytest.fixture(scope="module", params=WAYS)
def dials(request):
    return request.param == "dials"


@pytest.fixture(scope="module")
def servers(lasting_processes, dials):
    return lasting_processes.nodes(DATA, dials=dials)


@pytest.fixture(scope="module")
def listening(lasting_processes):
    return lasting_processes.nodes(DATA)


@pytest.fixture
def nodes(servers):
    yield servers
    if servers[1].process.poll() is None:
        servers[1].resume()
    else:
        servers[1].restart()


def silence(kind, node):
    """A fault after which the node is heard no more."""
    return {
        "kill": lambda relay: node.kill(),
        "pause": lambda relay: node.pause(),
        "black hole": black_hole,
    }[kind]


@contextmanager
def falling_silent(nodes, state, kind, step):
    with (
        reached(nodes, state, silence(kind, nodes[1]), step) as net,
        skipping_waits(net.last, net.relay.done.is_set),
    ):
        yield net
    assert net.relay.fired.is_set()


def check_finished(result, nodes, expected=EXPECTED):
    assert result.complete and answer(result) == answer(expected)
    for node, own in zip(nodes, expected.nodes, strict=False):
        assert node.found(result.run_id) == own.ids


def test_the_data_takes_several_rounds_and_b_matters():
    assert LAST >= 4
    assert EXPECTED.nodes[0].ids and EXPECTED.threshold != WITHOUT_B.threshold


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("late", [False, True], ids=["request", "reply"])
@pytest.mark.parametrize("kind", ["reset", "delay", "restart"])
@pytest.mark.thin(2)
def test_a_passing_fault_changes_nothing_but_the_cost(nodes, kind, late, step, tmp_path):
    def restart(relay):
        nodes[1].restart()
        reset(relay)

    fault = {"reset": reset, "delay": lambda relay: time.sleep(0.3), "restart": restart}[kind]
    with reached(nodes, tmp_path, fault, step, late) as net:
        result = net.run(method=EXPECTED.method)  # Without one, the opening is a byte longer.
    assert net.relay.fired.is_set()
    check_finished(result, nodes)
    extra = result.nodes[1].message_bytes_down - EXPECTED.nodes[1].message_bytes_down
    assert (extra > 0) == (kind != "delay")
    assert result.nodes[1].payload_bits == EXPECTED.nodes[1].payload_bits


def test_a_stream_that_breaks_starts_again(processes, dials, tmp_path):
    values = np.random.default_rng(0).normal(1, 1, 400_000)
    node = processes.node("large", values, dials=dials)
    with reached([node], tmp_path, reset, 2, late=True) as net:
        result = net.run(method="quantized-bc")
    assert net.relay.fired.is_set()
    check_finished(result, [node], run({"large": values}, method="quantized-bc"))


@pytest.mark.parametrize("step", STEPS[:-1])
@pytest.mark.parametrize("kind", ["kill", "pause", "black hole"])
@pytest.mark.thin(2)
def test_a_silent_node_fails_the_run_by_name_and_nothing_is_selected(nodes, kind, step, tmp_path):
    with (
        falling_silent(nodes, tmp_path, kind, step) as net,
        pytest.raises(
            starfdr.NetworkError, match=f"Node .*{net.last}\\b.*\nEvery node is required"
        ),
    ):
        net.run(timeout=AMPLE)
    (entry,) = starfdr.runs(state=tmp_path)
    assert entry.status == "failed"
    assert [node.found(entry.run_id) for node in nodes] == [None, None]


@pytest.mark.parametrize("step", STEPS[:-1])
@pytest.mark.parametrize("kind", ["kill", "pause", "black hole"])
@pytest.mark.thin(2)
def test_min_nodes_goes_on_without_a_silent_node(nodes, kind, step, tmp_path):
    with falling_silent(nodes, tmp_path, kind, step) as net:
        result = net.run(timeout=AMPLE, min_nodes=1)
    check_finished(result, nodes, WITHOUT_B)
    assert result.missing_nodes == ["b" if step > 1 else net.last]
    assert nodes[1].found(result.run_id) is None
    assert "nothing to do with its signs" in result.warnings[0]


@pytest.mark.parametrize("late", [False, True], ids=["request", "reply"])
@pytest.mark.parametrize("kind", ["kill", "pause", "black hole"])
@pytest.mark.thin(2)
def test_an_unconfirmed_node_leaves_the_run_incomplete_until_resumed(nodes, kind, late, tmp_path):
    def fault(relay):
        black_hole(relay)
        silence(kind, nodes[1])(relay)

    with reached(nodes, tmp_path, fault, LAST, late) as net:
        with skipping_waits(net.last, net.relay.done.is_set):
            result = net.run(timeout=AMPLE)
        assert net.relay.fired.is_set()
        assert [node.delivered for node in result.nodes] == [True, False]
        assert (nodes[1].found(result.run_id) is not None) == late
        advice = " ".join(map(str, ["starfdr resume", result.run_id, *net.flags]))
        assert f"`{advice}`" in result.warnings[0]
        assert f"`{advice}`" in cli_json("runs", result.run_id, *net.flags, code=4)["warnings"][0]
        cli("resume", *net.flags, "--timeout", 0.3, code=4)
        nodes[1].kill()
        net.relay.forget()
        net.relay.black_hole = False
        nodes[1].restart()
        if nodes[1].dials:
            eventually(lambda: all_healthy(net.center.address, 2))
        assert cli_json("resume", result.run_id, *net.flags)["warnings"] == []
    check_finished(starfdr.get_run(result.run_id, state=tmp_path), nodes)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.thin(2)
def test_a_killed_center_decides_nothing_or_delivers_after_its_restart(nodes, processes, step):
    def kill(relay):
        center.kill()
        reset(relay)

    def serve(addresses, expect):
        return processes.center(addresses, expect=expect)

    with reached(nodes, None, kill, LAST + step, serve=serve) as net:
        center, relay = net.center, net.relay
        client = starfdr.connect(center.address)
        earlier = client.run()
        with pytest.raises(starfdr.NetworkError, match="stopped answering"):
            client.run()
        assert relay.fired.is_set()
        center.restart()
        entry = client.runs()[0]
        if step < LAST:
            assert entry.status == "failed"
            assert [node.found(entry.run_id) for node in nodes] == [None, None]
        else:
            eventually(lambda: client.runs()[0].status == "finished")
            check_finished(client.get_run(entry.run_id), nodes)
        check_finished(client.run(), nodes)
    assert client.get_run(earlier.run_id).to_dict() == earlier.to_dict()


def test_the_advice_for_a_run_through_a_center_leads_to_that_center(
    nodes, impatient, tmp_path, monkeypatch
):
    def serve(addresses, expect):
        return starfdr.serve_center(node=addresses, expect=expect, state=tmp_path)

    with reached(nodes, tmp_path, refuse, LAST, serve=serve) as net, net.center:
        monkeypatch.setattr(switchboard, "REDIAL_SECONDS", 0)
        result = net.run()
        advice = result.warnings[0].split("`")[1].split()[1:]
        cli(*advice, code=4)
        net.relay.refusing = False
        eventually(lambda: all_healthy(net.center.address, 2))
        cli(*advice)
        check_finished(starfdr.connect(net.center.address).get_run(result.run_id), nodes)


def test_a_run_that_can_never_be_delivered_is_abandoned(nodes, impatient, tmp_path, monkeypatch):
    with reached(nodes, tmp_path, refuse, LAST) as net:
        monkeypatch.setattr(switchboard, "REDIAL_SECONDS", 0)
        run_id = net.run().run_id
        assert "'b' never confirmed" in cli("abandon", run_id, *net.flags).stdout
        assert [entry["status"] for entry in cli_json("runs", *net.flags)] == ["abandoned"]
        assert "No decision" in cli("resume", *net.flags).stdout
        assert "was abandoned" in cli("resume", run_id, *net.flags, code=2).stderr
        (warning,) = cli_json("runs", run_id, *net.flags, code=4)["warnings"]
        assert "does not cover what the others selected" in warning
    assert History(tmp_path).unfinished() == [] and nodes[1].found(run_id) is None
    with pytest.raises(starfdr.InputError, match="nothing to abandon"):
        starfdr.abandon(run(DATA, state=tmp_path).run_id, state=tmp_path)


def test_redelivery_outlives_any_error_and_passes_over_a_run_that_keeps_failing(
    listening, impatient, tmp_path, monkeypatch, caplog
):
    nodes = listening

    def undelivered():
        with Relay(nodes[1].address, refuse, LAST) as relay:
            return run(node=[nodes[0].address, relay.address], state=tmp_path).run_id

    def failing(history, run_id, *more):
        attempts.append(run_id)
        if run_id == hopeless or attempts.count(run_id) == 1:
            raise ZeroDivisionError("no error of ours")
        return resume(history, run_id, *more)

    hopeless, later, attempts, resume = undelivered(), undelivered(), [], delivery.resume
    monkeypatch.setattr(delivery, "resume", failing)
    with starfdr.serve_center(node=[node.address for node in nodes], state=tmp_path):
        eventually(lambda: starfdr.get_run(later, state=tmp_path).complete)
    assert f"run {hopeless}" in caplog.text and "ZeroDivisionError" in caplog.text


def test_a_second_center_leaves_the_first_ones_live_run_alone(listening, processes):
    nodes = listening

    def start_another(relay):
        with starfdr.serve_center(node=nodes[0].address, state=center.out):
            seen.extend(entry.status for entry in starfdr.runs(state=center.out))

    with Relay(nodes[1].address, start_another, 2) as relay:
        center, seen = processes.center([relay.address]), []
        assert run(center=center.address).complete
    assert seen == ["running"]


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_command_has_stored_its_decision(listening, tmp_path, signal_number):
    nodes = listening

    def kill(relay):
        black_hole(relay)
        command.send_signal(signal_number)

    with Relay(nodes[1].address, kill, LAST) as relay:
        words = ["run", "--node", nodes[0].address, "--node", relay.address, "--state", tmp_path]
        command = subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True)
        said = command.communicate(timeout=60)[1]
    if signal_number == signal.SIGTERM:
        assert command.returncode == 130 and "starfdr resume" in said
    (entry,) = starfdr.runs(state=tmp_path)
    assert entry.status == "undelivered" and nodes[1].found(entry.run_id) is None
    cli("resume", "--state", tmp_path, "--node", nodes[0].address, "--node", nodes[1].address)
    check_finished(starfdr.get_run(entry.run_id, state=tmp_path), nodes)


@pytest.mark.parametrize("step", STEPS[1:])
@pytest.mark.thin(2)
def test_a_node_that_restarts_with_a_changed_file_and_no_copy_is_caught(
    processes, dials, tmp_path, step
):
    def change(relay):
        np.save(tmp_path / "w.npy", np.array(DATA["a"] + DATA["b"]) + 0.001)
        shutil.rmtree(node.out / "versions")
        node.restart()
        reset(relay)

    np.save(tmp_path / "w.npy", DATA["a"] + DATA["b"])
    node = processes.node("b", tmp_path / "w.npy", dials=dials)
    with reached([node], tmp_path / "state", change, step) as net:
        where = net.flags if dials else ["--node", net.relay.address]
        done = cli("run", *where, code=3 if step < LAST else 4)
    assert net.relay.fired.is_set() and "its data has changed" in done.stderr
    assert not list(node.out.glob("*.csv"))


def test_one_node_listed_twice_and_two_with_one_name_are_caught(listening):
    nodes = listening
    with Relay(nodes[0].address) as alias, serve_all([1.0], name="a") as namesake:
        causes = {
            nodes[0].address: "listed twice",
            alias.address: "same node, 'a', is listed twice",
            namesake.address: "have the same name",
        }
        for address, cause in causes.items():
            assert cause in cli("run", "--node", nodes[0].address, "--node", address, code=2).stderr


def test_a_node_that_dials_under_anothers_name_is_caught(listening, tmp_path, monkeypatch):
    monkeypatch.setattr(switchboard, "ROLL_CALL_SECONDS", AMPLE)
    with starfdr.serve_center(node=listening[0].address, expect=1, state=tmp_path) as center:
        with serve_all(DATA["b"], name="b", center=center.address):
            with serve_all([1.0], name="b", center=center.address):
                assert "have the same name" in cli("run", "--center", center.address, code=2).stderr
            eventually(lambda: all_healthy(center.address, 2))
            assert answer(run(center=center.address)) == answer(EXPECTED)
        with serve_all([1.0], name="a", center=center.address):
            eventually(lambda: all_healthy(center.address, 2))
            assert "have the same name" in cli("run", "--center", center.address, code=2).stderr
