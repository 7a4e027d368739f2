"""Reaching a center: one value says where it is, and either kind offers the same operations."""

from dataclasses import dataclass

from starfdr.centers.base import Access, Center, ToNodes
from starfdr.centers.local import LocalCenter
from starfdr.centers.remote import RemoteCenter
from starfdr_common import checks
from starfdr_common.errors import InputError
from starfdr_common.options import Option, Panel, Plain

__all__ = ["Access", "Center", "Reach", "ToNodes"]


@dataclass(kw_only=True)
class Reach(ToNodes):
    """A running center, or else the nodes and the history of a center in this process."""

    center: Plain[str | None] = Option(
        None, checks.text_or_none, "Go through this running center.", "HOST:PORT", Panel.NETWORK
    )

    def open(self) -> Center:
        self.check_one_center()
        if self.center is None:
            return LocalCenter(self.part(ToNodes))
        return RemoteCenter(self.center, self.part(Access))

    def check_one_center(self, *, has_files: bool = False) -> None:
        if self.center is not None and (has_files or self.node or self.state):
            raise InputError(
                "A center uses its own nodes and history. Drop --center, or else any files, "
                "--node and --state."
            )
