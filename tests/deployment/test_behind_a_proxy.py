"""The Compose files for a center and a site. A site's only way out is Debian's tinyproxy."""

import os
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

import starfdr
from support import ROOT, answer, eventually, network, run
from support.containers import IMAGE, MARKS, Project, address_of, project_in
from support.processes import rows_of

pytestmark = MARKS

DATA = dict(zip(["north", "south"], network(2).values(), strict=True))
PROXY = "Port 8888\nConnectPort 7000\nBasicAuth site secret\nLogLevel Connect\n"


def copied(stack, engine, kind, folder, **variables):
    (folder / "data").mkdir(parents=True)
    shutil.copy(ROOT / "deploy" / kind / "docker-compose.yml", folder)
    variables["OWNER"] = os.getuid()
    (folder / ".env").write_text("".join(f"{key}={value}\n" for key, value in variables.items()))
    return stack.enter_context(project_in(engine, folder))


def command(project, service, *words, **more):
    return project.compose("run", "--rm", "-T", service, *words, **more)


def tinyproxy(engine, folder):
    program = shutil.which("tinyproxy") or pytest.skip("tinyproxy is not installed")
    (folder / "proxy.conf").write_text(PROXY)
    return engine.containers.create(
        IMAGE,
        ["-d", "-c", "/proxy.conf"],
        entrypoint="/tinyproxy",
        volumes=[f"{program}:/tinyproxy:ro", f"{folder / 'proxy.conf'}:/proxy.conf:ro"],
    )


@pytest.fixture(scope="module")
def net(engine, tmp_path_factory):
    folder, sites = tmp_path_factory.mktemp("consortium"), {}
    Project(engine, ROOT).compose("build")
    with ExitStack() as stack:
        center = copied(stack, engine, "center", folder / "center")
        center.variables["CENTER_PORT"] = center.address
        command(center, "center", "init", "center:7000")
        center.compose("up", "--detach")
        walled = {n: engine.networks.create(f"{center.name}-{n}", internal=True) for n in DATA}
        for own in walled.values():
            stack.callback(own.remove)
        stack.callback((proxy := tinyproxy(engine, folder)).remove, force=True)
        engine.networks.get("bridge").disconnect(proxy)
        for own in (engine.networks.get(f"{center.name}_default"), *walled.values()):
            own.connect(proxy, aliases=["proxy"])
        proxy.start()
        eventually(lambda: reaches(center.containers("center")[0], "127.0.0.1", 7000), 120)

        for name, values in DATA.items():
            served = {"FILE": f"{name}.csv", "FLAGS": "--allow=probe"}
            site = sites[name] = copied(stack, engine, "site", folder / name, **served)
            site.variables = {"https_proxy": "http://site:secret@proxy:8888", "no_proxy": ""}
            (site.folder / "docker-compose.override.yml").write_text(
                f"networks: {{default: {{external: true, name: {walled[name].name}}}}}\n"
            )
            np.savetxt(site.folder / "data" / f"{name}.csv", values)
            token = command(center, "center", "invite", name).stdout
            command(site, "node", "join", "-", "--certs", "mine", typed=token)
            site.compose("up", "--detach")
        token = command(center, "center", "invite", "ana", "--analyst").stdout
        command(center, "center", "join", "-", "--certs", "ana", typed=token, no_proxy="*")
        ana = {"certs": center.folder / "data" / "ana"}
        eventually(lambda: center.healthy(2, **ana), 120)
        yield SimpleNamespace(center=center, sites=sites, proxy=proxy, walled=walled, ana=ana)


def reaches(container, host, port):
    words = ["timeout", "3", "bash", "-c", f"</dev/tcp/{host}/{port}"]
    return container.exec_run(words).exit_code == 0


def check_a_run(net):
    eventually(lambda: net.center.healthy(2, **net.ana), 120)
    result = run(center=net.center.address, **net.ana)
    assert answer(result) == answer(run(DATA))
    for node in run(DATA).nodes:
        written = rows_of(net.sites[node.name].folder / "data/results" / f"{result.run_id}.csv")
        assert [row["id"] for row in written] == node.ids != []


def test_sites_that_the_center_cannot_reach_answer_through_the_proxy(net):
    (center,), (node,) = net.center.containers("center"), net.sites["north"].containers("node")
    listener = "import socket; server = socket.create_server(('', 7001)); signal.pause()"
    node.exec_run(["python", "-c", f"import signal; {listener}"], detach=True)
    eventually(lambda: reaches(net.proxy, address_of(node), 7001))
    assert not reaches(center, address_of(node), 7001)
    assert reaches(net.proxy, address_of(center), 7000)
    assert not reaches(node, address_of(center), 7000)
    assert b"connected to center:7000" in node.logs() and not node.ports
    assert b"CONNECT center:7000" in net.proxy.logs()
    check_a_run(net)
    with pytest.raises(starfdr.NetworkError, match="--certs"):
        run(center=net.center.address)


def test_the_sites_come_back_after_the_proxy_and_the_center_restart(net):
    (center,), (node,) = net.center.containers("center"), net.sites["north"].containers("node")
    net.proxy.kill()
    eventually(lambda: b"the proxy at proxy:8888" in node.logs(), 120)
    net.proxy.start()
    check_a_run(net)
    center.restart()
    check_a_run(net)
    assert node.logs().count(b"connected to center:7000\n") == 1  # It never restarted.


def test_a_wrong_password_for_the_proxy_is_named(net):
    token = command(net.center, "center", "invite", "east").stdout
    said = command(
        net.sites["north"],
        *("node", "join", "-", "--certs", "east"),
        typed=token,
        fails=True,
        https_proxy="http://site:wrong@proxy:8888",
    )
    assert "Check the user and password" in " ".join(said.stderr.split())


def test_a_missing_file_is_named_and_no_folder_takes_its_place(net):
    site = net.sites["north"]
    beside = "--out=other"  # The site's running node holds its own folder.
    said = command(site, "node", fails=True, FILE="absent.csv", FLAGS=beside)
    assert "absent.csv" in said.stderr and not (site.folder / "data/absent.csv").exists()


def test_a_site_that_is_revoked_is_told_and_left_out(net):
    command(net.center, "center", "revoke", "south")
    (node,) = net.sites["south"].containers("node")
    eventually(lambda: b"was revoked" in node.logs(), 120)
    alone = run({"north": DATA["north"]})
    assert answer(run(center=net.center.address, **net.ana)) == answer(alone)
    node.restart()  # As after a reboot.
    eventually(lambda: node.logs().count(b"waits to be stopped") == 2, 120)
    node.reload()
    assert (node.status, node.attrs["RestartCount"]) == ("running", 0)
    node.stop(timeout=120)
    assert node.wait()["StatusCode"] == 0


def test_a_site_serves_named_datasets_and_sees_its_own_status(net):
    site = net.sites["north"]
    config = "[dataset.height]\nfile = 'north.csv'\nallow = ['probe']\n"
    (site.folder / "data/site.toml").write_text(config)
    said = site.compose("run", "--rm", "-T", "node", fails=True, FILE="site.toml").stderr
    assert "--config=site.toml" in said
    site.compose("up", "--detach", FILE="--config=site.toml", FLAGS="")
    eventually(lambda: b"connected to" in site.containers("node")[0].logs(), 120)
    result = run(center=net.center.address, dataset="height", sites="north", **net.ana)
    assert answer(result) == answer(run({"north": DATA["north"]}))
    assert len(rows_of(site.folder / "data/results" / f"{result.run_id}.csv")) == result.discoveries
    assert "height" in command(site, "node", "status", "--certs", "mine").stdout
