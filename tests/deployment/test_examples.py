"""Each example runs, and the manifests fit Kubernetes' schema."""

import subprocess
import sys

import kubernetes_validate
import pytest
import typer
import yaml

import starfdr
from starfdr.cli.commands import app_for
from support import ROOT, network, run, serve_all
from support.consortium import Consortium
from support.processes import cli, each

MANIFESTS = {
    f"{document['kind']} {document['metadata']['name']}": document
    for path in sorted((ROOT / "deploy/kubernetes").glob("*.yaml"))
    for document in yaml.safe_load_all(path.read_text())
}


def example(name, *words):
    command = [sys.executable, "-X", "importtime", ROOT / "examples" / name, *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[-2000:]
    return done


@pytest.fixture(params=["without TLS", "joined", "made by hand"])
def center(request, sites, tmp_path):
    """The words that lead an example to a center with the nodes of `network()`."""
    if request.param == "without TLS":
        return [sites.start(**network()).center.address]
    if request.param == "joined":
        net = sites.enter_context(Consortium(tmp_path))
        net.start()
        for name, values in network().items():
            net.site(name, values)
        return [net.listen, net.join("ana", "client")]
    certs = tmp_path / "certs"
    cli("certs", "--out", certs, *each("--node", network()), "--client=ana", "--host=localhost")
    nodes = [
        sites.enter_context(serve_all(values, name=name, certs=certs)).address
        for name, values in network().items()
    ]
    server = sites.enter_context(starfdr.serve_center(node=nodes, certs=certs, state=tmp_path))
    return [server.address.replace("127.0.0.1", "localhost"), certs / "client-ana"]


@pytest.mark.slow
def test_both_clients_get_the_in_memory_answer(center):
    for name, uses_the_package in (("client.py", True), ("stubs_only.py", False)):
        done = example(name, *center)
        assert done.stdout.splitlines()[-1].startswith(f"{run(network()).discoveries} discoveries")
        assert "round 1: open" in done.stdout
        assert ("starfdr" in done.stderr) == uses_the_package


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_fits_the_schema(name):
    version = kubernetes_validate.latest_version()
    kubernetes_validate.validate(MANIFESTS[name], version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        misspelt = MANIFESTS[name] | {"spec": MANIFESTS[name]["spec"] | {"replica": 1}}
        kubernetes_validate.validate(misspelt, version, strict=True)


@pytest.mark.parametrize("name", ["StatefulSet starfdr-node", "Deployment starfdr-center"])
def test_a_pod_meets_the_restricted_level_of_pod_security(name):
    pod = MANIFESTS[name]["spec"]["template"]["spec"]
    own = pod["securityContext"]
    assert own["runAsNonRoot"] and own["runAsUser"] > 0
    assert own["seccompProfile"] == {"type": "RuntimeDefault"}
    assert not {"hostNetwork", "hostPID", "hostIPC"} & set(pod)
    for volume in pod["volumes"]:
        assert set(volume) <= {"name", "secret", "emptyDir", "persistentVolumeClaim"}
    for container in [*pod.get("initContainers", []), *pod["containers"]]:
        assert not any("hostPort" in port for port in container.get("ports", []))
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }


def test_the_manifests_use_real_flags_tls_and_one_number_of_replicas():
    def flags(name):
        command, *words = MANIFESTS[name]["spec"]["template"]["spec"]["containers"][0]["args"]
        app = app_for([command])
        return typer.main.get_command(app).commands[command].make_context(command, words).params

    node, center = flags("StatefulSet starfdr-node"), flags("Deployment starfdr-center")
    assert node["certs"] and center["certs"] and not (node["insecure"] or center["insecure"])
    assert list(node["allow"]) == ["probe"]
    assert int(center["expect"]) == MANIFESTS["StatefulSet starfdr-node"]["spec"]["replicas"]
    assert MANIFESTS[f"Service {center['discover'].split(':')[0]}"]["spec"]["clusterIP"] == "None"
