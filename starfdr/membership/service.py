"""MemberService, at the center. The gate has checked each caller against the table of members."""

from functools import partial

from starfdr.membership.hub import Hub
from starfdr_center.service.port import ExtraService
from starfdr_common.base import loop
from starfdr_common.base.errors import StarfdrError
from starfdr_common.base.text import log
from starfdr_common.identity.parties import credential_in
from starfdr_common.net.gate import certificate_of
from starfdr_common.net.rpc import Context, reporting
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1 import hub_pb2_grpc


class _Servicer(hub_pb2_grpc.MemberServiceServicer):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    async def Join(self, request: pb.JoinRequest, context: Context) -> pb.JoinResponse:
        async with reporting(context):
            invitation = credential_in(certificate_of(context))
            try:
                issued = await loop.aside(partial(self._hub.admit, invitation, request.request))
            except StarfdrError as error:
                log.warning("Refused to let %r join: %s", invitation.party.name, error)
                raise
            member = credential_in(issued)
            log.info("%r has joined, with the key %s.", member.party.name, member.key)
            return pb.JoinResponse(certificate=issued)

    async def Renew(self, request: pb.RenewRequest, context: Context) -> pb.RenewResponse:
        async with reporting(context):
            issued = await loop.aside(partial(self._hub.renew, certificate_of(context)))
            log.info("Renewed the certificate of %r.", credential_in(issued).party.name)
            return pb.RenewResponse(certificate=issued)


def member_service(hub: Hub) -> ExtraService:
    return ExtraService(
        pb.DESCRIPTOR.services_by_name["MemberService"].full_name,
        partial(hub_pb2_grpc.add_MemberServiceServicer_to_server, _Servicer(hub)),
        {"Join": ["invite"], "Renew": ["node", "client"]},
    )
