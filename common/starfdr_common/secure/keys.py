"""A site's fresh key for one run, signed with its certified key, and the keys of its pairs."""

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
    """All that a run's keys are good for. `by_id` says in which order the statistics stand."""

    cohort: str
    run: int
    attempt: int
    dataset: str
    kind: str
    by_id: int


class Signer:
    """A party's certified key, from PEM. `public` is its public half in DER."""

    def __init__(self, pem: bytes) -> None:
        key = serialization.load_pem_private_key(pem, None)
        assert isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey)
        self._key = key
        self.public = key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )

    def sign(self, data: bytes) -> bytes:
        if isinstance(self._key, rsa.RSAPrivateKey):
            return self._key.sign(data, _PSS, _SHA256)
        return self._key.sign(data, ec.ECDSA(_SHA256))


def _is_signed(certified: bytes, signature: bytes, data: bytes) -> bool:
    try:
        key = serialization.load_der_public_key(certified)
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
    """A site's key for one run. It is never stored, so a stolen certified key opens no past run."""

    def __init__(self, context: KeyScope, name: str, signer: Signer) -> None:
        self.context, self._name = context, name
        self._private = x25519.X25519PrivateKey.generate()
        public = self._private.public_key().public_bytes_raw()
        self.signed = pb.SignedKey(key=public, signature=signer.sign(self._claim(name, public)))

    def _claim(self, name: str, public: bytes) -> bytes:
        return framed("key", *self.context, name, public)

    def pair_key(self, other: pb.CohortMember, theirs: pb.SignedKey) -> bytes | None:
        """What both sites derive. None unless that member has signed this key for this context."""
        if not _is_signed(other.key, theirs.signature, self._claim(other.name, theirs.key)):
            return None
        try:
            secret = self._private.exchange(x25519.X25519PublicKey.from_public_bytes(theirs.key))
        except ValueError:
            return None
        lower, higher = sorted([(self._name, self.signed.key), (other.name, theirs.key)])
        return HKDF(_SHA256, 32, None, framed("pair", *self.context, *lower, *higher)).derive(
            secret
        )
