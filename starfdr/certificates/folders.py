"""Certificates on disk: a network's private certificate authority (CA), and each party's folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from starfdr.certificates.authority import AUTHORITY, Authority, certify, requested_key, subject
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import PRIVATE, write_file
from starfdr_common.identity import parties, tls
from starfdr_common.identity.parties import Party, credential_in
from starfdr_common.identity.pem import PEM, encoded_key
from starfdr_common.identity.tls import CA_FILE, CERT_FILE, DEFAULT_DAYS, KEY_FILE

REQUEST_FILE = "request.pem"

_AUTHORITY_DAYS = 3650


def party(role: str, name: str) -> Party:
    """Return the party with this role and name, or raise InputError if the name is unusable.

    Names become folder names, and X.509 limits a common name to 64 bytes.
    """
    has_valid_length = 0 < len(name.encode(errors="replace")) <= 64 and name.isprintable()
    if not has_valid_length or set(name) & set("/\\") or name != name.strip():
        raise InputError(
            f"{name!r} cannot be a certificate's name. Use 1 to 64 bytes, with no slashes."
        )
    return Party(role, name)


@contextmanager
def _explaining_os_errors() -> Iterator[None]:
    """Turn an OSError into an InputError that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
        ) from None


def _load_or_create_key(folder: Path) -> ec.EllipticCurvePrivateKey:
    """Return the folder's private key, and create one if it has none. A key is never replaced."""
    _create_folder(folder)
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


def _create_folder(folder: Path) -> None:
    """Create a folder for certificates if needed, and check or record its format's version."""
    folder.mkdir(parents=True, exist_ok=True)
    tls.check_format(folder)
    if not (folder / tls.FORMAT_FILE).exists():
        write_file(folder / tls.FORMAT_FILE, json.dumps({"format": tls.FORMAT}).encode() + b"\n")


@_explaining_os_errors()
def authority_in(root: Path, *, create: bool) -> Authority:
    """Load the CA in `root`/ca. With `create`, make one if `root` holds no network yet."""
    folder = root / "ca"
    exists = (folder / CA_FILE).exists()
    if not (folder / KEY_FILE).exists() and (exists or not create or any(root.glob("*/ca.pem"))):
        raise InputError(
            f"{folder} holds no authority's key. Run this where the network's certificates were "
            "made, or start a new network in an empty folder."
        )
    key = _load_or_create_key(folder)
    if not exists:
        expires = parties.now() + timedelta(days=_AUTHORITY_DAYS)
        certificate = certify(AUTHORITY, key.public_key(), subject(AUTHORITY), key, expires)
        write_file(folder / CA_FILE, certificate.public_bytes(PEM))
    try:
        return Authority(x509.load_pem_x509_certificate((folder / CA_FILE).read_bytes()), key)
    except ValueError:
        raise InputError(
            f"{folder / CA_FILE} is damaged. Copy it from any party's folder."
        ) from None


def _write_certificate(
    authority: Authority,
    holder: Party,
    key: ec.EllipticCurvePublicKey,
    folder: Path,
    days: float,
    hosts: Sequence[str],
) -> None:
    """Sign a certificate for the key, and write it to the folder beside the CA's.

    If no hosts are given, it keeps those of the certificate that it replaces.
    """
    with suppress(FileNotFoundError, ValueError):
        earlier = credential_in((folder / CERT_FILE).read_bytes())
        hosts = hosts or (earlier.hosts if earlier.party == holder else ())
    names = list(dict.fromkeys([holder.dns_name, *hosts]))
    certificate = authority.certify(holder, key, timedelta(days=days), names)
    _create_folder(folder)
    write_file(folder / CA_FILE, authority.certificate.public_bytes(PEM))
    write_file(folder / CERT_FILE, certificate.public_bytes(PEM))


@_explaining_os_errors()
def issue_one(
    authority: Authority, holder: Party, folder: Path, days: float, hosts: Sequence[str]
) -> None:
    """Issue a certificate for the folder's key, which is created if there is none."""
    key = _load_or_create_key(folder).public_key()
    _write_certificate(authority, holder, key, folder, days, hosts)


@_explaining_os_errors()
def issue(
    root: Path,
    holders: Sequence[Party],
    *,
    days: float = DEFAULT_DAYS,
    renew: bool = False,
    hosts: Mapping[Party, Sequence[str]] | None = None,
) -> dict[Path, bool]:
    """Give each party a folder under `root`, and return for each folder whether it was just issued.

    An existing certificate is kept, unless `renew` is set or `hosts` names its party.
    """
    issued = {}
    for holder in holders if renew else ():
        if not (root / tls.folder_name(holder) / KEY_FILE).exists():
            raise InputError(
                f"{root} holds no key of the {holder.role} {holder.name!r} to renew. If the site "
                "keeps its own key, sign its request again with `starfdr certs sign`."
            )
    authority = authority_in(root, create=True)
    for holder in holders:
        folder, holder_hosts = root / tls.folder_name(holder), (hosts or {}).get(holder, ())
        issued[folder] = renew or bool(holder_hosts) or not (folder / CERT_FILE).exists()
        if issued[folder]:
            issue_one(authority, holder, folder, days, holder_hosts)
    return issued


@_explaining_os_errors()
def request_for(folder: Path, holder: Party) -> bytes:
    """Return a signing request in PEM. Its key is created if needed, and stays in `folder`."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject(holder))
    return builder.sign(_load_or_create_key(folder), hashes.SHA256()).public_bytes(PEM)


@_explaining_os_errors()
def request(folder: Path, holder: Party) -> Path:
    """Write a signing request into `folder`, and return its path."""
    write_file(folder / REQUEST_FILE, request_for(folder, holder))
    return folder / REQUEST_FILE


@_explaining_os_errors()
def sign(
    root: Path,
    path: Path,
    holder: Party,
    out: Path,
    *,
    days: float = DEFAULT_DAYS,
    hosts: Sequence[str] = (),
) -> None:
    """Sign the request at `path`, and write the certificate to the folder `out`.

    The signer states the role and the name as `holder`, and the request must match them.
    """
    if (key := requested_key(pem := path.read_bytes())) is None:
        raise InputError(f"{path} is not a whole request from `starfdr certs request`.")
    if (claimed := Party.of_subject(x509.load_pem_x509_csr(pem).subject)) != holder:
        raise InputError(
            f"{path} asks for {claimed}, not {holder}. Check with the site before you sign it."
        )
    authority = authority_in(root, create=False)
    if (out / KEY_FILE).exists() and _load_or_create_key(out).public_key() != key:
        raise InputError(f"{out} holds another party's key. Choose another --out.")
    _write_certificate(authority, holder, key, out, days, hosts)
