"""The fields that a kind of data adds to a result. Each kind's `details` has a subclass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cache
from typing import Any, ClassVar, Protocol, Self, TypeVar

from starfdr_common.data.kind import DataKind
from starfdr_common.kinds import registry

Record = TypeVar("Record")


def record_of(record: type[Record], stored: Mapping[str, Any]) -> Record:
    """Make a dataclass from its JSON, without any keys that it does not know."""
    names = [one.name for one in fields(record) if one.init]  # type: ignore[arg-type]
    return record(**{name: stored[name] for name in names if name in stored})


class _Detailed(Protocol):
    @property
    def details(self) -> Details: ...


@dataclass(frozen=True, kw_only=True)
class Details:
    """A kind's own fields, which are also keys of the JSON and attributes of a `Result`.

    Each holds what JSON can, or a list of the dataclass that `records` gives for its name. Its
    default is what the results of the other kinds show for it.
    """

    records: ClassVar[Mapping[str, type]] = {}

    @classmethod
    def of(cls, result: _Detailed) -> Self:
        """Return the details of a result that is known to be of this kind."""
        assert isinstance(result.details, cls)
        return result.details

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Take its fields from a result's JSON."""
        lists: dict[str, Any] = {
            name: [record_of(record, entry) for entry in stored[name]]
            for name, record in cls.records.items()
            if stored.get(name)
        }
        return record_of(cls, {**stored, **lists})


@dataclass(frozen=True, kw_only=True)
class SiteRows:
    """How many of one site's rows a run used. `left_out` counts the others by cause."""

    name: str
    rows: int
    used: int
    left_out: dict[str, int]


def details_type(kind: DataKind) -> type[Details]:
    declared: type[Details] = registry.part_of(kind, "details").DETAILS
    return declared


@cache
def default_details() -> dict[str, Any]:
    """Return the fields of all kinds, as they are where they do not apply."""
    each = (asdict(part.DETAILS()) for part in registry.parts("details"))
    return {name: default for defaults in each for name, default in defaults.items()}
