"""An invitation as one word that survives a mail."""

import base64
import sys
import zlib
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from google.protobuf.message import DecodeError

from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.v1 import hub_pb2 as pb

FORMAT = 1

_START = "starfdr"
_PREFIX = f"{_START}{FORMAT}."
_MOST_BYTES = 1 << 16


class Token(NamedTuple):
    center: Address
    authority: x509.Certificate
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def text(self) -> str:
        message = pb.Invitation(
            center=str(self.center),
            authority=self.authority.public_bytes(Encoding.DER),
            certificate=self.certificate.public_bytes(Encoding.DER),
            key=self.key.private_numbers().private_value.to_bytes(32),
        )
        packed = zlib.compress(message.SerializeToString(), 9)
        return _PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def read_token(given: str) -> Token:
    """From the token itself, the path of a file that holds it, or - for standard input."""
    text = _word(given)
    if not (text.startswith(_START) and len(text) > 255):  # No file's name is that long.
        text = _word(_content(given, is_like_a_token=text.startswith(_PREFIX)))
    if not text.startswith(_PREFIX):
        if text.removeprefix(_START).partition(".")[0].isdecimal() and text.startswith(_START):
            raise InputError("This token is from a later starfdr. Upgrade starfdr here.")
        raise _no_token()
    try:
        unpacker = zlib.decompressobj()  # Its checksum covers the whole token.
        packed = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
        message = pb.Invitation.FromString(unpacker.decompress(packed, _MOST_BYTES))
        if not unpacker.eof:
            raise _damaged()
        return Token(
            Address.parse(message.center),
            x509.load_der_x509_certificate(message.authority),
            x509.load_der_x509_certificate(message.certificate),
            ec.derive_private_key(int.from_bytes(message.key), ec.SECP256R1()),
        )
    except (ValueError, zlib.error, DecodeError):
        raise _damaged() from None


def _word(text: str) -> str:
    """Without the line breaks and quotation marks that a mail adds."""
    return "".join(c for c in text if not c.isspace() and c not in ">\"'`\ufeff")


def _content(given: str, *, is_like_a_token: bool) -> str:
    try:
        if given == "-":
            data = sys.stdin.buffer.read(_MOST_BYTES) if sys.stdin else b""
        else:
            with Path(given).expanduser().open("rb") as stream:
                data = stream.read(_MOST_BYTES)
    except (OSError, ValueError, RuntimeError) as error:
        if is_like_a_token:
            raise _damaged() from None
        if len(given) > 255:  # It may be most of a secret, so it is not shown.
            raise _no_token() from None
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {given}: {cause}. Give the token, or its file.") from None
    # Windows PowerShell's > writes UTF-16.
    return data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8", errors="replace")


def _no_token() -> InputError:
    return InputError(
        f"This is no token, or its start is cut off: one begins with {_PREFIX!r}. Copy all that "
        "`starfdr invite` printed."
    )


def _damaged() -> InputError:
    return InputError(
        "This token is cut short or damaged: a whole one has about 1,000 characters. Copy it "
        "again, or have it sent as a file."
    )
