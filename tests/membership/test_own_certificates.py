"""An institution's certificates, as the `openssl` command writes them."""

import shutil
import subprocess

import pytest

import starfdr
from starfdr.centers import CenterOptions
from starfdr.certificates import folders
from starfdr_common.identity import boringssl, pem
from starfdr_common.identity.parties import Party
from support import answer, network, run, serve_all
from support.clock import AMPLE, days_from_now

pytestmark = [
    pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command"),
    pytest.mark.slow,
]

VALUES = network(1)["n1"]
END = "-----END CERTIFICATE-----\n"
P256 = "ec -pkeyopt ec_paramgen_curve:P-256"


def openssl(folder, words, *more):
    subprocess.run(["openssl", *words.split(), *more], cwd=folder, check=True, capture_output=True)


def issue(folder, subject, issuer=None, *extensions, key=P256, signing=""):
    folder.mkdir()
    signer = ["-CA", issuer / "cert.pem", "-CAkey", issuer / "key.pem"] if issuer else []
    added = [word for extension in extensions for word in ("-addext", extension)]
    words = (
        f"req -x509 -config /dev/null -nodes -newkey {key} -keyout key.pem -out cert.pem -days 90"
    )
    openssl(folder, f"{words} {signing}", "-utf8", "-subj", subject, *signer, *added)
    return folder


@pytest.fixture
def party(tmp_path):
    """Makes a folder whose certificate an intermediate signed."""

    def make(subject, *extensions, name=None, **key):
        folder = tmp_path / (name or subject.rpartition("=")[2].replace("*", "any"))
        issue(folder, f"/O=Universitätsklinikum/OU=IT{subject}", middle, *extensions, **key)
        with (folder / "cert.pem").open("ab") as chain:
            chain.write((middle / "cert.pem").read_bytes())
        bundle = "\ufeff# Főtanúsítvány\n" + (other / "cert.pem").read_text()
        bundle += "# Universitätsklinikum\n" + (root / "cert.pem").read_text()
        (folder / "ca.pem").write_text(bundle, "utf-8", newline="\r\n")
        return folder

    authority = "basicConstraints=critical,CA:true"
    root = issue(tmp_path / "root", "/CN=Root", None, authority)
    other = issue(tmp_path / "other", "/CN=Other", None, authority)
    middle = issue(tmp_path / "middle", "/CN=Issuing", root, authority)
    return make


@pytest.mark.parametrize(
    ("names", "key"),
    [
        (["subjectAltName=DNS:localhost"], "rsa:2048"),
        (["subjectAltName=DNS:north.example,DNS:www.example"], P256),
        (["subjectAltName=DNS:*.clinic.example"], "ec -pkeyopt ec_paramgen_curve:P-384"),
        (["subjectAltName=IP:127.0.0.1"], P256),
        ([], P256),
    ],
    ids=["its host", "another host", "wildcard", "address", "no host"],
)
def test_standard_certificates_serve_every_role(party, names, key, tmp_path):
    def named(server):
        return server.address.replace("127.0.0.1", "localhost")

    a, b = (party(f"/OU=node/CN={name}", *names, key=key) for name in "ab")
    hub, ana = party("/OU=center/CN=hub.example", *names, key=key), party("/OU=client/CN=ana")
    with (
        serve_all(VALUES, certs=a) as node,
        starfdr.serve_center(node=named(node), expect=1, certs=hub, state=tmp_path) as center,
        serve_all(2 * VALUES, certs=b, center=named(center)),
    ):
        result = run(center=named(center), certs=ana)
    assert answer(result) == answer(run({"a": VALUES, "b": 2 * VALUES}))


def only_first(path):
    path.write_text(path.read_text().partition(END)[0] + END)


