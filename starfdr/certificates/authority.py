"""X.509 certificates for parties, built in memory."""

import ipaddress
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from starfdr_common.base.address import Address
from starfdr_common.identity import parties
from starfdr_common.identity.parties import Party

AUTHORITY = Party("authority", "starfdr authority")


class Authority(NamedTuple):
    """A certificate authority's certificate and private key."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def certify(
        self,
        party: Party,
        key: ec.EllipticCurvePublicKey,
        lifetime: timedelta,
        hosts: Sequence[str],
    ) -> x509.Certificate:
        """Return a certificate for a party's key, which expires no later than the authority's.

        The order of `hosts` matters: gRPC pins a connection to the first, unless it dialled another
        of them.
        """
        expires = min(parties.now() + lifetime, self.certificate.not_valid_after_utc)
        return certify(party, key, self.certificate.subject, self.key, expires, hosts)


def subject(party: Party) -> x509.Name:
    """Return a party's X.509 name, with its role as the organizational unit."""
    role = x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, party.role)
    return x509.Name([role, x509.NameAttribute(NameOID.COMMON_NAME, party.name)])


def host_of(address: Address) -> str:
    """Return an address's host as a certificate holds it: a canonical IP address, or ASCII."""
    return str(ipaddress.ip_address(address.host)) if address.is_ip else address.ascii_host


def requested_key(request: bytes) -> ec.EllipticCurvePublicKey | None:
    """Return the elliptic-curve key in a PEM request, or None unless that key validly signed it."""
    try:
        csr = x509.load_pem_x509_csr(request)
        key = csr.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        return None
    if isinstance(key, ec.EllipticCurvePublicKey) and csr.is_signature_valid:
        return key
    return None


def certify(
    party: Party,
    public_key: ec.EllipticCurvePublicKey,
    issuer: x509.Name,
    signer: ec.EllipticCurvePrivateKey,
    expires: datetime,
    hosts: Sequence[str] = (),
) -> x509.Certificate:
    """Build and sign a certificate: a CA's for `AUTHORITY`, and otherwise a TLS client's.

    A certificate with `hosts` is also valid for a TLS server.
    """
    is_ca = party == AUTHORITY
    usage = x509.KeyUsage(not is_ca, False, False, False, False, is_ca, is_ca, False, False)
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject(party))
        .issuer_name(issuer)
        .public_key(public_key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(parties.now(), expires) - timedelta(hours=1))  # Clocks differ.
        .not_valid_after(expires)
        .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public_key), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    if not is_ca:
        usages = [ExtendedKeyUsageOID.SERVER_AUTH] if hosts else []
        usages.append(ExtendedKeyUsageOID.CLIENT_AUTH)
        builder = builder.add_extension(x509.ExtendedKeyUsage(usages), critical=False)
    if hosts:
        names = [
            x509.IPAddress(ipaddress.ip_address(host))
            if Address(host, 0).is_ip
            else x509.DNSName(host)
            for host in hosts
        ]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    return builder.sign(signer, hashes.SHA256())
