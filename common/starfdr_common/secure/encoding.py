"""The bytes that are hashed, signed, or derived from."""

from cryptography.hazmat.primitives import hashes

_LABEL = "starfdr secure sums 1"


def framed(purpose: str, *parts: bytes | str | int) -> bytes:
    """The label, the purpose and the parts, each after its length in four bytes.

    So no two lists of parts give the same bytes. A number is written in decimal.
    """
    listed = (_LABEL, purpose, *parts)
    encoded = (part if isinstance(part, bytes) else str(part).encode() for part in listed)
    return b"".join(len(data).to_bytes(4) + data for data in encoded)


def sha256(data: bytes) -> bytes:
    digest = hashes.Hash(hashes.SHA256())
    digest.update(data)
    return digest.finalize()