MISHAPS = {
    "has a passphrase": lambda f: (
        openssl(f, "pkey -in key.pem -aes256 -passout pass:word -out new.pem")
        or (f / "new.pem").replace(f / "key.pem")
    ),
    "any intermediate at the end of cert.pem": lambda f: only_first(f / "cert.pem"),
    "not its root 'CN=Root'": lambda f: shutil.copy(f / "../middle/cert.pem", f / "ca.pem"),
    "is DER": lambda f: openssl(f, "x509 -in ../root/cert.pem -outform der -out ca.pem"),
    "own certificate first": lambda f: (f / "cert.pem").write_text(
        (f / "../middle/cert.pem").read_text() + (f / "cert.pem").read_text()
    ),
    "CR alone": lambda f: (f / "key.pem").write_text(
        (f / "key.pem").read_text().replace("\n", "\r")
    ),
    "no whole certificate": lambda f: (f / "ca.pem").write_text("Főtanúsítvány"),
    "no whole private key": lambda f: (f / "key.pem").write_text(""),
}


@pytest.mark.parametrize("said", MISHAPS)
def test_a_folder_that_cannot_serve_is_refused_with_the_real_cause(party, said):
    MISHAPS[said](folder := party("/OU=node/CN=a"))
    with pytest.raises(starfdr.InputError, match=said):
        serve_all(VALUES, certs=folder)


@pytest.mark.parametrize(
    ("subject", "key", "said"),
    [
        ("/CN=north.example", P256, "has no role.*OU=node"),
        ("/OU=node/CN=a", "ed25519", "kind of key"),
        ("/OU=node/CN=a", "rsa:1024", "at least RSA 2048"),
    ],
)
def test_a_certificate_without_a_role_or_with_an_unusable_key_is_named(party, subject, key, said):
    with pytest.raises(starfdr.InputError, match=said):
        serve_all(VALUES, certs=party(subject, key=key))


def curve(name):
    return f"ec -pkeyopt ec_paramgen_curve:{name}"


def pss(salt, digest="sha256"):
    return f"-{digest} -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:{salt}"


def under(folder, role, *extensions, authority=(), authority_key=P256, **own):
    """A party's folder, from the one authority of this test."""
    if not (root := folder / "ca").exists():
        issue(root, "/CN=Root", None, "basicConstraints=CA:true", *authority, key=authority_key)
    issued = issue(folder / role, f"/OU={role}/CN=a", root, *extensions, **own)
    shutil.copy(root / "cert.pem", issued / "ca.pem")
    openssl(issued, "verify -CAfile ca.pem cert.pem")
    return issued


RSA, HOST, ADDRESS = "rsa:2048", "subjectAltName=DNS:localhost", "subjectAltName=IP:127.0.0.1"
ONLY_LOOPBACK = ["nameConstraints=critical,permitted;IP:127.0.0.0/255.0.0.0"]


@pytest.mark.parametrize(
    ("said", "extension", "made"),
    [
        ("its key is on the curve brainpoolP256r1", HOST, {"key": curve("brainpoolP256r1")}),
        ("its key is on the curve P-521", HOST, {"key": curve("P-521")}),
        ("its key is for RSA-PSS alone", HOST, {"key": "rsa-pss -pkeyopt rsa_keygen_bits:2048"}),
        ("'CN=Root' is on the curve brainpool", HOST, {"authority_key": curve("brainpoolP384r1")}),
        ("'CN=Root' is of Ed448", HOST, {"authority_key": "ed448"}),
        ("name constraints on IP addresses", ADDRESS, {"authority": ONLY_LOOPBACK}),
        ("has no subjectAltName", "keyUsage=digitalSignature", {"authority": ONLY_LOOPBACK}),
        ("salt as long as the digest", HOST, {"authority_key": RSA, "signing": pss("max")}),
        ("RSA-PSS and SHA224", HOST, {"authority_key": RSA, "signing": pss("digest", "sha224")}),
        ("lacks digitalSignature", "keyUsage=keyEncipherment", {"key": RSA}),
        ("lacks digitalSignature", "keyUsage=keyAgreement", {}),
        ("no DNS name and no IP address", "subjectAltName=email:a@north.example", {}),
        ("no DNS name and no IP address", "subjectAltName=URI:spiffe://north.example/a", {}),
    ],
)
def test_what_only_openssl_accepts_is_named_and_does_fail_in_grpc(
    said, extension, made, tmp_path, monkeypatch
):
    node, center = under(tmp_path, "node", extension, **made), under(tmp_path, "center", HOST)
    with pytest.raises(starfdr.InputError, match=said):
        serve_all(VALUES, certs=node)
    monkeypatch.setattr(boringssl, "flaws_of", lambda chain: iter(()))
    monkeypatch.setattr(boringssl, "has_a_name_to_serve_by", lambda own: True)
    try:
        server = serve_all(VALUES, certs=node)
    except starfdr.InputError as error:
        assert "gRPC refuses the certificate" in str(error)
    else:
        with server:
            (status,) = CenterOptions(node=server.address, certs=center).open().status(AMPLE).nodes
        assert not status.healthy


