"""What a kind of data gets to compare the approvals of a sealed study, and what it gives back."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from starfdr_common.base.arrays import Bools
from starfdr_common.results.notices import Notice
from starfdr_common.v1.study_pb2 import SiteFacts


class Approvals(NamedTuple):
    """The `facts` of the sites that have approved so far, and some of their `lists` of ids.

    The proposal has so many `sites`, and these `options` for its sum.
    """

    facts: Mapping[str, SiteFacts]
    lists: Mapping[str, bytes]
    sites: int
    options: Any


class AgreedList(NamedTuple):
    """A study's serialized list of ids, its length, and for each site which of them it holds."""

    data: bytes
    size: int
    holdings: Mapping[str, Bools]


class Comparison(NamedTuple):
    """The stops and warnings about the sites' data, and any list once all sites have sent one."""

    notices: Sequence[Notice] = ()
    agreed: AgreedList | None = None
