"""What OpenSSL accepts in a certificate and gRPC's TLS library, BoringSSL, does not.

gRPC gives no cause for any of these. Each was found by a handshake with gRPC 1.71 and 1.86.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, ed448, padding, rsa
from cryptography.x509.oid import NameOID, PublicKeyAlgorithmOID, SignatureAlgorithmOID

E = TypeVar("E", bound=x509.ExtensionType)

_LEAF_CURVES = {"secp256r1", "secp384r1"}
_ISSUERS_CURVES = _LEAF_CURVES | {"secp224r1", "secp521r1"}
_LABEL = "[A-Za-z0-9_:][A-Za-z0-9_:-]*"
_LIKE_A_HOST = re.compile(rf"(\*\.)?{_LABEL}(\.{_LABEL})*\.?")
_PSS_HASHES = {"sha256", "sha384", "sha512"}
# The kinds of name that BoringSSL cannot check against a name constraint, and so refuses under one.
_UNCHECKED_NAMES = {
    x509.IPAddress: "IP addresses",
    x509.OtherName: "other names",
    x509.RegisteredID: "registered ids",
}


def flaws_of(chain: Sequence[x509.Certificate]) -> Iterator[str]:
    """Yield each reason why gRPC would refuse the chain, with its fix.

    The chain leads from the party's certificate to the root.
    """
    if kind := _unusable_key(chain[0], _LEAF_CURVES):
        yield f"its key is {kind}. Have it issued for a key of RSA, P-256 or P-384."
    usage = _extension(chain[0], x509.KeyUsage)
    if usage and not usage.digital_signature:
        yield "its key usage lacks digitalSignature. Have it issued with that usage."
    for place, (signed, issuer) in enumerate(pairwise(chain), 1):
        authority = f"the authority {issuer.subject.rfc4514_string()!r}"
        if kind := _unusable_key(issuer, _ISSUERS_CURVES):
            yield (
                f"the key of {authority} is {kind}. Have it issued by one with a key of RSA, "
                "P-256, P-384 or P-521."
            )
        elif way := _unusable_signature(signed, issuer):
            yield (
                f"{authority} signs with {way}. Have it sign with SHA-256, and if with RSA-PSS, "
                "then with a salt as long as the digest (rsa_pss_saltlen:digest)."
            )
        if _extension(issuer, x509.NameConstraints) and _has_only_a_bare_host(chain[0]):
            yield (
                f"{authority} has name constraints, and it has no subjectAltName. Have it issued "
                "with a DNS name there."
            )
        for names in _unchecked_names(chain[:place], issuer):
            yield (
                f"{authority} has name constraints on {names}, which gRPC cannot check. Have it "
                f"issued with no {names} in its subjectAltName."
            )


def has_a_name_to_serve_by(certificate: x509.Certificate) -> bool:
    """Test whether gRPC could verify a server with this certificate by some name.

    It falls back on the common name only if there is no subjectAltName at all.
    """
    names = _extension(certificate, x509.SubjectAlternativeName)
    return not names or any(isinstance(name, x509.DNSName | x509.IPAddress) for name in names)


def _extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    """Return the certificate's extension of this type, or None.

    None is also returned if cryptography cannot parse the extensions, since gRPC is less strict and
    may still accept them.
    """
    try:
        extensions = certificate.extensions
    except (ValueError, x509.UnsupportedGeneralNameType, x509.DuplicateExtension):
        return None
    return next(
        (extension.value for extension in extensions if isinstance(extension.value, kind)), None
    )


def _unusable_key(certificate: x509.Certificate, curves: set[str]) -> str | None:
    """Describe the certificate's key if BoringSSL cannot use it, or return None."""
    key = certificate.public_key()
    if isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name not in curves:
        return f"on the curve {'P-521' if key.curve.name == 'secp521r1' else key.curve.name}"
    if certificate.public_key_algorithm_oid == PublicKeyAlgorithmOID.RSASSA_PSS:
        return "for RSA-PSS alone"
    return "of Ed448" if isinstance(key, ed448.Ed448PublicKey) else None


def _unusable_signature(signed: x509.Certificate, issuer: x509.Certificate) -> str | None:
    """Describe the issuer's signature scheme if BoringSSL cannot verify it, or return None."""
    key, digest = issuer.public_key(), signed.signature_hash_algorithm
    if digest and digest.name.startswith("sha3-"):
        return "SHA-3"
    is_pss = signed.signature_algorithm_oid == SignatureAlgorithmOID.RSASSA_PSS
    if not (is_pss and digest and isinstance(key, rsa.RSAPublicKey)):
        return None
    if digest.name not in _PSS_HASHES:
        return f"RSA-PSS and {digest.name.upper()}"
    usual = padding.PSS(padding.MGF1(digest), padding.PSS.DIGEST_LENGTH)
    try:
        key.verify(signed.signature, signed.tbs_certificate_bytes, usual, digest)
    except InvalidSignature:
        return "RSA-PSS, and a salt or a mask that does not match the digest"
    return None


def _has_only_a_bare_host(certificate: x509.Certificate) -> bool:
    """Test for a common name like a host's and no subjectAltName, which evades constraints."""
    common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    is_like_a_host = any(_LIKE_A_HOST.fullmatch(str(name.value)) for name in common)
    return is_like_a_host and _extension(certificate, x509.SubjectAlternativeName) is None


def _unchecked_names(below: Sequence[x509.Certificate], issuer: x509.Certificate) -> list[str]:
    """Return the kinds of name in `below` that the issuer constrains and gRPC cannot check."""
    if (constraints := _extension(issuer, x509.NameConstraints)) is None:
        return []
    subtrees = [*(constraints.permitted_subtrees or ()), *(constraints.excluded_subtrees or ())]
    names = [name for cert in below for name in _extension(cert, x509.SubjectAlternativeName) or ()]
    constrained = set(map(type, subtrees)) & set(map(type, names))
    return [words for kind, words in _UNCHECKED_NAMES.items() if kind in constrained]
