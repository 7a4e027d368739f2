"""The questions that are answered only under masks. A seal fixes one of them."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Bools, Floats, Ints, blocks
from starfdr_common.base.errors import BadValueError, InputError, ProtocolError
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.protocol.messages import in_range
from starfdr_common.protocol.question import NodeFacts, Question, Total
from starfdr_common.stats import fixed_point
from starfdr_common.v1.study_pb2 import SiteFacts

_ONLY_MASKED = "this question is answered only under masks"
_SCALE_STEP = 4  # An approval rounds its scales to this, since they tell of its extreme values.


class OnTheList(NamedTuple):
    """A dataset in the order of the list that a seal's sites share. The `view` has its digest."""

    view: View
    signs: Ints | None = None  # -1 where a row's sign was reversed to fit the list, 0 without one.
    doubts: Sequence[str] = ()  # Those that only a sum has.
    data: bytes = b""  # The serialized list, if a center may ask for it.


@dataclass(frozen=True)
class SumQuestion(Question[Total]):
    """One table of whole numbers from each site, of which the center gets only the sum.

    `reveals` names that table. `sum_shows` says what the sum can still show, for a site's operator.
    """

    rpc = "AskInChunks"
    sum_shows: ClassVar[str]
    # What an approval tells of the data, besides its kind and its size.
    approval_shows: ClassVar[str]
    shared_out: ClassVar[str] = "usable data"  # What `share_of` measures.
    flags: ClassVar[tuple[str, ...]]  # The options of a proposal that bear on it.
    has_list: ClassVar[bool] = True  # Whether all sites must hold the same ids, or features.
    list_question: ClassVar[type[Question[Any]] | None] = None  # It asks for that list.
    # By how many units a number may differ between two machines that read the same file.
    rounding: ClassVar[int] = 0

    # From the approvals to the sum.

    @classmethod
    @abstractmethod
    def facts_of(cls, version: DatasetVersion, options: Any, sites: int) -> SiteFacts:
        """Check a site's data for a proposal, and return what its approval says of that data.

        Raise InputError, for its operator alone, if the sum would be wrong or give rows away.
        """

    @classmethod
    def own_list(cls, version: DatasetVersion) -> bytes:
        """Return the serialized list of ids that goes with a site's approval, if any does."""
        return b""

    @classmethod
    @abstractmethod
    def for_sites(cls, facts: Mapping[str, SiteFacts], options: Any) -> Self:
        """Return the sum that fits these sites and a proposal's options, or raise InputError."""

    def share_of(self, facts: SiteFacts) -> float:
        """Return roughly how much a site adds to the sum, in any unit that all sites have."""
        return facts.usable

    @abstractmethod
    def caveat(self) -> str:
        """Say what else those who approve this sum should know of it."""

    @property
    def subjects_weights(self) -> str | None:
        """What sets each site's weight in a sum over subjects. Only "equal" ignores the outcome."""
        return None

    def reweighs(self, earlier: "SumQuestion[Any]", *, is_reread: bool) -> bool:
        """Test whether it gives a site's numbers other weights than an `earlier` sum of its file.

        The two sums could then be solved for a site. If it `is_reread`, it has other numbers too.
        Another outcome of a table has the same features, and its own weights.
        """
        ours, theirs = self.subjects_weights, earlier.subjects_weights
        return bool(ours and theirs) and (ours != theirs or (ours != "equal" and is_reread))

    @classmethod
    def on_list(cls, version: DatasetVersion, data: bytes, size: int) -> DatasetVersion:
        """Return a version with a study's serialized list of ids as its `agreed` list."""
        raise ProtocolError("this sum has no list of ids")

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        """Put a version in the order of its list."""
        return OnTheList(version.by_row)

    @classmethod
    def check_list(
        cls,
        version: DatasetVersion,
        rows: Ints,
        site: str,
        holdings: Mapping[str, Bools],
        facts: Mapping[str, SiteFacts],
    ) -> None:
        """Raise ProtocolError if a list on which a site has these `rows` is not a fair one."""

    @abstractmethod
    def numbers(self, listed: OnTheList, secret: bytes, sites: int) -> Ints:
        """Return the site's table, with any noise drawn from its `secret`."""

    def agrees(self, now: Ints, stored: Ints) -> bool:
        """Test whether a `stored` table is still right, given the `numbers` of the same file `now`.

        Both are flat, and equally long.
        """
        return bool(np.abs(now - stored).max() <= self.rounding)

    # In a run.

    @abstractmethod
    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        """Return how many numbers a site of this `size` sends, and the largest sum of any one.

        The seal has so many `nodes`, with so many `statistics` between them.
        """

    @abstractmethod
    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Total:
        """Return the total from the summed numbers. Raise ProtocolError if it cannot be true."""

    @property
    def audited(self) -> dict[str, Any]:
        """Its parameters, without any switch that is off. A seal's fingerprint covers them."""
        return {key: value for key, value in vars(self).items() if value is not False}

    def fits(self, kind: DataKind) -> bool:
        """Test whether this very sum, with its parameters, is one for this kind of data."""
        return kind in self.takes

    def doubts(self, found: list[str], view: View) -> list[str]:
        """Return the doubts that bear on this very sum, from those that were `found` for any."""
        return found

    def list_facts(self, listed: OnTheList) -> bytes:
        """Return the `facts` of a MaskOffer: what a site says of its list, without a mask."""
        return b""

    def check_sites(self, view: View, sites: int) -> None:
        """Raise PolicyError if a sum over so few sites could give this one's rows away."""

    def budget(self, node: NodeFacts) -> int:
        raise ProtocolError(_ONLY_MASKED)

    def answer(self, view: View) -> Iterable[Message]:
        raise ProtocolError(_ONLY_MASKED)

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Total:
        raise ProtocolError(_ONLY_MASKED)


