"""A party's certificate, and the checks on a peer's.

A certificate holds a role (its organizational unit) and a name (its common name). It is tied to
no host, so a node may change its address. Its one DNS name is derived from the role and the name,
which lets gRPC pin a connection to exactly that party.
"""

import asyncio
import hashlib
import json
import os
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import grpc

from starfdr_common.address import Address
from starfdr_common.errors import IdentityError, InputError

Role: TypeAlias = Literal["center", "node", "client"]

FORMAT = 1
DEFAULT_DAYS = 365
FORMAT_FILE, CA_FILE, CERT_FILE, KEY_FILE = "format.json", "ca.pem", "cert.pem", "key.pem"

_NOT_YET_VALID, _EXPIRED = 9, 10  # OpenSSL's verification codes.


class Party(NamedTuple):
    role: str
    name: str

    @property
    def dns_name(self) -> str:
        return f"{hashlib.sha256(self.name.encode()).hexdigest()[:32]}.{self.role}.starfdr.invalid"

    @classmethod
    def of_subject(cls, subject: Any) -> "Party":
        """The party in a `cryptography` X.509 name."""
        from cryptography.x509.oid import NameOID

        oids = NameOID.ORGANIZATIONAL_UNIT_NAME, NameOID.COMMON_NAME
        found = (subject.get_attributes_for_oid(oid) for oid in oids)
        return cls(*(str(values[0].value) if values else "" for values in found))

    @classmethod
    def of_pem(cls, pem: bytes) -> "Party":
        from cryptography import x509

        return cls.of_subject(x509.load_pem_x509_certificate(pem).subject)


@dataclass(frozen=True)
class Identity:
    """One party's folder from `starfdr certs`, loaded and checked."""

    folder: Path
    party: Party
    ca: bytes
    cert: bytes
    key: bytes

    def __post_init__(self) -> None:
        self._context  # noqa: B018  `ssl` reads only files, so do it while they are sure to be there.

    def __repr__(self) -> str:
        return f"Identity({self.party})"

    def server_credentials(self) -> grpc.ServerCredentials:
        return grpc.ssl_server_credentials([(self.key, self.cert)], self.ca, True)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.ca, self.key, self.cert)

    @cached_property
    def _context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False  # `meet` checks the role and the name instead.
        context.load_verify_locations(cadata=self.ca.decode())
        context.load_cert_chain(self.folder / CERT_FILE, self.folder / KEY_FILE)
        context.set_alpn_protocols(["h2"])
        return context

    async def meet(self, address: Address, role: Role, name: str | None = None) -> Party:
        """Shake hands with a server, and return who its certificate says it is.

        gRPC shows a client neither the server's certificate nor why it refused one.
        """
        try:
            _, writer = await asyncio.open_connection(*address, ssl=self._context)
        except ssl.SSLCertVerificationError as error:
            raise IdentityError(_why_unverified(error.verify_code)) from None
        except ssl.SSLError as error:
            if error.reason not in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                raise
            raise IdentityError(
                "it does not speak TLS. Start it with --certs, or drop --certs here."
            ) from None
        subject = dict(
            pair for part in writer.get_extra_info("peercert")["subject"] for pair in part
        )
        writer.transport.abort()
        found = Party(subject.get("organizationalUnitName", ""), subject.get("commonName", ""))
        if found.role != role or name not in (None, found.name):
            wanted = f"the {role} {name!r}" if name else f"a {role}"
            raise IdentityError(
                f"wrong name: its certificate is for the {found.role} {found.name!r}, not for "
                f"{wanted}. Check the address, or start it with its own certificate."
            )
        return found


def _why_unverified(code: int) -> str:
    if code == _EXPIRED:
        return "its certificate has expired. Issue a new one with `starfdr certs`, and restart it."
    if code == _NOT_YET_VALID:
        return "its certificate is not valid yet. Check the clocks of both machines."
    return (
        "wrong CA: its certificate was not signed by the authority in our ca.pem. "
        "Issue both sides' certificates from one `starfdr certs` folder."
    )


def folder_name(party: Party) -> str:
    """What `starfdr certs` calls a party's folder."""
    return "center" if party.role == "center" else f"{party.role}-{party.name}"


def check_format(folder: Path) -> None:
    """Refuse a folder from a later release. One without a format file is format 1."""
    marker = folder / FORMAT_FILE
    try:
        known = not marker.exists() or json.loads(marker.read_bytes())["format"] == FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{marker} is damaged or from a later starfdr. Upgrade, or restore it.")


def load_identity(
    certs: str | os.PathLike[str] | None, role: Role, name: str | None = None
) -> Identity | None:
    """The identity in a party's folder, or in the one fitting subfolder of `certs`."""
    if certs is None:
        return None
    from cryptography import x509
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    folder = _party_folder(Path(certs).expanduser(), role, name)
    check_format(folder)
    fix = "Give --certs a folder made by `starfdr certs`."
    try:
        ca, cert, key = ((folder / file).read_bytes() for file in (CA_FILE, CERT_FILE, KEY_FILE))
        authority, own = x509.load_pem_x509_certificate(ca), x509.load_pem_x509_certificate(cert)
        key_fits = load_pem_private_key(key, None).public_key() == own.public_key()
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. {fix}") from None
    except (ValueError, TypeError):
        raise InputError(f"A certificate or key in {folder} is damaged. {fix}") from None
    try:
        own.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        raise InputError(
            f"Wrong CA: {CA_FILE} in {folder} did not sign {CERT_FILE}. {fix}"
        ) from None
    if not key_fits:
        raise InputError(f"{KEY_FILE} in {folder} is not the key of {CERT_FILE}. {fix}")
    expiry = min(own.not_valid_after_utc, authority.not_valid_after_utc)
    if expiry < datetime.now(UTC):
        raise InputError(
            f"The certificate in {folder} expired on {expiry:%Y-%m-%d}. "
            "Issue a new one with `starfdr certs --renew`, or have its request signed again."
        )
    party = Party.of_subject(own.subject)
    if party.role != role:
        raise InputError(
            f"The certificate in {folder} is for the {party.role} {party.name!r}, but this "
            f"command acts as a {role}. Give --certs the {role}'s folder."
        )
    if name not in (None, party.name):
        raise InputError(
            f"A node's name is the one in its certificate, {party.name!r}. Drop --name {name}."
        )
    return Identity(folder, party, ca, cert, key)


def _party_folder(certs: Path, role: Role, name: str | None) -> Path:
    if any((certs / file).exists() for file in (CERT_FILE, KEY_FILE)):
        return certs
    found = sorted(certs.glob(folder_name(Party(role, "*"))))
    found = [folder for folder in found if name is None or folder.name == f"{role}-{name}"]
    if len(found) > 1:
        raise InputError(f"{certs} holds several {role}s. Pick one, as in --certs {found[0]}.")
    return found[0] if found else certs
