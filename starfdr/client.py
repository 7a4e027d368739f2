"""A client of a running center."""

import weakref
from typing import Any, Self

from starfdr.centers.base import TlsOptions
from starfdr.centers.remote import RemoteCenter
from starfdr.keywords import ClientKeywords, Ids
from starfdr.outputs import warned
from starfdr.result import Result
from starfdr.runner import check_listed_at_sites
from starfdr.signatures import method_takes
from starfdr_center.run.options import DEFAULT_TIMEOUT, RunOptions
from starfdr_center.storage.history import RunEntry
from starfdr_center.transport.status import HEALTH_SECONDS, NodeStatus
from starfdr_common.base import loop
from starfdr_common.base.errors import InputError
from starfdr_common.identity.tls import joined_center
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import PathLike, seconds
from starfdr_node.reader import read_hypotheses


def connect(
    address: str | None = None, *, certs: PathLike | None = None, insecure: bool = False
) -> "Client":
    """Return a client of the center at HOST:PORT, or of the one that a joined folder remembers.

    It connects when it has to, and hangs up after 20 idle seconds, at the end of a `with` block, or
    when it is no longer referenced.
    """
    return Client(address, certs=certs, insecure=insecure)


class Client:
    def __init__(
        self, address: str | None = None, *, certs: PathLike | None = None, insecure: bool = False
    ) -> None:
        self._access = TlsOptions(certs=certs, insecure=insecure)
        where = joined_center(self._access.certs) if address is None else address
        if where is None:
            raise InputError(
                "Give the center's HOST:PORT, or as certs a folder that has joined it."
            )
        self._center = RemoteCenter(str(where), self._access)
        # On another thread, since garbage may be collected on the one that would hang up.
        weakref.finalize(self, loop.in_background, self._center.close).atexit = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._center.close()

    @method_takes(ClientKeywords)
    def run(self, **keywords: Any) -> Result:
        """Run a method on the center's nodes, as `starfdr.run` does on its own."""
        given = ClientKeywords(**keywords)
        given.check_paths([given.hypotheses, self._access.certs])
        agreed = read_hypotheses(given.hypotheses, ReadOptions())
        check_listed_at_sites(given.part(RunOptions), agreed)
        summary = self._center.run(given.part(RunOptions), given.on_round)
        return given.hand_over(Result.of(summary, agreed))

    def get_run(self, run_id: str, *, hypotheses: Ids | None = None) -> Result:
        """Return a past run. `hypotheses` names the discoveries among shared hypotheses."""
        agreed = read_hypotheses(hypotheses, ReadOptions())
        return Result.of(self._center.get_run(run_id), agreed)

    def runs(self, *, limit: int = 0) -> list[RunEntry]:
        """Return past runs, newest first."""
        return self._center.runs(limit)

    def resume(self, run_id: str, *, timeout: float = DEFAULT_TIMEOUT) -> Result:
        """Deliver a stored decision to the nodes that have not confirmed it."""
        return Result.of(self._center.resume(run_id, seconds(timeout)))

    def abandon(self, run_id: str) -> Result:
        """Give up on a decision that can never be delivered."""
        return Result.of(self._center.abandon(run_id))

    def status(self, *, timeout: float = HEALTH_SECONDS) -> list[NodeStatus]:
        """Return the center's nodes with their health.

        A wrong number of nodes is one more entry.
        """
        return warned(*self._center.status(seconds(timeout)))
