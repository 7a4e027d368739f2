"""Reading and checking a party's three PEM files, whether we or an institution wrote them."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID

from starfdr_common.base.errors import InputError, cannot_read
from starfdr_common.identity import boringssl, parties

PEM = serialization.Encoding.PEM

_FIX = "Give --certs a folder made by `starfdr join` or `starfdr certs`."


class Checked(NamedTuple):
    """A party's checked files, without their comments, and the dates of the whole chain.

    `may_call` and `may_serve` say whether the certificate can be a TLS client's and a server's.
    """

    ca: bytes
    cert: bytes
    key: bytes
    may_call: bool
    may_serve: bool
    starts: datetime
    expires: datetime
    authority_expires: datetime

    def check_dates(self, folder: Path, fix: str) -> None:
        """Raise InputError if any certificate in the chain has expired or is not valid yet."""
        if self.expires < parties.now():
            whose = "authority's " if self.expires == self.authority_expires else ""
            raise InputError(
                f"The {whose}certificate in {folder} expired on {self.expires:%Y-%m-%d}. {fix}"
            )
        if self.starts > parties.now():
            raise InputError(
                f"The certificate in {folder} is not valid yet: it starts on "
                f"{self.starts:%Y-%m-%d %H:%M} UTC. Check this machine's clock, or wait until then."
            )


def read(ca: Path, cert: Path, key: Path) -> Checked:
    """Read a party's files, and raise InputError unless gRPC can use them together.

    `ca` may hold several authorities, and `cert` may hold intermediates after the party's own.
    """
    trusted, presented, private = _certificates(ca), _certificates(cert), _private_key(key)
    leaf = presented[0]
    if private.public_key() != leaf.public_key():
        is_later = any(private.public_key() == other.public_key() for other in presented)
        fix = "Put the party's own certificate first in that file." if is_later else _FIX
        raise InputError(f"{key.name} in {key.parent} is not the key of {cert.name}. {fix}")
    chain = _chain(leaf, [*trusted, *presented[1:]])
    root = chain[-1]
    if root not in trusted:
        raise InputError(
            f"Wrong CA: {ca.name} in {ca.parent} did not sign {cert.name}, which leads to "
            f"{root.issuer.rfc4514_string()!r}. Put that authority in {ca.name}, and any "
            f"intermediate at the end of {cert.name}."
        )
    if root.issuer != root.subject:
        raise InputError(
            f"{ca} holds an intermediate, but not its root {root.issuer.rfc4514_string()!r}. "
            "Add the root's certificate to it."
        )
    if flaw := next(boringssl.flaws_of(chain), None):
        raise InputError(f"gRPC cannot use the certificate {cert}, since {flaw}")
    return Checked(
        _encoded(trusted),
        _encoded(presented),
        encoded_key(private),
        _may_call(leaf),
        boringssl.has_a_name_to_serve_by(leaf),
        max(link.not_valid_before_utc for link in chain),
        min(link.not_valid_after_utc for link in chain),
        min(link.not_valid_after_utc for link in chain[1:] or chain),
    )


def encoded_key(key: PrivateKeyTypes) -> bytes:
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _encoded(certificates: list[x509.Certificate]) -> bytes:
    return b"".join(certificate.public_bytes(PEM) for certificate in certificates)


def _read_pem(path: Path) -> bytes:
    """Return a file's bytes, or raise InputError if it was saved in a form other than PEM."""
    try:
        data = path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {_FIX}") from None
    except OSError as error:
        raise cannot_read(path, error) from None
    if data.startswith((b"\x30\x81", b"\x30\x82", b"\x30\x77", b"\xff\xfe")):
        form = "UTF-16" if data[0] == 0xFF else "DER or PKCS #12"
        raise InputError(f"{path} is {form}. Convert it to PEM, as plain text.")
    if b"-----\r" in data and b"-----\r\n" not in data:
        raise InputError(f"{path} ends its lines with CR alone. Save it with LF or CRLF.")
    return data


def _certificates(path: Path) -> list[x509.Certificate]:
    data = _read_pem(path)
    try:
        found = x509.load_pem_x509_certificates(data)
        parties.Credential.of(found[0])  # Its parts are parsed only when they are asked for.
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion, x509.DuplicateExtension):
        raise InputError(f"{path} is damaged: it holds no whole certificate. {_FIX}") from None
    return found


def _private_key(path: Path) -> PrivateKeyTypes:
    data = _read_pem(path)
    try:
        key = serialization.load_pem_private_key(data, None)
    except TypeError:
        raise InputError(
            f"{path} has a passphrase, and a server cannot ask for one. Store it without, where "
            f"only you can read it: `openssl pkey -in {path} -out plain.pem`, then rename that."
        ) from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} is damaged: it holds no whole private key. {_FIX}") from None
    if not isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
        raise InputError(f"gRPC cannot use the kind of key in {path}. Use RSA, P-256 or P-384.")
    return key


def _chain(leaf: x509.Certificate, others: list[x509.Certificate]) -> list[x509.Certificate]:
    """Return the chain from `leaf` towards a root, as far as the other certificates reach.

    Of several issuers, a root is preferred, and then the one that expires last.
    """
    chain = [leaf]
    while chain[-1].issuer != chain[-1].subject:
        issuers = [cert for cert in others if cert not in chain and _has_issued(cert, chain[-1])]
        if not issuers:
            break
        chain.append(
            max(issuers, key=lambda cert: (cert.issuer == cert.subject, cert.not_valid_after_utc))
        )
    return chain


def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    with suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        certificate.verify_directly_issued_by(issuer)
        return True
    return False


def _may_call(certificate: x509.Certificate) -> bool:
    """Test whether the certificate's extended key usage, if any, allows a TLS client."""
    try:
        usages = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return ExtendedKeyUsageOID.CLIENT_AUTH in usages
