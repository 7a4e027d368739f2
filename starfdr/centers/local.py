"""A center in this process, with its history in a folder."""

from dataclasses import replace
from pathlib import Path

from starfdr.centers.base import Center, NodeListOptions, OnRound, TlsOptions
from starfdr.local_nodes import open_files
from starfdr.upgrade.history import history_to_read, history_to_write
from starfdr_center.run import delivery, runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.storage.history import History, RunEntry
from starfdr_center.transport.grpc_link import GrpcLink
from starfdr_center.transport.link import Link
from starfdr_center.transport.status import Health, check_health, expiring
from starfdr_common.base.address import Route
from starfdr_common.base.files import default_state
from starfdr_common.identity.tls import Identity, load_identity
from starfdr_common.results.summary import Summary


def history_folder(where: NodeListOptions) -> Path:
    return where.state or default_state()


class LocalCenter(Center):
    def __init__(self, where: NodeListOptions) -> None:
        self._where, self._folder = where, history_folder(where)
        self._flags = NodeListOptions(state=where.state).words() + where.part(TlsOptions).words()

    def run(self, options: RunOptions, on_round: OnRound = None) -> Summary:
        return self.run_with(Roster(()), RunRequest(options, on_round))

    def run_with(self, hosted: Roster, request: RunRequest) -> Summary:
        """Carry out a run.

        `hosted` adds nodes in this process, which serve this run only and need no history.
        """
        listed = replace(hosted, links=[*hosted.links, *_links(self._where)[0]])
        is_stored = self._where.node or self._where.state
        history = history_to_write(self._folder) if is_stored else None
        with runner.recorded(history, request):
            summary = runner.execute(listed, request, history)
        return summary.reached_by(self._flags)

    def get_run(self, run_id: str) -> Summary:
        with history_to_read(self._folder) as history:
            return history.get(run_id).reached_by(self._flags)

    def resume(self, run_id: str, timeout: float) -> Summary:
        """Deliver a stored decision.

        Nodes are sought where they were, unless new addresses were given.
        """
        history = history_to_write(self._folder, create=False)
        addresses = self._where.node or [
            f"{waiting.name}={waiting.address}"
            for waiting in history.get(run_id).nodes
            if not waiting.delivered and Route.of(waiting.address) is Route.LISTENS
        ]
        links, _ = _links(replace(self._where, node=addresses))
        return delivery.resume(history, run_id, links, timeout).reached_by(self._flags)

    def abandon(self, run_id: str) -> Summary:
        return delivery.abandon(history_to_write(self._folder, create=False), run_id)

    def status(self, timeout: float) -> Health:
        links, identity = _links(self._where)
        statuses = check_health(links, timeout)
        return Health(statuses, expiring(links) + (identity.warnings() if identity else []))

    def _entries(self, limit: int) -> list[RunEntry]:
        if self._where.state is None and not History.was_made_in(self._folder):
            return []
        with history_to_read(self._folder) as history:
            return history.entries(limit)


def _links(where: NodeListOptions) -> tuple[list[Link], Identity | None]:
    endpoints, identity = where.endpoints(), load_identity(where.certs, "center")
    if endpoints:
        open_files.reserve(len(endpoints), open_files.FOR_A_REMOTE_NODE)
    return [GrpcLink(endpoint, identity) for endpoint in endpoints], identity
