"""Small JSON files with a checksum, for what must never be used once it is damaged."""

import json
import zlib
from typing import Any


def _crc32(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def dumps(record: dict[str, Any]) -> bytes:
    return json.dumps(record | {"crc32": _crc32(record)}).encode() + b"\n"


def loads(data: bytes) -> dict[str, Any]:
    """The inverse of `dumps`. Raises ValueError for anything else."""
    record = json.loads(data)
    if not isinstance(record, dict) or record.pop("crc32", None) != _crc32(record):
        raise ValueError("its checksum does not match")
    return record
