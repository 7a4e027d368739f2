"""Reaching a center: one value says where it is, and either kind offers the same operations."""

from dataclasses import dataclass

from starfdr.centers.base import Center, NodeListOptions, TlsOptions
from starfdr.centers.local import LocalCenter
from starfdr.centers.remote import RemoteCenter
from starfdr_common.base.errors import InputError
from starfdr_common.identity.tls import Identity, joined_center, site_identity
from starfdr_common.options import Option, Plain, checks, panels

__all__ = ["Center", "CenterOptions", "NodeListOptions", "TlsOptions"]


@dataclass(kw_only=True)
class CenterOptions(NodeListOptions):
    """A running center, or else the nodes and the history of a center in this process."""

    panel = panels.NETWORK
    center: Plain[str | None] = Option(
        None, checks.text_or_none, "Ask this center. A joined folder remembers it.", "HOST:PORT"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        is_open = self.center is None and not (self.node or self.state)
        if is_open and (remembered := joined_center(self.certs)):
            vars(self)["center"] = str(remembered)

    def site(self) -> Identity | None:
        """Return who calls a running center, if that is a site."""
        return site_identity(self.certs) if self.center else None

    def open(self, site: Identity | None = None) -> Center:
        """Return the center. A running center is called as an analyst, or else as this `site`."""
        self.check_one_center()
        if self.center is None:
            return LocalCenter(self.part(NodeListOptions))
        return RemoteCenter(self.center, self.part(TlsOptions), site)

    def check_one_center(self, *, has_files: bool = False) -> None:
        if self.center is not None and (has_files or self.node or self.state):
            raise InputError(
                "A center uses its own nodes and history. Drop --center and a joined --certs, or "
                "else any files, --node and --state."
            )
