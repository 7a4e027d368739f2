"""Small JSON records with a checksum, for data that must not be used if it is damaged."""

import json
import zlib
from typing import Any


def _crc32(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def dumps(record: dict[str, Any]) -> bytes:
    """Return the record as one line of JSON, with its CRC-32 under the key `crc32`."""
    return json.dumps(record | {"crc32": _crc32(record)}).encode() + b"\n"


def loads(data: bytes) -> dict[str, Any]:
    """Return the record that `dumps` wrote, or raise ValueError if it is damaged."""
    record = json.loads(data)
    if not isinstance(record, dict) or record.pop("crc32", None) != _crc32(record):
        raise ValueError("its checksum does not match")
    return record
