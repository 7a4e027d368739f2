"""The key that only a proposal's sites share. Under it they see whether two hold the same data.

The center sees that too, but without the key it cannot test a guess at a site's data.
"""

import secrets

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from starfdr_common.base.errors import ProtocolError
from starfdr_common.secure.cohort import framed
from starfdr_common.secure.keys import Signer
from starfdr_common.secure.proposal import Proposal
from starfdr_common.v1 import study_pb2 as pb

_KEY_BYTES = 32
_OAEP = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), None)
_POINT = serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint


def new_shared_key(proposal: Proposal, site: str, signer: Signer) -> pb.Signed:
    """Return a random key, encrypted to each of the proposal's sites and signed by this one."""
    key = secrets.token_bytes(_KEY_BYTES)
    try:
        envelopes = [_encrypted(key, public) for public in proposal.keys.values()]
    except (UnsupportedAlgorithm, ValueError):
        raise ProtocolError("the proposal holds a key that cannot be used") from None
    return proposal.sign(pb.SharedKey(envelopes=envelopes), site, signer)


def opened(proposal: Proposal, signed: pb.Signed, site: str, signer: Signer) -> bytes:
    """Return the key that one of the proposal's sites has made, or raise ProtocolError."""
    envelopes, private = proposal.verified(pb.SharedKey, signed).envelopes, signer.private
    try:
        envelope = envelopes[list(proposal.keys).index(site)]
        if isinstance(private, rsa.RSAPrivateKey):
            return private.decrypt(envelope, _OAEP)
        point = envelope[_KEY_BYTES:]
        sender = ec.EllipticCurvePublicKey.from_encoded_point(private.curve, point)
        return _padded(envelope[:_KEY_BYTES], private.exchange(ec.ECDH(), sender), point)
    except (IndexError, ValueError):
        raise ProtocolError("the sites' shared key cannot be read") from None


def _encrypted(key: bytes, public_key: bytes) -> bytes:
    public = serialization.load_der_public_key(public_key)
    if isinstance(public, rsa.RSAPublicKey):
        return public.encrypt(key, _OAEP)
    if not isinstance(public, ec.EllipticCurvePublicKey):
        raise ValueError
    sender = ec.generate_private_key(public.curve)
    point = sender.public_key().public_bytes(*_POINT)
    return _padded(key, sender.exchange(ec.ECDH(), public), point) + point


def _padded(key: bytes, secret: bytes, point: bytes) -> bytes:
    """Return a key under the one-time pad that an exchange gives. Twice gives the key back."""
    pad = HKDF(hashes.SHA256(), _KEY_BYTES, None, framed("envelope", point)).derive(secret)
    return bytes(one ^ other for one, other in zip(key, pad, strict=True))
