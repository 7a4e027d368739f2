"""The Dockerfile and the demo network, on a real engine."""

import threading

import pytest

import starfdr
from starfdr.simulation import model
from support import ROOT, answer, eventually, run
from support.clock import AMPLE, skipping_waits
from support.containers import MARKS, address_of, project_in
from support.web import fetch

pytestmark = MARKS


@pytest.fixture(scope="module")
def demo(engine):
    with project_in(engine, ROOT) as project:
        project.compose("up", "--detach")
        project.first_demo = project.demo()
        yield project


def in_memory(result):
    data = {node.name: model.synthetic_node(node.name, node.size)[0] for node in result.nodes}
    assert len({values.tobytes() for values in data.values()}) == len(data)
    return run(data, method=result.method)


def test_up_prints_the_demo_and_stays_up_on_loopback_as_no_root(demo):
    code, said = demo.first_demo
    assert code == 0 and "over 5 nodes" in said and "sign-selective-seqstep" in said, said
    assert "refused" not in said
    (center,) = demo.containers("center")
    assert [binding["HostIp"] for binding in center.ports["7000/tcp"]] == ["127.0.0.1"]
    assert center.exec_run("id -u").output == b"10001\n"
    assert {c.image.id for c in demo.containers("node")} == {center.image.id}


def test_the_last_line_is_the_address_of_the_page_on_loopback(demo):
    def lines():
        services = ("node", "center", "demo", "web")
        logs = [c.logs(timestamps=True).decode() for s in services for c in demo.containers(s)]
        return sorted("".join(logs).splitlines())

    (web,) = demo.containers("web")
    eventually(web.logs)
    port, (*_, said, url) = demo.variables["WEB_PORT"], lines()[-1].split()
    assert said == "on" and url.startswith(f"http://127.0.0.1:{port}/")
    assert [binding["HostIp"] for binding in web.ports[f"{port}/tcp"]] == ["127.0.0.1"]
    status, page = fetch(url)
    assert status == 200 and "5 of 5 sites up" in page and "sign-selective-seqstep at 0.1" in page


@pytest.mark.parametrize("method", ["exact-bc", "guided-bc", "meta-bc", "sign-simes"])
def test_a_client_on_the_host_gets_the_in_memory_answer(demo, method):
    result = starfdr.connect(demo.address).run(method=method)
    assert len(result.nodes) == 5 and (result.discoveries or result.reject)
    assert answer(result) == answer(in_memory(result))


def test_sigterm_stops_a_container_cleanly_and_a_new_address_is_found(demo):
    pair = demo.containers("node")[:2]
    pair.sort(key=lambda container: list(map(int, address_of(container).split("."))))
    before, earlier = list(map(address_of, pair)), run(center=demo.address)
    for container in (*pair, *demo.containers("center")):
        container.stop(timeout=50)  # After that the engine kills it, which gives 137.
        assert container.wait()["StatusCode"] == 0
    demo.containers("center")[0].start()
    for container in reversed(pair):
        container.start()
    assert list(map(address_of, pair)) != before
    eventually(lambda: demo.healthy(5), 120)
    assert answer(run(center=demo.address)) == answer(earlier)


def test_a_node_that_is_cut_off_is_named_and_takes_part_again_once_back(demo):
    node, bridge = demo.containers("node")[0], demo.engine.networks.get(f"{demo.name}_default")
    whole, url = run(center=demo.address), demo.containers("web")[0].logs().decode().split()[-1]
    fetch(url)
    bridge.disconnect(node)
    try:
        with pytest.raises(starfdr.NetworkError, match="resolves to 4 nodes"):
            run(center=demo.address)
        short = run(center=demo.address, min_nodes=4)
        page = fetch(url)[1]
    finally:
        bridge.connect(node, aliases=["node"])
    assert "4 of 5 sites up" in page and "no longer finds it" in page
    assert (len(short.nodes), len(short.missing_nodes)) == (4, 1)
    assert answer(short) == answer(in_memory(short))
    eventually(lambda: demo.healthy(5))
    assert answer(run(center=demo.address)) == answer(whole)


def test_a_node_that_is_cut_off_in_the_middle_of_a_run_is_waited_for(demo, monkeypatch):
    node, bridge = demo.containers("node")[0], demo.engine.networks.get(f"{demo.name}_default")
    name, cuts = model.SYNTHETIC_PREFIX + node.attrs["Config"]["Hostname"], []

    def cut(entry):
        if entry.number == 2:
            bridge.disconnect(node)
            cuts.append(entry.number)

    # With the center in this process, the next round waits for `cut`.
    access = {"node": [f"{address_of(c)}:7001" for c in demo.containers("node")], "insecure": True}
    with (
        skipping_waits(f"{address_of(node)}:7001", lambda: cuts),
        pytest.raises(starfdr.NetworkError, match=name),
    ):
        run(**access, on_round=cut, timeout=AMPLE)
    bridge.connect(node, aliases=["node"])

    def mend():
        cuts.append("mended")
        bridge.connect(node, aliases=["node"])

    def cut_and_mend(entry):
        cut(entry)
        if entry.number == 2:
            threading.Timer(2, mend).start()
        assert entry.number <= 2 or "mended" in cuts

    access["node"] = [f"{address_of(c)}:7001" for c in demo.containers("node")]
    monkeypatch.setattr("starfdr_center.run.network.REFUSED_LATER", AMPLE)
    result = run(**access, on_round=cut_and_mend, timeout=AMPLE)
    assert cuts == [2, 2, "mended"] and result.complete and len(result.nodes) == 5
    assert answer(result) == answer(in_memory(result))


def test_scale_fails_loudly_and_nodes_changes_the_size(demo):
    demo.compose("up", "--detach", "--scale", "node=6")
    with pytest.raises(starfdr.RunError, match=r"resolves to 6 nodes.*set NODES"):
        run(center=demo.address)
    assert demo.demo()[0] == 3
    demo.compose("up", "--detach", NODES="7")
    code, said = demo.demo()
    assert code == 0 and "over 7 nodes" in said, said