def in_chunks(numbers: Ints) -> Iterator[Ints]:
    """Split a table into flat pieces that each fit one chunk of a stream."""
    flat = numbers.ravel()
    return (flat[block] for block in blocks(len(flat), limits.STATISTICS_PER_CHUNK))


def coarse(value: float, steps: int = 2) -> float:
    """Round a positive number on a scale of so many steps to each doubling. Zero stays zero."""
    return float(value and 2 ** (round(steps * math.log2(value)) / steps))


def scale_facts(fitting: range, if_none: str) -> SiteFacts:
    """Return facts with the scales at which a site's numbers fit, or raise the error `if_none`."""
    if not fitting:
        raise BadValueError(if_none)
    scales = [scale for scale in fitting if not scale % _SCALE_STEP] or fitting
    return SiteFacts(lowest_scale=scales[0], highest_scale=scales[-1])


def common_scale(facts: Mapping[str, SiteFacts], asked: int | None) -> int:
    """Return the scale that was `asked` for, or else the one nearest the usual that fits all."""
    small = max(facts, key=lambda site: facts[site].lowest_scale)
    large = min(facts, key=lambda site: facts[site].highest_scale)
    lowest, highest = facts[small].lowest_scale, facts[large].highest_scale
    if lowest > highest:
        raise BadValueError(
            f"The numbers at {large!r} are so much larger than those at {small!r} that one sum "
            "cannot hold both. All sites must use the same units, and in a table such units as "
            "bring all columns near 1."
        )
    if asked is not None and not lowest <= asked <= highest:
        raise InputError(
            f"The sites' numbers do not fit --scale {asked}. Have the study proposed without it."
        )
    return min(max(fixed_point.SCALE, lowest), highest) if asked is None else asked


def whole_numbers(units: Floats) -> Ints:
    """Return a site's numbers in fixed point as integers, unless their sum could overflow."""
    if not fixed_point.fits(units):
        raise InputError("its numbers are too large for the sum's fixed point.")
    return units.astype(np.int64)


def checked_scale(scale: int) -> int:
    return in_range(scale, *fixed_point.SCALES, "scale")


def fixed_point_extent(count: int, nodes: int) -> tuple[int, int]:
    """Return the `extent` of `count` fixed-point numbers.

    Negative ones are in two's complement, so each takes a whole word.
    """
    if nodes > limits.FIXED_POINT_SITES:
        raise InputError(
            f"A masked sum of effects or cross-products takes at most {limits.FIXED_POINT_SITES} "
            f"sites, and there are {nodes:,}. Seal fewer."
        )
    return count, 2**64 - 1
