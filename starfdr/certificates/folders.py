"""A private certificate authority for one network, and each party's folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from starfdr.certificates.signing import AUTHORITY, Authority, certify, requested_key, subject
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE, write_file
from starfdr_common.identity import parties, tls
from starfdr_common.identity.parties import Party, credential_in
from starfdr_common.identity.pem import PEM, encoded_key
from starfdr_common.identity.tls import CA_FILE, CERT_FILE, DEFAULT_DAYS, KEY_FILE

REQUEST_FILE = "request.pem"

_AUTHORITY_DAYS = 3650


def party(role: str, name: str) -> Party:
    """Names become folder names, and X.509 allows a common name 64 bytes."""
    fits = 0 < len(name.encode(errors="replace")) <= 64 and name.isprintable()
    if not fits or set(name) & set("/\\") or name != name.strip():
        raise InputError(
            f"{name!r} cannot be a certificate's name. Use 1 to 64 bytes, with no slashes."
        )
    return Party(role, name)


@contextmanager
def _files() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
        ) from None


def _own_key(folder: Path) -> ec.EllipticCurvePrivateKey:
    """The folder's key, made now if it has none. A key is never replaced."""
    _prepare(folder)
    path = folder / KEY_FILE
    if not path.exists():
        write_file(path, encoded_key(ec.generate_private_key(ec.SECP256R1())), PRIVATE)
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path} is not a key that starfdr made. Restore or move it.")
    return key


def _prepare(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tls.check_format(folder)
    if not (folder / tls.FORMAT_FILE).exists():
        write_file(folder / tls.FORMAT_FILE, json.dumps({"format": tls.FORMAT}).encode() + b"\n")


@_files()
def authority_in(root: Path, *, create: bool) -> Authority:
    folder = root / "ca"
    exists = (folder / CA_FILE).exists()
    if not (folder / KEY_FILE).exists() and (exists or not create or any(root.glob("*/ca.pem"))):
        raise InputError(
            f"{folder} holds no authority's key. Run this where the network's certificates were "
            "made, or start a new network in an empty folder."
        )
    key = _own_key(folder)
    if not exists:
        expires = parties.now() + timedelta(days=_AUTHORITY_DAYS)
        own = certify(AUTHORITY, key.public_key(), subject(AUTHORITY), key, expires)
        write_file(folder / CA_FILE, own.public_bytes(PEM))
    try:
        return Authority(x509.load_pem_x509_certificate((folder / CA_FILE).read_bytes()), key)
    except ValueError:
        raise InputError(
            f"{folder / CA_FILE} is damaged. Copy it from any party's folder."
        ) from None


def _write_certificate(
    authority: Authority,
    who: Party,
    key: ec.EllipticCurvePublicKey,
    folder: Path,
    days: float,
    hosts: Sequence[str],
) -> None:
    """Without hosts, it keeps those of the certificate that it replaces."""
    with suppress(FileNotFoundError, ValueError):
        earlier = credential_in((folder / CERT_FILE).read_bytes())
        hosts = hosts or (earlier.hosts if earlier.party == who else ())
    names = list(dict.fromkeys([who.dns_name, *hosts]))
    certificate = authority.certify(who, key, timedelta(days=days), names)
    _prepare(folder)
    write_file(folder / CA_FILE, authority.certificate.public_bytes(PEM))
    write_file(folder / CERT_FILE, certificate.public_bytes(PEM))


@_files()
def issue_one(
    authority: Authority, who: Party, folder: Path, days: float, hosts: Sequence[str]
) -> None:
    _write_certificate(authority, who, _own_key(folder).public_key(), folder, days, hosts)


@_files()
def issue(
    root: Path,
    listed: Sequence[Party],
    *,
    days: float = DEFAULT_DAYS,
    renew: bool = False,
    hosts: Mapping[Party, Sequence[str]] | None = None,
) -> dict[Path, bool]:
    """Give each party a folder under `root`, and say for each whether it was issued just now."""
    issued = {}
    for who in listed if renew else ():
        if not (root / tls.folder_name(who) / KEY_FILE).exists():
            raise InputError(
                f"{root} holds no key of the {who.role} {who.name!r} to renew. If the site "
                "keeps its own key, sign its request again with `starfdr certs sign`."
            )
    authority = authority_in(root, create=True)
    for who in listed:
        folder, own = root / tls.folder_name(who), (hosts or {}).get(who, ())
        issued[folder] = renew or bool(own) or not (folder / CERT_FILE).exists()
        if issued[folder]:
            issue_one(authority, who, folder, days, own)
    return issued


@_files()
def request_for(folder: Path, who: Party) -> bytes:
    """Make a key that stays in `folder`, and a request that may travel."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject(who))
    return builder.sign(_own_key(folder), hashes.SHA256()).public_bytes(PEM)


@_files()
def request(folder: Path, who: Party) -> Path:
    write_file(folder / REQUEST_FILE, request_for(folder, who))
    return folder / REQUEST_FILE


@_files()
def sign(
    root: Path,
    path: Path,
    who: Party,
    out: Path,
    *,
    days: float = DEFAULT_DAYS,
    hosts: Sequence[str] = (),
) -> None:
    """Certify a request's key. The signer states the role and the name, which it must match."""
    if (key := requested_key(asked := path.read_bytes())) is None:
        raise InputError(f"{path} is not a whole request from `starfdr certs request`.")
    if (claimed := Party.of_subject(x509.load_pem_x509_csr(asked).subject)) != who:
        raise InputError(
            f"{path} asks for {claimed}, not {who}. Check with the site before you sign it."
        )
    authority = authority_in(root, create=False)
    if (out / KEY_FILE).exists() and _own_key(out).public_key() != key:
        raise InputError(f"{out} holds another party's key. Choose another --out.")
    _write_certificate(authority, who, key, out, days, hosts)
