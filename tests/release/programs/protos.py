"""Describes the wire contract, from the generated code."""

from google.protobuf import descriptor_pb2

from starfdr_common.v1 import center_pb2, hub_pb2, node_pb2


def numbered(kind, path):
    """Each field or value by its number, with what must not change about it."""
    is_enum = isinstance(kind, descriptor_pb2.EnumDescriptorProto)
    for gap in kind.reserved_range:
        for number in range(gap.start, gap.end + is_enum):
            yield f"{path} {number}", "reserved"
    if is_enum:
        yield from ((f"{path} {value.number}", value.name) for value in kind.value)
        return
    for field in kind.field:
        yield f"{path} {field.number}", [field.name, field.type, field.type_name, field.label]
    for inner in (*kind.nested_type, *kind.enum_type):
        yield from numbered(inner, f"{path}.{inner.name}")


def main():
    found = {}
    for module in (node_pb2, center_pb2, hub_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for kind in (*file.message_type, *file.enum_type):
            found.update(numbered(kind, kind.name))
        for service in file.service:
            found.update({f"{service.name} {rpc.name}": str(rpc) for rpc in service.method})
    return found
