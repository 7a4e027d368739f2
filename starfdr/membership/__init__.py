"""Membership of a hub: inviting, joining, renewing and revoking.

A hub is a center that holds its own certificate authority, and admits members by token.
"""

from pathlib import Path

from starfdr_common.base.files import default_state
from starfdr_common.identity.parties import CENTER
from starfdr_common.identity.tls import CERT_FILE, folder_name


def hub_folder(state: Path | None) -> Path:
    """Return the folder that --state names, or the default one for a hub."""
    return state or default_state() / "hub"


def has_certificate(folder: Path) -> bool:
    """Test whether the folder holds the center's certificate, which `starfdr init` writes last."""
    return (folder / folder_name(CENTER) / CERT_FILE).exists()


def hint_at_lost_members(folder: Path) -> str:
    """Return advice to add to an error about a folder that has no table of members, or "".

    A folder with a center's certificate may have lost its table, since nothing else marks a hub.
    """
    hint = " If this was a center with members, restore its members.sqlite from a backup instead."
    return hint if has_certificate(folder) else ""
