"""The calls of CenterService that propose, approve and list sealed studies."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING

from starfdr_center.run.options import DEFAULT_TIMEOUT, dataset_name
from starfdr_center.storage.history import History
from starfdr_center.studies.options import ProposalOptions
from starfdr_center.studies.status import Study, standing_of, status_of
from starfdr_center.transport.directory import Directory
from starfdr_center.transport.link import Link
from starfdr_center.transport.status import StatusCache
from starfdr_common.base import limits, loop
from starfdr_common.base.errors import InputError, PolicyError
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.net.gate import certified_caller
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.protocol.messages import parse
from starfdr_common.results.notices import Notice
from starfdr_common.v1 import center_pb2 as pb
from starfdr_common.v1.study_pb2 import StudyFile, Submission

if TYPE_CHECKING:
    from starfdr_center.studies.desk import Desk

SEALING_SECONDS = 600.0  # For the nodes to align millions of ids and draw their noise.


def analyst_of(context: Context) -> Analyst:
    """Return the caller as an analyst, who is unnamed unless they have a certificate."""
    caller = certified_caller(context)
    return Analyst(caller.party.name, caller.key) if caller else UNNAMED


def _site_of(context: Context) -> str:
    if (caller := certified_caller(context)) is None or caller.party.role != "node":
        raise PolicyError("Only a site may call this. Give --certs the site's own folder.")
    return caller.party.name


def _sealed_sites(stored: StudyFile | None) -> tuple[str, ...]:
    return status_of(standing).sites if (standing := standing_of(stored)) else ()


class StudyCalls:
    """A part of CenterService, which sets the three attributes."""

    directory: Directory
    _history: History
    _statuses: StatusCache

    @cached_property
    def _desk(self) -> Desk:
        from starfdr_center.studies.desk import Desk  # It imports cryptography.

        def links(sites: Sequence[str], timeout: float) -> list[Link]:
            return self.directory.for_run(None, sites, min(timeout, DEFAULT_TIMEOUT))[0]

        return Desk(self._history, links)

    @contextmanager
    def _minding_study(
        self, dataset: str | None, timeout: float
    ) -> Iterator[tuple[tuple[str, ...], list[Notice]]]:
        """Seal a run's study if it is approved, and yield the sites that have sealed the dataset.

        With them comes any warning that a study is only proposed. If the sites then refuse the run,
        the error says whom that study waits for.
        """
        stored = self._history.studies.get(dataset) if dataset else None
        if stored is None or not (study := status_of(stored)).waiting:
            if stored and not stored.is_sealed:
                self._desk.seal(stored, timeout)
            yield _sealed_sites(stored), []
            return
        try:
            yield _sealed_sites(stored), [Notice("other-proposal", list(study.waiting))]
        except PolicyError as refusal:
            raise PolicyError(
                f"The sealed study of {dataset!r} {study.state}. A site approves it with `starfdr "
                f"approve`.\n{refusal}",
                code=refusal.reason,
            ) from None

    async def _changed_study(self, desk_work: Callable[[Desk], Study]) -> pb.Study:
        desk = self._desk  # On the event loop, so that there is only ever one.
        study = await loop.offload(lambda: desk_work(desk))
        self._statuses.forget()
        return pb.Study(**asdict(study))

    async def Propose(self, request: pb.ProposeRequest, context: Context) -> pb.Study:
        async with reporting_errors(context):
            asked = (
                dataset_name(request.dataset, "A dataset"),
                ProposalOptions.from_json(request.options),
            )
            analyst = analyst_of(context)
            return await self._changed_study(
                lambda desk: desk.propose(*asked, analyst, DEFAULT_TIMEOUT)
            )

    async def ListStudies(
        self, request: pb.ListStudiesRequest, context: Context
    ) -> pb.ListStudiesResponse:
        async with reporting_errors(context):
            studies = map(status_of, await loop.offload(self._history.studies.all))
            caller = certified_caller(context)
            site = caller.party.name if caller and caller.party.role == "node" else None
            return pb.ListStudiesResponse(
                studies=[
                    pb.Study(**asdict(study))
                    for study in sorted(studies, key=lambda study: study.dataset)
                    if site in (None, *study.sites)
                ]
            )

    async def GetProposal(
        self, request: pb.GetProposalRequest, context: Context
    ) -> pb.GetProposalResponse:
        async with reporting_errors(context):
            desk, site = self._desk, _site_of(context)
            study, lists = await loop.offload(
                lambda: desk.for_approval(request.dataset, site, request.shared_key)
            )
            return pb.GetProposalResponse(study=study.SerializeToString(), lists=lists)

    async def Approve(self, pieces: AsyncIterator[pb.ApproveRequest], context: Context) -> pb.Study:
        async with reporting_errors(context):
            site, data = _site_of(context), bytearray()
            async for request in pieces:
                data += request.piece
                if len(data) > limits.LIST_BYTES:
                    raise InputError(f"A list of ids may take {limits.LIST_BYTES:,} bytes at most.")
            submission = parse(Submission, bytes(data))
            return await self._changed_study(
                lambda desk: desk.approve(site, submission, SEALING_SECONDS)
            )

    async def Withdraw(self, request: pb.WithdrawRequest, context: Context) -> pb.Study:
        async with reporting_errors(context):
            site = _site_of(context)
            return await self._changed_study(lambda desk: desk.withdraw(request.dataset, site))
