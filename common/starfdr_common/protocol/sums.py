"""The questions that are answered only under masks. A seal fixes one of them."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from google.protobuf.message import Message

from starfdr_common.base import limits
from starfdr_common.base.arrays import Ints, blocks
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.protocol.messages import in_range
from starfdr_common.protocol.question import NodeFacts, Question, Total
from starfdr_common.stats import fixed_point
from starfdr_common.stats.statistics import Statistics

_ONLY_MASKED = "this question is answered only under masks"


@dataclass(frozen=True)
class SumQuestion(Question[Total]):
    """One table of whole numbers from each site, of which the center gets only the sum.

    `reveals` names that table. `sum_shows` says what the sum can still show, for a site's operator.
    """

    sum_shows: ClassVar[str]
    has_list: ClassVar[bool] = True  # Whether all sites must hold the same ids, or features.
    # By how many units a number may differ between two machines that read the same file.
    rounding: ClassVar[int] = 0

    @abstractmethod
    def numbers(self, statistics: Statistics) -> Ints:
        """The site's table. Raises InputError, for its operator alone, if the data does not fit."""

    @abstractmethod
    def extent(self, size: int, nodes: int, statistics: int) -> tuple[int, int]:
        """How many numbers a site of this size has, and the most that one may add up to.

        The seal has so many `nodes`, with so many `statistics` between them.
        """

    @abstractmethod
    def pooled(self, sums: Ints, nodes: int, statistics: int) -> Total:
        """The total, from the sums of the numbers. Raises ProtocolError if that is impossible."""

    def budget(self, node: NodeFacts) -> int:
        raise ProtocolError(_ONLY_MASKED)

    def answer(self, statistics: Statistics) -> Iterable[Message]:
        raise ProtocolError(_ONLY_MASKED)

    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Total:
        raise ProtocolError(_ONLY_MASKED)


def in_chunks(numbers: Ints) -> Iterator[Ints]:
    flat = numbers.ravel()
    return (flat[block] for block in blocks(len(flat), limits.STATISTICS_A_CHUNK))


def checked_scale(scale: int) -> int:
    return in_range(scale, *fixed_point.SCALES, "scale")


def fixed_point_extent(count: int, nodes: int) -> tuple[int, int]:
    """Negative numbers are in two's complement, so each takes a whole word."""
    if nodes > limits.FIXED_POINT_SITES:
        raise InputError(
            f"A masked sum of effects or cross-products takes at most {limits.FIXED_POINT_SITES} "
            f"sites, and there are {nodes:,}. Seal fewer."
        )
    return count, 2**64 - 1


def misfit(what: str, scale: int, fitting: range, otherwise: str) -> InputError:
    """For numbers that are too large or too small at this scale."""
    fix = otherwise
    if fitting and scale not in fitting:
        fix = (
            f"All sites must use one unit. For a seal, any --scale from {fitting[0]} to "
            f"{fitting[-1]} would fit here. {otherwise}"
        )
    return InputError(f"{what} do not fit the sum's fixed point at scale {scale}. {fix}")
