"""The check that two of starfdr's own parties are of one release."""

import re

from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from starfdr_common import __version__
from starfdr_common.base.errors import ReleaseError

RELEASE = __version__.rpartition(".")[0]


def _numbers(release: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", release)[:2]]


def check_release(theirs: str, *, they: str, we: str) -> None:
    """Raise an error that names the party to upgrade, unless both have the same release.

    `they` and `we` name the parties, as in "the center". Releases up to 0.3 state none.
    """
    if theirs == RELEASE:
        return
    numbers = _numbers(theirs)
    stated = ".".join(map(str, numbers)) or "0.3 or earlier"
    older = they if numbers < _numbers(RELEASE) else we
    raise ReleaseError(
        f"starfdr is {stated} at {they}, and {RELEASE} at {we}. Upgrade it at {older}."
    )


def has_unknown_fields(message: Message) -> bool:
    """Test whether a message was made from another release's proto files."""
    return len(UnknownFieldSet(message)) > 0
