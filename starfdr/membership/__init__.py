"""A center that keeps its own authority: inviting, joining, renewing and revoking."""

from pathlib import Path

from starfdr_common.base.files import default_state
from starfdr_common.identity.parties import CENTER
from starfdr_common.identity.tls import CERT_FILE, folder_name


def hub_folder(state: Path | None) -> Path:
    return state or default_state() / "hub"


def has_certificate(folder: Path) -> bool:
    """The center's own, which `starfdr init` makes last."""
    return (folder / folder_name(CENTER) / CERT_FILE).exists()


def hint_at_lost_members(folder: Path) -> str:
    """For a folder without a table of members. It may have had one, and bear no mark of that."""
    hint = " If this was a center with members, restore its members.sqlite from a backup instead."
    return hint if has_certificate(folder) else ""
