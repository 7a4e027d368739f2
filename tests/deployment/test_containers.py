"""The Dockerfile and both Compose files, on a real engine.

BASE_IMAGE names another base image, and STARFDR_COMPOSE another Compose command.
"""

import os
import secrets
import shlex
import shutil
import subprocess
import threading
from contextlib import contextmanager, suppress

import docker
import numpy as np
import pytest

import starfdr
from starfdr.simulation import model
from support import ROOT, answer, eventually, network, run
from support.clock import AMPLE, skipping_waits
from support.processes import cli, closed_port, rows_of

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("docker"), pytest.mark.timeout(1500)]

IMAGE = f"starfdr-test-{secrets.token_hex(4)}"


@pytest.fixture(scope="module")
def engine():
    try:
        client = docker.from_env(timeout=300)
        client.ping()
    except docker.errors.DockerException as error:
        pytest.skip(f"there is no Docker engine: {error}")
    default = (ROOT / "Dockerfile").read_text().split("BASE_IMAGE=")[1].split()[0]
    if not client.images.list(base := os.environ.get("BASE_IMAGE", default)):
        pytest.skip(f"the base image is missing. Run `docker pull {base}`, or see .ci/base-image")
    yield client
    with suppress(docker.errors.ImageNotFound):
        client.images.remove(IMAGE)


def compose_command():
    if chosen := os.environ.get("STARFDR_COMPOSE"):
        return shlex.split(chosen)
    if (
        shutil.which("docker")
        and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    ):
        return ["docker", "compose"]
    return [shutil.which("docker-compose") or pytest.skip("Compose is not installed")]


class Project:
    def __init__(self, engine, folder):
        self.engine, self.folder, self.name = engine, folder, f"starfdr{secrets.token_hex(4)}"
        self.address = closed_port()

    def compose(self, *words, **variables):
        port = self.address.split(":")[1]
        variables |= {"STARFDR_IMAGE": IMAGE, "CENTER_PORT": port, "OWNER": str(os.getuid())}
        command = [*compose_command(), "--project-name", self.name, *words]
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=1200,
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr

    def containers(self, service):
        labels = [
            f"com.docker.compose.project={self.name}",
            f"com.docker.compose.service={service}",
        ]
        return self.engine.containers.list(all=True, filters={"label": labels})

    def demo(self):
        (client,) = self.containers("demo")
        return client.wait(timeout=250)["StatusCode"], client.logs().decode()

    def healthy(self, count, **access):
        with suppress(starfdr.NetworkError):
            statuses = starfdr.connect(self.address, **access).status()
            return [status.healthy for status in statuses] == [True] * count


@contextmanager
def started(engine, folder):
    project = Project(engine, folder)
    try:
        project.compose("up", "--detach")
        yield project
    finally:
        project.compose("down", "--volumes", "--timeout", "2")


@pytest.fixture(scope="module")
def demo(engine):
    with started(engine, ROOT) as project:
        project.first_demo = project.demo()
        yield project


def in_memory(result):
    data = {node.name: model.synthetic_node(node.name, node.size)[0] for node in result.nodes}
    assert len({values.tobytes() for values in data.values()}) == len(data)
    return run(data, method=result.method)


def address_of(container):
    container.reload()
    (attached,) = container.attrs["NetworkSettings"]["Networks"].values()
    return attached["IPAddress"]


def test_up_prints_the_demo_and_stays_up_on_loopback_as_no_root(demo):
    code, said = demo.first_demo
    assert code == 0 and "over 5 nodes" in said and "sign-selective-seqstep" in said, said
    assert "refused" not in said
    (center,) = demo.containers("center")
    assert [binding["HostIp"] for binding in center.ports["7000/tcp"]] == ["127.0.0.1"]
    assert center.exec_run("id -u").output == b"10001\n"
    assert {c.image.id for c in demo.containers("node")} == {center.image.id}


@pytest.mark.parametrize("method", ["exact-bc", "adaptive-bc", "averaged-bc", "sign-simes"])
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
    whole = run(center=demo.address)
    bridge.disconnect(node)
    try:
        with pytest.raises(starfdr.NetworkError, match="resolves to 4 nodes"):
            run(center=demo.address)
        short = run(center=demo.address, min_nodes=4)
    finally:
        bridge.connect(node, aliases=["node"])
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


def test_the_example_for_real_sites_runs_over_tls(demo, tmp_path):
    shutil.copy(ROOT / "deploy/sites/docker-compose.yml", tmp_path)
    data = dict(zip(["north", "south"], network(2).values(), strict=True))
    cli("certs", "--node", "north", "--node", "south", "--client", "analyst", cwd=tmp_path)
    for name in (*data, "center"):
        (tmp_path / "out" / name).mkdir(parents=True)
    for name, values in data.items():
        np.savetxt(tmp_path / f"{name}.csv", values)
    with started(demo.engine, tmp_path) as sites:
        eventually(lambda: sites.healthy(2, certs=tmp_path / "certs"), 120)
        result = run(center=sites.address, certs=tmp_path / "certs")
        with pytest.raises(starfdr.NetworkError, match="--certs"):
            run(center=sites.address)
    for node in run(data).nodes:
        written = rows_of(tmp_path / "out" / node.name / f"{result.run_id}.csv")
        assert [row["id"] for row in written] == node.ids != []
