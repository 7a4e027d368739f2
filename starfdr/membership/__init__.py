"""A center that keeps its own authority: inviting, joining, renewing and revoking."""

from pathlib import Path

from starfdr_common.files import default_state


def hub_folder(state: Path | None) -> Path:
    return state or default_state() / "hub"
