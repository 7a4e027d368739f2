"""Parsing and checking a request, before any dataset or run is looked at."""

from typing import Any

from starfdr_common.base import errors
from starfdr_common.kinds.registry import FORMS
from starfdr_common.protocol.messages import ASKING, NODE_SERVICE, check_protocol, parse
from starfdr_common.protocol.question import Question
from starfdr_common.protocol.release import check_release, has_unknown_fields
from starfdr_common.v1 import node_pb2 as pb


def parse_request(rpc: str, data: bytes) -> Any:
    """Return the request of this call of NodeService. Raise ProtocolError if it is none."""
    return parse(getattr(pb, NODE_SERVICE.methods_by_name[rpc].input_type.name), data)


def malformed(error: errors.ProtocolError) -> errors.InputError:
    """Return the error that the sender of a bad message gets."""
    return errors.InputError(f"it refused a malformed request: {error}.")


def check_caller(request: pb.DescribeRequest | pb.OpenRequest) -> None:
    """Refuse a caller of another protocol or release.

    A program with bare stubs states no release, and sends only the fields of node.proto.
    """
    check_protocol(request.protocol)
    if request.release or has_unknown_fields(request):
        check_release(request.release, they="the center", we="this node")


def form_of(rpc: str, request: Any) -> type[Question[Any]] | None:
    """Return the form of the question that a call asks, or None if it asks none."""
    form = FORMS.get(request.form if rpc in ASKING else rpc)
    if rpc in ASKING and not (form and form.rpc == rpc):
        raise errors.ProtocolError(f"{rpc} has no form {request.form[:40]!r}")
    return form


def parameters_of(form: type[Question[Any]], request: Any) -> Any:
    """Return a question's parameters without its run, by whose bytes a repeat is known.

    An unknown field is refused, since it could make one form's bytes pass for another's.
    """
    data = request.parameters if form.rpc in ASKING else request.SerializeToString()
    parameters = parse(form.parameters_type, data)
    if has_unknown_fields(parameters):
        raise errors.ProtocolError(f"{form.form} has an unknown field")
    if form.rpc not in ASKING:
        parameters.run = 0
    return parameters