@pytest.mark.parametrize(
    ("extension", "made"),
    [
        (HOST, {"authority_key": curve("P-521")}),
        (HOST, {"authority_key": "ed25519"}),
        (HOST, {"authority": ONLY_LOOPBACK}),
        (HOST, {"authority_key": RSA, "signing": pss("digest")}),
        ("keyUsage=digitalSignature,keyEncipherment", {"key": RSA}),
    ],
)
def test_their_near_neighbours_work(extension, made, tmp_path):
    with serve_all(VALUES, certs=under(tmp_path, "node", extension, **made)) as node:
        assert run(node=node.address, certs=under(tmp_path, "center", HOST)).complete


def test_an_issuer_may_have_an_extension_that_cryptography_cannot_parse(tmp_path):
    authority = "basicConstraints=CA:true"
    root = issue(tmp_path / "root", "/CN=Root", None, authority)
    issue(tmp_path / "ca", "/CN=Issuing", root, authority, "2.5.29.18=DER:3007a505a1030c0161")
    for role in ("node", "center"):
        folder = issue(tmp_path / role, f"/OU={role}/CN=a", tmp_path / "ca")
        shutil.copy(root / "cert.pem", folder / "ca.pem")
        with (folder / "cert.pem").open("ab") as chain:
            chain.write((tmp_path / "ca/cert.pem").read_bytes())
    with serve_all(VALUES, certs=tmp_path / "node") as node:
        assert run(node=node.address, certs=tmp_path / "center").complete


def test_a_party_that_only_dials_needs_no_host_among_its_names(tmp_path):
    mail, state = "subjectAltName=email:a@north.example", tmp_path / "state"
    with (
        starfdr.serve_center(expect=1, certs=under(tmp_path, "center"), state=state) as center,
        serve_all(VALUES, certs=under(tmp_path, "node", mail), center=center.address),
    ):
        assert run(center=center.address, certs=under(tmp_path, "client", mail)).complete


def test_a_certificate_for_one_direction_is_named_in_the_other(party):
    center = party("/OU=center/CN=hub")
    serving = party("/OU=node/CN=a", "extendedKeyUsage=serverAuth")
    with serve_all(VALUES, certs=serving) as node:
        assert run(node=node.address, certs=center).complete
        with pytest.raises(starfdr.InputError, match="usage clientAuth"):
            serve_all(VALUES, certs=serving, center=node.address)
    with serve_all(VALUES, certs=party("/OU=node/CN=b", "extendedKeyUsage=clientAuth")) as node:
        with pytest.warns(starfdr.StarfdrWarning, match="the authority expires"):
            (status,) = starfdr.status(node.address, certs=center, timeout=60)
        assert "usage serverAuth" in status.problem


def test_a_certificate_that_is_not_valid_yet_is_named_at_both_ends(pki, tmp_path, monkeypatch):
    copy = shutil.copytree(pki, tmp_path / "certs")
    with days_from_now(2):
        (early,) = folders.issue(copy, [Party("node", "early")])
    with pytest.raises(starfdr.InputError, match=r"not valid yet: it starts on 20.*clock"):
        serve_all(VALUES, certs=early)
    monkeypatch.setattr(pem.Checked, "check_dates", lambda *_: None)
    with serve_all(VALUES, certs=early) as node:
        assert "not valid yet" in starfdr.status(node.address, certs=pki, timeout=60)[0].problem
