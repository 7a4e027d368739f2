"""Invitation tokens, encoded as a single word that survives being sent by email."""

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
_MAX_BYTES = 1 << 16


class Token(NamedTuple):
    """An invitation: the center's address and authority, and a temporary certificate and key."""

    center: Address
    authority: x509.Certificate
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def text(self) -> str:
        """Return the token as one word: a versioned prefix, then compressed protobuf in base64."""
        message = pb.Invitation(
            center=str(self.center),
            authority=self.authority.public_bytes(Encoding.DER),
            certificate=self.certificate.public_bytes(Encoding.DER),
            key=self.key.private_numbers().private_value.to_bytes(32),
        )
        packed = zlib.compress(message.SerializeToString(), 9)
        return _PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def read_token(argument: str) -> Token:
    """Parse a token, given as itself, as the path of its file, or as - for standard input."""
    text = _strip_mail_quoting(argument)
    if not (text.startswith(_START) and len(text) > 255):  # No file's name is that long.
        text = _strip_mail_quoting(_read_file(argument, is_like_a_token=text.startswith(_PREFIX)))
    if not text.startswith(_PREFIX):
        if text.removeprefix(_START).partition(".")[0].isdecimal() and text.startswith(_START):
            raise InputError("This token is from a later starfdr. Upgrade starfdr here.")
        raise _not_a_token_error()
    try:
        unpacker = zlib.decompressobj()  # Its checksum covers the whole token.
        packed = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
        message = pb.Invitation.FromString(unpacker.decompress(packed, _MAX_BYTES))
        if not unpacker.eof:
            raise _damaged_token_error()
        return Token(
            Address.parse(message.center),
            x509.load_der_x509_certificate(message.authority),
            x509.load_der_x509_certificate(message.certificate),
            ec.derive_private_key(int.from_bytes(message.key), ec.SECP256R1()),
        )
    except (ValueError, zlib.error, DecodeError):
        raise _damaged_token_error() from None


def _strip_mail_quoting(text: str) -> str:
    """Remove the whitespace, quotation marks and byte-order mark that a mail or an editor adds."""
    return "".join(c for c in text if not c.isspace() and c not in ">\"'`\ufeff")


def _read_file(argument: str, *, is_like_a_token: bool) -> str:
    """Return the text of a token's file, or of standard input for -."""
    try:
        if argument == "-":
            data = sys.stdin.buffer.read(_MAX_BYTES) if sys.stdin else b""
        else:
            with Path(argument).expanduser().open("rb") as stream:
                data = stream.read(_MAX_BYTES)
    except (OSError, ValueError, RuntimeError) as error:
        if is_like_a_token:
            raise _damaged_token_error() from None
        if len(argument) > 255:  # It may be most of a secret, so it is not shown.
            raise _not_a_token_error() from None
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {argument}: {cause}. Give the token, or its file.") from None
    # Windows PowerShell's > writes UTF-16.
    return data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8", errors="replace")


def _not_a_token_error() -> InputError:
    return InputError(
        f"This is no token, or its start is cut off: one begins with {_PREFIX!r}. Copy all that "
        "`starfdr invite` printed."
    )


def _damaged_token_error() -> InputError:
    return InputError(
        "This token is cut short or damaged: a whole one has about 1,000 characters. Copy it "
        "again, or have it sent as a file."
    )
