"""Certificates, mutual TLS and roles."""

import shutil
import stat

import grpc
import pytest
from grpc_health.v1 import health_pb2

import starfdr
from starfdr.certificates import folders
from starfdr_common.identity import pem, tls
from starfdr_common.v1 import center_pb2, node_pb2
from support import answer, network, run, serve_all
from support.clock import AMPLE
from support.processes import cli, cli_json, closed_port

pytestmark = pytest.mark.xdist_group("access")

DATA = dict(zip("ab", network(2).values(), strict=True))


@pytest.fixture(scope="module")
def nodes(lasting_processes, pki):
    return lasting_processes.nodes(DATA, "--certs", pki)


@pytest.fixture(scope="module")
def center(lasting_processes, nodes, pki):
    return lasting_processes.center([node.address for node in nodes], "--certs", pki / "center")


def call_as(folder, server, party, path, trust=None):
    """The status of a call made with this folder's certificate, or with none."""
    own = [(folder / name).read_bytes() for name in ("key.pem", "cert.pem")] if folder else []
    credentials = grpc.ssl_channel_credentials(((trust or folder) / "ca.pem").read_bytes(), *own)
    options = [("grpc.default_authority", party.dns_name), ("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(server.address, credentials, options) as channel:
        try:
            list(channel.stream_stream(path)(iter([b""]), timeout=30))
        except grpc.RpcError as error:
            return error.code()
    return grpc.StatusCode.OK


def paths(*modules):
    services = [s for module in modules for s in module.DESCRIPTOR.services_by_name.values()]
    return [
        f"/{service.full_name}/{rpc}" for service in services for rpc in service.methods_by_name
    ]


def test_a_network_runs_over_mutual_tls(center, nodes, pki):
    result = starfdr.connect(center.address, certs=pki / "client-ana").run()
    assert answer(result) == answer(run(DATA))
    assert nodes[0].audit()[-1]["caller"].startswith("center center at ")
    assert (
        cli("status", "--center", center.address, "--certs", pki, "--timeout", AMPLE).stdout.count(
            "healthy"
        )
        == 2
    )


def test_keys_are_private(pki):
    modes = [stat.S_IMODE(path.stat().st_mode) for path in pki.glob("*/key.pem")]
    assert modes == [0o600] * 5


@pytest.mark.parametrize("caller", ["node-b", "client-ana"])
def test_a_node_answers_only_the_center_on_every_call(nodes, pki, caller):
    party = tls.Party("node", "a")
    for path in paths(node_pb2):
        assert call_as(pki / "center", nodes[0], party, path).name in (
            "OK",
            "INVALID_ARGUMENT",
            "NOT_FOUND",
        )
    for path in paths(node_pb2, health_pb2):
        assert call_as(pki / caller, nodes[0], party, path) == grpc.StatusCode.PERMISSION_DENIED
        logged = nodes[0].audit()[-1]
        assert logged["caller"].startswith(caller.replace("-", " ")) and logged["refused"]


@pytest.mark.parametrize("caller", ["node-a", "center"])
def test_the_center_takes_calls_only_from_clients(center, pki, caller):
    party = tls.Party("center", "center")
    credentials = tls.load_identity(pki / caller, caller.split("-")[0]).channel_credentials()
    options = [("grpc.default_authority", party.dns_name), ("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(center.address, credentials, options) as channel:
        for path in paths(center_pb2):
            cause = "only a client may call here"
            if path.endswith("/ListNodes") and caller == "node-a":  # A site may see itself.
                (reply,) = channel.unary_stream(path)(b"", timeout=30)
                (own,) = center_pb2.ListNodesResponse.FromString(reply).nodes
                assert own.name == "a"
                continue
            if path.endswith(("/GetRelease", "/ListStudies")) and caller == "node-a":
                assert list(channel.unary_stream(path)(b"", timeout=30))
                continue
            if path.endswith(("/ListStudies", "/ListNodes", "/GetRelease")):
                cause = "only a client or a node"
            if path.endswith(("/GetProposal", "/Approve", "/Withdraw")):
                cause = "only a node" if caller == "center" else "No study of '' is proposed to 'a'"
            with pytest.raises(grpc.RpcError, match=cause):
                list(channel.unary_stream(path)(b"", timeout=30))


def test_no_certificate_or_another_authoritys_gets_no_connection(nodes, pki, tmp_path):
    folders.issue(tmp_path, [tls.Party("center", "center")])
    for folder in (None, tmp_path / "center"):
        code = call_as(folder, nodes[0], tls.Party("node", "a"), paths(node_pb2)[0], pki / "center")
        assert code == grpc.StatusCode.UNAVAILABLE


def test_a_nodes_name_is_the_one_in_its_certificate(pki):
    with serve_all([1.0], certs=pki / "node-b") as node:
        assert run(node=node.address, certs=pki).nodes[0].name == "b"
    with pytest.raises(starfdr.InputError, match="in its certificate, 'b'"):
        serve_all([1.0], certs=pki / "node-b", name="a")
    with pytest.raises(starfdr.InputError, match="acts as a node"):
        serve_all([1.0], certs=pki / "client-ana")


def test_status_tells_the_causes_apart_and_gives_the_fix(nodes, center, pki, tmp_path, monkeypatch):
    folders.issue(tmp_path / "other", [tls.Party("node", "stranger")])
    shutil.copytree(pki, tmp_path / "old")
    (old,) = folders.issue(tmp_path / "old", [tls.Party("node", "old")], days=-1)
    # A node refuses to start with an expired certificate, so this one started in time.
    with pytest.raises(starfdr.InputError, match=r"expired on.*--renew"):
        serve_all([1.0], certs=old)
    stranger = serve_all([1.0], certs=tmp_path / "other")
    monkeypatch.setattr(pem.Checked, "check_dates", lambda *_: None)
    expired = serve_all([1.0], certs=old)
    monkeypatch.undo()
    with stranger, expired, serve_all([1.0]) as plain:
        causes = {
            closed_port(): ("closed port", "Start it"),
            stranger.address: ("wrong CA", "one `starfdr certs` folder"),
            expired.address: ("has expired", "Issue a new one"),
            f"a={nodes[1].address}": ("wrong name", "Check the address"),
            center.address: ("is for the center", "Check the address"),
            plain.address: ("does not speak TLS", "--certs"),
        }
        words = [word for address in [*causes, nodes[0].address] for word in ("--node", address)]
        *down, up = cli_json("status", *words, "--certs", pki, "--timeout", AMPLE, code=3)
    for status, parts in zip(down, causes.values(), strict=True):
        assert all(part in status["problem"] for part in parts), status
    assert (up["healthy"], up["name"]) == (True, "a")
    assert "give --certs" in starfdr.status(nodes[0].address, timeout=AMPLE)[0].problem


@pytest.mark.slow
def test_a_sites_key_never_leaves_it(pki, tmp_path):
    site, back = tmp_path / "site", tmp_path / "back"
    cli("certs", "request", "--node", "c", "--out", site)
    signing = ["certs", "sign", site / "request.pem", "--ca", pki, "--out", back]
    assert "asks for the node 'c'" in cli(*signing, "--client", "c", code=2).stderr
    cli(*signing, "--node", "c")
    assert all(
        b"PRIVATE" not in path.read_bytes() for path in [site / "request.pem", *back.iterdir()]
    )
    assert stat.S_IMODE((site / "key.pem").stat().st_mode) == 0o600
    shutil.copytree(back, site, dirs_exist_ok=True)
    with serve_all(DATA["a"], certs=site) as node:
        assert run(node=f"c={node.address}", certs=pki).discoveries > 0


@pytest.mark.slow
def test_running_certs_again_keeps_what_exists_and_renewal_keeps_the_key(pki, tmp_path):
    def files():
        return {str(p.relative_to(copy)): p.read_bytes() for p in copy.rglob("*.pem")}

    copy = shutil.copytree(pki, tmp_path / "certs")
    before = files()
    cli("certs", "--out", copy, "--node", "a", "--node", "new")
    assert before.items() < files().items()
    cli("certs", "--out", copy, "--node", "a", "--renew")
    changed = {name for name, data in before.items() if files()[name] != data}
    assert changed == {"center/cert.pem", "node-a/cert.pem"}
    assert "certs sign" in cli("certs", "--out", copy, "--node", "c", "--renew", code=2).stderr
    assert "after `certs sign`" in cli("certs", "--days", 7, "sign", code=2).stderr
    assert "no slashes" in cli("certs", "--out", copy, "--node", "../x", code=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "node --synthetic 5 --listen 0.0.0.0:0",
        "center --listen 0.0.0.0:0 --node 127.0.0.1:1",
        "center --listen 127.0.0.1:0 --node 0.0.0.0:1",
        "run --node 0.0.0.0:1",
        "status --center 0.0.0.0:1",
    ],
)
def test_anything_beyond_loopback_needs_tls_or_insecure(words):
    assert "--insecure" in cli(*words.split(), code=2).stderr
