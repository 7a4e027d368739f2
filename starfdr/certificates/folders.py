"""A private certificate authority for one network, and each party's folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from starfdr.certificates.signing import AUTHORITY, certify, subject
from starfdr_common import tls
from starfdr_common.errors import InputError
from starfdr_common.files import write_file
from starfdr_common.tls import CA_FILE, CERT_FILE, DEFAULT_DAYS, KEY_FILE, Party

REQUEST_FILE = "request.pem"

_AUTHORITY_DAYS = 3650
_PEM = serialization.Encoding.PEM


class Authority(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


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
        pem = ec.generate_private_key(ec.SECP256R1()).private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_file(path, pem, 0o600)
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path} is not a key that `starfdr certs` made. Restore or move it.")
    return key


def _prepare(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tls.check_format(folder)
    if not (folder / tls.FORMAT_FILE).exists():
        write_file(folder / tls.FORMAT_FILE, json.dumps({"format": tls.FORMAT}).encode() + b"\n")


def _authority(root: Path, *, create: bool) -> Authority:
    folder = root / "ca"
    exists = (folder / CA_FILE).exists()
    if not (folder / KEY_FILE).exists() and (exists or not create or any(root.glob("*/ca.pem"))):
        raise InputError(
            f"{folder} holds no authority's key. Run this where the network's certificates were "
            "made, or start a new network in an empty folder."
        )
    key = _own_key(folder)
    if not exists:
        expires = datetime.now(UTC) + timedelta(days=_AUTHORITY_DAYS)
        own = certify(AUTHORITY, key.public_key(), subject(AUTHORITY), key, expires)
        write_file(folder / CA_FILE, own.public_bytes(_PEM))
    try:
        return Authority(x509.load_pem_x509_certificate((folder / CA_FILE).read_bytes()), key)
    except ValueError:
        raise InputError(
            f"{folder / CA_FILE} is damaged. Copy it from any party's folder."
        ) from None


def _write_certificate(
    authority: Authority, who: Party, key: ec.EllipticCurvePublicKey, folder: Path, days: float
) -> None:
    expires = datetime.now(UTC) + timedelta(days=days)
    expires = min(expires, authority.certificate.not_valid_after_utc)
    certificate = certify(who, key, authority.certificate.subject, authority.key, expires)
    _prepare(folder)
    write_file(folder / CA_FILE, authority.certificate.public_bytes(_PEM))
    write_file(folder / CERT_FILE, certificate.public_bytes(_PEM))


def issue(
    root: Path, parties: Sequence[Party], *, days: float = DEFAULT_DAYS, renew: bool = False
) -> dict[Path, bool]:
    """Give each party a folder under `root`, and say for each whether it was issued just now."""
    issued = {}
    with _files():
        for who in parties if renew else ():
            if not (root / tls.folder_name(who) / KEY_FILE).exists():
                raise InputError(
                    f"{root} holds no key of the {who.role} {who.name!r} to renew. If the site "
                    "keeps its own key, sign its request again with `starfdr certs sign`."
                )
        authority = _authority(root, create=True)
        for who in parties:
            folder = root / tls.folder_name(who)
            issued[folder] = renew or not (folder / CERT_FILE).exists()
            if issued[folder]:
                _write_certificate(authority, who, _own_key(folder).public_key(), folder, days)
    return issued


def request(folder: Path, who: Party) -> Path:
    """Make a key that stays in `folder`, and a request that may travel."""
    with _files():
        builder = x509.CertificateSigningRequestBuilder().subject_name(subject(who))
        signed = builder.sign(_own_key(folder), hashes.SHA256())
        write_file(folder / REQUEST_FILE, signed.public_bytes(_PEM))
    return folder / REQUEST_FILE


def sign(root: Path, path: Path, who: Party, out: Path, *, days: float = DEFAULT_DAYS) -> None:
    """Certify a request's key. The signer states the role and the name, which it must match."""
    with _files():
        try:
            asked = x509.load_pem_x509_csr(path.read_bytes())
            key = asked.public_key()
        except ValueError:
            key = None
        if not isinstance(key, ec.EllipticCurvePublicKey) or not asked.is_signature_valid:
            raise InputError(f"{path} is not a whole request from `starfdr certs request`.")
        if (claimed := Party.of_subject(asked.subject)) != who:
            raise InputError(
                f"{path} asks for the {claimed.role} {claimed.name!r}, not the {who.role} "
                f"{who.name!r}. Check with the site before you sign it."
            )
        authority = _authority(root, create=False)
        if (out / KEY_FILE).exists() and _own_key(out).public_key() != key:
            raise InputError(f"{out} holds another party's key. Choose another --out.")
        _write_certificate(authority, who, key, out, days)
