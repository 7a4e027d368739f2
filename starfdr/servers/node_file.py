"""The file by which `approve` and `withdraw` find a node's config and its audit log."""

import json
from pathlib import Path
from typing import NamedTuple, Self

from starfdr_common.base.errors import InputError, later_format
from starfdr_common.base.files import PRIVATE, write_file

FORMAT = 1
_NAME = "node.json"


class NodeFile(NamedTuple):
    """What a node with a config notes in its --out as it starts."""

    name: str
    config: Path
    audit: Path

    def store(self, out: Path) -> None:
        paths = {"config": str(self.config.absolute()), "audit": str(self.audit.absolute())}
        data = json.dumps({"format": FORMAT, "name": self.name, **paths}).encode() + b"\n"
        try:
            if not (out / _NAME).exists() or (out / _NAME).read_bytes() != data:
                write_file(out / _NAME, data, PRIVATE)
        except OSError as error:
            raise InputError(f"Cannot write in {out}: {error.strerror}. Check the disk.") from None

    @classmethod
    def load(cls, out: Path, name: str) -> Self:
        """Return the file of the node with this name, or raise InputError with the fix."""
        try:
            stored = json.loads((out / _NAME).read_bytes())
            is_later = stored["format"] > FORMAT
            found = cls(stored["name"], Path(stored["config"]), Path(stored["audit"]))
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"No node with a config has left its records in {out}, or you may not read them. "
                "Start the node with --config, and give this command the node's --out, as its user."
            ) from None
        if is_later:
            raise later_format(out / _NAME, stored["format"], FORMAT)
        if found.name != name:
            raise InputError(
                f"{out} is the folder of {found.name!r}, and --certs is that of {name!r}. Give "
                "both of one site."
            )
        return found
