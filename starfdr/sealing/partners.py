"""The code by which the operators of two sites check a key, without the center."""

import base64
import hashlib
import re

from starfdr_common.base.errors import IdentityError
from starfdr_common.secure.cohort import framed

_CODE_BYTES = 10  # A center would need 2^80 tries to make up a key with a given site's code.
_MISREAD = str.maketrans("018", "OIB")  # The code has no such digits.


def code_of(site: str, public_key: bytes) -> str:
    """Return a site's code: sixteen letters and digits that stand for its name and its key."""
    digest = hashlib.sha256(framed("code", site, public_key)).digest()[:_CODE_BYTES]
    return "-".join(re.findall("....", base64.b32encode(digest).decode()))


def check_code(site: str, public_key: bytes, typed: str) -> None:
    """Raise IdentityError unless the whole code was typed, in any case and with any spacing."""
    letters = re.sub(r"[\W_]", "", typed.rpartition("=")[2].upper()).translate(_MISREAD)
    if letters != code_of(site, public_key).replace("-", ""):
        raise IdentityError(
            f"That is not the code of the key that the center gives for {site!r}, so nothing was "
            "approved. Check all 16 characters with its operator. If they are right, the center "
            "has made that site up: tell the other sites."
        )
