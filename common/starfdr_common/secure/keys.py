"""Key agreement: a site's signed ephemeral key for one run, and the keys of its pairs."""

from typing import NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, x25519
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from starfdr_common.secure.cohort import framed
from starfdr_common.v1 import node_pb2 as pb

_SHA256 = hashes.SHA256()
_PSS = padding.PSS(padding.MGF1(_SHA256), padding.PSS.DIGEST_LENGTH)


class KeyScope(NamedTuple):
    """The context to which a run's keys are bound. `by_id` tells the order of the statistics."""

    cohort: str
    run: int
    attempt: int
    dataset: str
    kind: str
    by_id: int


class Signer:
    """A party's certified private key, loaded from PEM. `public` is its public key in DER."""

    def __init__(self, pem: bytes) -> None:
        key = serialization.load_pem_private_key(pem, None)
        assert isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey)
        self.private = key
        self.public = key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )

    def sign(self, data: bytes) -> bytes:
        if isinstance(self.private, rsa.RSAPrivateKey):
            return self.private.sign(data, _PSS, _SHA256)
        return self.private.sign(data, ec.ECDSA(_SHA256))


def is_signed(public_key: bytes, signature: bytes, data: bytes) -> bool:
    """Test whether the signature of `data` is valid for a public key in DER."""
    try:
        key = serialization.load_der_public_key(public_key)
        if isinstance(key, rsa.RSAPublicKey):
            key.verify(signature, data, _PSS, _SHA256)
        elif isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(signature, data, ec.ECDSA(_SHA256))
        else:
            return False
    except (InvalidSignature, UnsupportedAlgorithm, ValueError):
        return False
    return True


class RunKey:
    """A site's X25519 key for one run.

    It is never stored, so a stolen certified key reveals no past run (forward secrecy).
    """

    def __init__(self, context: KeyScope, name: str, signer: Signer) -> None:
        self.context, self._name = context, name
        self._private = x25519.X25519PrivateKey.generate()
        public = self._private.public_key().public_bytes_raw()
        self.signed = pb.SignedKey(
            key=public, signature=signer.sign(self._signed_bytes(name, public))
        )

    def _signed_bytes(self, name: str, public: bytes) -> bytes:
        """Return the bytes that a site signs, which bind its key to its name and this context."""
        return framed("key", *self.context, name, public)

    def pair_key(self, other: pb.CohortMember, theirs: pb.SignedKey) -> bytes | None:
        """Derive the 32-byte key that this site shares with another.

        Return None unless that member has signed `theirs` for this context, and it is a valid key.
        """
        if not is_signed(other.key, theirs.signature, self._signed_bytes(other.name, theirs.key)):
            return None
        try:
            secret = self._private.exchange(x25519.X25519PublicKey.from_public_bytes(theirs.key))
        except ValueError:
            return None
        lower, higher = sorted([(self._name, self.signed.key), (other.name, theirs.key)])
        return HKDF(_SHA256, 32, None, framed("pair", *self.context, *lower, *higher)).derive(
            secret
        )
