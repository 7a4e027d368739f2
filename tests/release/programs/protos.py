"""Describes the wire contract, from the generated code."""

from google.protobuf import descriptor_pb2, json_format

from starfdr_common.v1 import center_pb2, node_pb2


def by_name(value):
    """Lists become dictionaries, so that their entries may move and be added to."""
    if isinstance(value, list):
        return {entry["name"]: by_name(entry) for entry in value}
    if not isinstance(value, dict):
        return value
    for field in value.get("field", ()):
        at = field.pop("oneofIndex", None)
        field["oneof"] = None if at is None else value["oneofDecl"][at]["name"]
    ignored = {"dependency", "jsonName", "reservedRange", "reservedName"}
    return {key: by_name(entry) for key, entry in value.items() if key not in ignored}


def main():
    found = {}
    for module in (node_pb2, center_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for method in (method for service in file.service for method in service.method):
            # Set, so that false is listed too.
            method.client_streaming = method.client_streaming
            method.server_streaming = method.server_streaming
        found[file.name] = by_name(json_format.MessageToDict(file))
    return found
