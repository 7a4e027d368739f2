"""The fields that associations add to a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from starfdr_common.results.details import Details, SiteRows


@dataclass(frozen=True, kw_only=True)
class SiteSubjects(SiteRows):
    """One site's subjects, the `features` that it gives, and how many more it has `withheld`."""

    features: int
    withheld: int


@dataclass(frozen=True, kw_only=True)
class AssociationsDetails(Details):
    """The model in the names of its columns, and each site's subjects unless the study is sealed.

    Of an outcome with two values, the `event` counts as 1 and the `reference` as 0. `untested`
    counts the features that have no test.
    """

    records: ClassVar[Mapping[str, type]] = {"site_rows": SiteSubjects}

    outcome: str | None = None
    event: str | None = None
    reference: str | None = None
    time: str | None = None
    adjusted_for: str | None = None
    untested: int | None = None
    site_rows: list[SiteSubjects] | None = None


DETAILS = AssociationsDetails
