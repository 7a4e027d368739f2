"""The questions that are answered only under masks. A seal fixes one of them."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import DatasetVersion, View
from starfdr_common.protocol.messages import in_range
from starfdr_common.protocol.question import NodeFacts, Question, Total
from starfdr_common.stats import fixed_point
from starfdr_common.v1 import node_pb2 as pb

_ONLY_MASKED = "this question is answered only under masks"
MAKE_A_LIST = "Make the common list with `starfdr ids`, and give it as `hypotheses` at every site."


class OnTheList(NamedTuple):
    """A dataset in the order of the list that a seal's sites share. The `view` has its digest."""

    view: View
    signs: Ints | None = None  # -1 where a row's sign was reversed to fit the list.
    doubts: Sequence[str] = ()  # Those that only a sum has.
    warning: str = ""  # For its operator, before the seal is made. It completes "The dataset".


@dataclass(frozen=True)
class SumQuestion(Question[Total]):
    """One table of whole numbers from each site, of which the center gets only the sum.

    `reveals` names that table. `sum_shows` says what the sum can still show, for a site's operator.
    """

    rpc = "AskInChunks"
    sum_shows: ClassVar[str]
    has_list: ClassVar[bool] = True  # Whether all sites must hold the same ids, or features.
    # For errors in making a seal: what that list holds, what a site needs to have one, and how the
    # sites come to have the same.
    list_words: ClassVar[str] = "ids"
    list_needs: ClassVar[str] = (
        "Each site must hold every id of one agreed list, once. Make that list with `starfdr ids`, "
        "give it as `hypotheses` in every config, and restart."
    )
    list_fix: ClassVar[str] = "Give every site the same file as `hypotheses`."
    # What of the list leaves without a mask, and any question by which a center asks for it.
    sends_plain: ClassVar[str] = ""
    list_question: ClassVar[type[Question[Any]] | None] = None
    # By how many units a number may differ between two machines that read the same file.
    rounding: ClassVar[int] = 0

    @abstractmethod
    def numbers(self, view: View) -> Ints:
        """Return the site's table. Raise InputError, for its operator alone, if it does not fit."""

    @abstractmethod
    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        """Return how many numbers a site of this `size` sends, and the largest sum of any one.

        The seal has so many `nodes`, with so many `statistics` between them.
        """

    @abstractmethod
    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Total:
        """Return the total from the summed numbers. Raise ProtocolError if it cannot be true."""

    @abstractmethod
    def caveat(self, size: int, sites: int) -> str:
        """Say what an open run would do and this sum cannot, for those who make its seal."""

    @classmethod
    def usual_keys(
        cls, offers: Mapping[str, pb.SealOffer], given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the fields of a request that fit what these sites offer, and the `given` ones."""
        return {}

    def fits(self, kind: DataKind) -> bool:
        """Test whether this very sum, with its parameters, is one for this kind of data."""
        return kind in self.takes

    @classmethod
    def align(cls, version: DatasetVersion, node: str) -> OnTheList:
        """Put a dataset in the order of its list. Raises InputError, for its operator alone.

        It must hold all of the list, since a sum over few sites would show their values.
        """
        return OnTheList(version.by_row)

    def doubts(self, found: list[str], view: View) -> list[str]:
        """Return the doubts that bear on this very sum, from those that were `found` for any."""
        return found

    def list_facts(self, view: View) -> bytes:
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


def lacking_ids(count: int, example: str, why: str) -> InputError:
    """Return the error for a dataset that cannot give some ids of the agreed list."""
    return InputError(
        f"it {why} {counted(count, 'id')} of its `hypotheses`, such as {example[:60]!r}. "
        f"{MAKE_A_LIST}"
    )


def usual_scale(sites: int) -> int:
    """Return the default number of binary digits after the point, for a seal of these sites."""
    if sites > limits.FIXED_POINT_SITES:
        raise InputError(f"Such a seal takes at most {limits.FIXED_POINT_SITES} sites. Take fewer.")
    return fixed_point.SCALE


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


def misfit(what: str, scale: int, fitting: range, otherwise: str) -> InputError:
    """Return the error for numbers that are too large or too small at this scale."""
    fix = otherwise
    if fitting and scale not in fitting:
        fix = (
            f"All sites must use one unit. For a seal, any --scale from {fitting[0]} to "
            f"{fitting[-1]} would fit here. {otherwise}"
        )
    return InputError(f"{what} do not fit the sum's fixed point at scale {scale}. {fix}")
