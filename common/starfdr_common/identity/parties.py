"""What a certificate says of its holder.

A certificate holds a role (its organizational unit) and a name (its common name). It need not name
a host, so a node may change its address. Ours hold a DNS name that is derived from the role and the
name, which lets gRPC pin a connection to exactly that party.
"""

from __future__ import annotations

import hashlib
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

from starfdr_common.base.address import Address
from starfdr_common.base.errors import IdentityError

if TYPE_CHECKING:  # A command without TLS does not wait for the import.
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes

Role: TypeAlias = Literal["center", "node", "client", "invite"]

FINGERPRINT_BYTES = 16
WARNING_DAYS = 30
AUTHORITY_WARNING_DAYS = 365


def now() -> datetime:
    return datetime.now(UTC)


class Party(NamedTuple):
    """A certificate's holder. The role is empty if the certificate has none of ours."""

    role: str
    name: str

    def __str__(self) -> str:
        return f"the {self.role} {self.name!r}" if self.role else f"{self.name!r}, with no role"

    @property
    def dns_name(self) -> str:
        """The made-up DNS name by which gRPC pins a connection to this party."""
        return f"{hashlib.sha256(self.name.encode()).hexdigest()[:32]}.{self.role}.starfdr.invalid"

    @classmethod
    def of_subject(cls, subject: x509.Name) -> Party:
        from cryptography.x509.oid import NameOID

        oids = NameOID.ORGANIZATIONAL_UNIT_NAME, NameOID.COMMON_NAME
        units, names = ([str(a.value) for a in subject.get_attributes_for_oid(o)] for o in oids)
        role = next((unit for unit in units if unit in get_args(Role)), "")
        return cls(role, names[0] if names else "")


CENTER = Party("center", "center")


def key_fingerprint(public_key: bytes) -> str:
    """Return the first 128 bits of the SHA-256 of a public key in DER, in hexadecimal."""
    return hashlib.sha256(public_key).digest()[:FINGERPRINT_BYTES].hex()


def fingerprint(key: CertificatePublicKeyTypes) -> str:
    from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

    return key_fingerprint(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))


class Credential(NamedTuple):
    """The facts in one certificate.

    `key` is its key's fingerprint, and `hosts` holds its DNS names and IP addresses.
    """

    party: Party
    key: str
    starts: datetime
    expires: datetime
    hosts: tuple[str, ...]

    @classmethod
    def of(cls, certificate: x509.Certificate) -> Credential:
        from cryptography import x509

        hosts = [
            str(entry.value).lower()
            for extension in certificate.extensions
            if isinstance(extension.value, x509.SubjectAlternativeName)
            for entry in extension.value
            if isinstance(entry, x509.DNSName | x509.IPAddress)
        ]
        return cls(
            Party.of_subject(certificate.subject),
            fingerprint(certificate.public_key()),
            certificate.not_valid_before_utc,
            certificate.not_valid_after_utc,
            tuple(hosts),
        )

    @property
    def is_due(self) -> bool:
        """Whether it should be renewed, which is once a third of its life has passed."""
        return now() >= self.starts + (self.expires - self.starts) / 3

    def check_dates(self) -> None:
        """Raise IdentityError if it has expired.

        TLS checks that only at the handshake, and a connection may outlive its certificate.
        """
        if now() > self.expires:
            raise IdentityError(
                f"the certificate of {self.party} expired on {self.expires:%Y-%m-%d}. "
                "Have it issued again, and restart its holder."
            )

    def names(self, address: Address) -> bool:
        """Test whether the certificate covers this address's DNS name, by a wildcard or in full."""
        host = address.ascii_host
        return not address.is_ip and not {host, f"*.{host.partition('.')[2]}"}.isdisjoint(
            self.hosts
        )

    def server_name(self, address: Address) -> str:
        """Return the server name for gRPC to send and to verify.

        The dialled name is preferred if the certificate has it, since routers go by that name.
        """
        if self.names(address):
            return address.ascii_host
        return self.hosts[0].replace("*", "starfdr") if self.hosts else self.party.name


@lru_cache(maxsize=256)
def credential_in(pem: bytes) -> Credential:
    """Return the credential of the first certificate in PEM data."""
    from cryptography import x509

    return Credential.of(x509.load_pem_x509_certificate(pem))


def expiry_warning(whose: str, expires: datetime, fix: str, days: int = WARNING_DAYS) -> list[str]:
    """Return a list with one warning if the expiry is past or within `days`, or else empty."""
    if expires - now() > timedelta(days=days):
        return []
    verb = "expired" if expires < now() else "expires"
    return [f"The certificate of {whose} {verb} on {expires:%Y-%m-%d}. {fix}"]
