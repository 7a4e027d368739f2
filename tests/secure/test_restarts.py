"""Real processes over TLS, by either kind of link, of which one is killed at each step."""

import asyncio
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import starfdr
from starfdr_center.transport import switchboard
from starfdr_center.transport.grpc_link import GrpcLink
from starfdr_center.transport.line_link import LineLink
from starfdr_center.transport.link import broken
from starfdr_common.secure.masks import Sum
from support import eventually, run
from support.clock import AMPLE, skipping_waits
from support.cohorts import pooled_answer
from support.processes import cli, closed_port, each
from support.sites import write_config
from support.ways import WAYS, all_healthy

pytestmark = pytest.mark.xdist_group("cohort")

DATA = {
    "a": [*range(3, 30), -2.2, -1.0],
    "b": [*np.arange(2.4, 20), -2.1, -2.05, -0.3, -2.3],
    "c": [0.0, 7.0, -0.5],
}
EXPECTED = run(DATA)
LAST = EXPECTED.rounds


@pytest.fixture(scope="module", params=WAYS)
def net(request, lasting_processes, tmp_path_factory):
    folder, dials, address = tmp_path_factory.mktemp("net"), request.param == "dials", closed_port()
    cli("certs", "--out", folder, *each("--node", DATA), "--client", "ana")
    where = {"dials": True, "address": address} if dials else {}
    nodes = {
        name: lasting_processes.site(
            name, write_config(folder, name, d={"values": own}), "--certs", folder, **where
        )
        for name, own in DATA.items()
    }
    reached = {"expect": 3} if dials else {"node": [node.address for node in nodes.values()]}
    ana = {"center": address, "certs": folder / "client-ana"}
    with starfdr.serve_center(listen=address, certs=folder, state=folder / "state", **reached):

        def mend():
            for node in nodes.values():
                if node.process.poll() is not None:
                    node.restart()
            eventually(lambda: all_healthy(address, 3, certs=ana["certs"]))

        mend()
        line = cli("cohort", "d", "--center", address, "--certs", folder / "node-a").stdout
        for name, node in nodes.items():
            with (folder / f"{name}.toml").open("a") as config:
                config.write(line.splitlines()[-1])
            node.kill()
        yield SimpleNamespace(
            ana=ana, nodes=nodes, mend=mend, run=lambda: run(**ana, dataset="d", timeout=AMPLE)
        )


@contextmanager
def at_call(step, fault, late=False):
    """The fault comes before the center's nth call to b, or once b has answered it, unheard."""
    calls = []

    def faulty(call):
        async def wrapped(link, rpc, requests, timeout, receive):
            calls.extend([rpc] * (link.name == "b"))
            if link.name != "b" or len(calls) != step:
                return await call(link, rpc, requests, timeout, receive)
            if late:
                await call(link, rpc, requests, timeout, lambda reply: None)
            await asyncio.to_thread(fault)
            if late:
                raise broken()
            return await call(link, rpc, requests, timeout, receive)

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(switchboard, "REDIAL_SECONDS", 10**6)
        for kind in (GrpcLink, LineLink):
            patch.setattr(kind, "call", faulty(kind.call))
        yield
    assert len(calls) >= step


@pytest.mark.parametrize("step", range(1, LAST + 1))
@pytest.mark.parametrize("late", [False, True], ids=["request", "reply"])
@pytest.mark.thin(2)
def test_a_restart_changes_nothing_but_the_cost(net, step, late):
    net.mend()
    with at_call(step, net.nodes["b"].restart, late):
        result = net.run()
    assert LAST >= 4 and result.complete and result.secure_sum
    assert pooled_answer(result) == pooled_answer(EXPECTED)
    for node, own in zip(net.nodes.values(), EXPECTED.nodes, strict=True):
        assert node.found(result.run_id) == [f"h{row}" for row in own.selected]
    steps = [entry.step for entry in result.round_costs]
    assert (steps.count("new keys"), len(steps)) == (
        (1, LAST + 2) if 1 < step < LAST else (0, LAST)
    )
    logged = [line["bits"] for line in net.nodes["a"].audit() if line["run"] == result.run_id]
    assert sum(logged) == result.nodes[0].payload_bits


@pytest.mark.parametrize("step", range(1, LAST))
@pytest.mark.thin(2)
def test_a_node_that_stays_away_fails_the_run_by_name(net, step, monkeypatch):
    def unmasked(found):
        totals.append(honest(found))
        return totals[-1]

    net.mend()
    totals, honest, b = [], Sum.unmasked, net.nodes["b"]
    monkeypatch.setattr(Sum, "unmasked", unmasked)
    written = [set(node.out.glob("*.csv")) for node in net.nodes.values()]
    with (
        at_call(step, b.kill),
        skipping_waits("b", lambda: b.process.poll() is not None),
        pytest.raises(starfdr.NetworkError, match=r"(?s)^Node 'b'.*needs every site of its cohort"),
    ):
        net.run()
    assert len(totals) == max(step - 2, 0) and None not in totals  # Those of the whole rounds.
    assert written == [set(node.out.glob("*.csv")) for node in net.nodes.values()]


def test_a_node_that_missed_the_decision_takes_it_later_without_any_keys(net):
    net.mend()
    b = net.nodes["b"]
    with at_call(LAST, b.kill), skipping_waits("b", lambda: b.process.poll() is not None):
        result = net.run()
    assert not result.complete
    net.mend()
    with starfdr.connect(net.ana["center"], certs=net.ana["certs"]) as client:
        resumed = client.resume(result.run_id, timeout=AMPLE)
    assert resumed.complete and resumed.secure_sum
    assert b.found(result.run_id) == [f"h{row}" for row in EXPECTED.nodes[1].selected]
