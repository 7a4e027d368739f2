"""A center's one port: its services, who may call them, and the connections that it keeps."""

import asyncio
import threading
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import grpc

from starfdr_center.service.server import CenterService
from starfdr_common.base import limits, loop
from starfdr_common.base.address import Address
from starfdr_common.base.errors import StarfdrError
from starfdr_common.identity.parties import Role
from starfdr_common.net.gate import Gate
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.net.server import STOP_SECONDS, listening_socket, start_server
from starfdr_common.protocol.release import check_release
from starfdr_common.v1 import center_pb2, center_pb2_grpc, hub_pb2

_CENTER = center_pb2.DESCRIPTOR.services_by_name["CenterService"].full_name
_DIAL = hub_pb2.DESCRIPTOR.services_by_name["DialService"].full_name

_FOR_SITES_TOO = ("GetRelease", "ListNodes", "ListStudies")
_FOR_SITES_ONLY = ("GetProposal", "Approve", "Withdraw")
_POLL_SECONDS = 0.2
_POLLS_BETWEEN_SWEEPS = 300  # For certificates that run out while nothing else changes.
_PARTING_SECONDS = 1.0  # For the reason to arrive before the connection is cut.


class ExtraService(NamedTuple):
    """A further service, with the roles that may call each of its methods."""

    name: str
    register: Callable[[grpc.aio.Server], None]
    callers: Mapping[str, Collection[Role]]


class _UnknownCalls(grpc.GenericRpcHandler):
    """A handler that refuses any call that CenterService lacks, as an older client's."""

    def service(self, details: grpc.HandlerCallDetails) -> Any:
        service, _, name = details.method[1:].partition("/")
        if service != _CENTER or hasattr(CenterService, name):
            return None
        return grpc.unary_unary_rpc_method_handler(self._refuse)

    async def _refuse(self, request: bytes, context: Context) -> None:
        async with reporting_errors(context):
            check_release("", they="this client", we="the center")


class Port:
    """A center's port, which also disconnects callers who are revoked or whose certificates end.

    `version` returns a value that changes whenever the table of members does.
    """

    def __init__(
        self,
        center: CenterService,
        extras: Collection[ExtraService] = (),
        version: Callable[[], object] = int,
    ) -> None:
        self._center, self._directory, self._version = center, center.directory, version
        self._listener = center.directory.switchboard.listener
        self._may_dial = center.directory.sources.may_dial
        self._extras = list(extras)
        if self._may_dial:
            self._extras.append(ExtraService(_DIAL, self._register_lines, {"Attend": ["node"]}))
        paths = {
            f"/{e.name}/{rpc}": roles for e in self._extras for rpc, roles in e.callers.items()
        }
        paths |= {f"/{_CENTER}/{rpc}": ["client", "node"] for rpc in _FOR_SITES_TOO}
        paths |= {f"/{_CENTER}/{rpc}": ["node"] for rpc in _FOR_SITES_ONLY}
        on_caller = self._listener.note_caller if self._may_dial else None
        self._gate = Gate("client", paths, self._directory.admit, on_caller)
        self._closed = threading.Event()
        self._server: grpc.aio.Server

    def _register_lines(self, server: grpc.aio.Server) -> None:
        attend: Any = grpc.stream_stream_rpc_method_handler(self._directory.switchboard.attend)
        handlers = grpc.method_handlers_generic_handler(_DIAL, {"Attend": attend})
        server.add_generic_rpc_handlers([handlers])

    def _register(self, server: grpc.aio.Server) -> None:
        center_pb2_grpc.add_CenterServiceServicer_to_server(self._center, server)
        server.add_generic_rpc_handlers([_UnknownCalls()])
        for extra in self._extras:
            extra.register(server)

    async def open(self, listen: Address) -> Address:
        """Start serving, and return the address with the port that was really bound."""
        names, identity = [_CENTER, *(e.name for e in self._extras)], self._directory.identity
        if self._may_dial:
            # gRPC would end a line with an oversized message and not say why, so we check that.
            grpc_options = {"grpc.max_receive_message_length": 2 * limits.MESSAGE_BYTES}
            self._server, inner = await start_server(
                names, self._register, Address("127.0.0.1", 0), identity, self._gate, grpc_options
            )
            try:
                listening, bound = listening_socket(listen)
            except StarfdrError:
                await self._server.stop(None)
                raise
            await self._listener.open(listening, inner)
        else:
            self._server, bound = await start_server(
                names, self._register, listen, identity, self._gate
            )
        self._center.start()
        if identity:
            loop.in_background(self._watch_members)
        return bound

    async def close(self) -> None:
        self._closed.set()
        self._center.stop()
        self._listener.stop_accepting()
        self._directory.switchboard.end_lines()
        await self._server.stop(STOP_SECONDS)
        await asyncio.gather(self._listener.close(), self._directory.pool.close())

    def _watch_members(self) -> None:
        """Poll for changes of membership until the port closes, and act on each."""
        seen, polls = None, 0
        while not self._closed.wait(_POLL_SECONDS):
            polls += 1
            with suppress(StarfdrError):  # Each call reports a table that cannot be read.
                if (version := self._version()) != seen or polls % _POLLS_BETWEEN_SWEEPS == 0:
                    loop.wait(self._disconnect_refused())
                    seen = version

    async def _disconnect_refused(self) -> None:
        """End the calls and connections of every party that the gate would now refuse."""
        self._gate.cancel_refused_calls()
        for connection in self._listener.connections.values():
            if self._gate.refusal_for(connection.caller):
                asyncio.get_running_loop().call_later(_PARTING_SECONDS, connection.end.abort)
        await self._directory.pool.drop(lambda _, kept: bool(self._gate.refusal_for(kept.peer)))
