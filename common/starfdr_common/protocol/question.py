"""What every question has. A subclass, in the folder of its kind of data, holds both its ends."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypeVar, cast

from google.protobuf.message import Message

from starfdr_common.base.errors import ProtocolError
from starfdr_common.data.kind import DataKind
from starfdr_common.data.version import View
from starfdr_common.protocol.messages import ASKING, NODE_SERVICE, packed, pieces_of, unpacked
from starfdr_common.protocol.packing import Bits, bits
from starfdr_common.v1 import node_pb2 as pb

Answer = TypeVar("Answer")
Total = TypeVar("Total")


class NodeFacts(Protocol):
    """All that a budget may depend on. Both ends know it once the run is open."""

    @property
    def size(self) -> int: ...

    @property
    def has_zeros(self) -> bool: ...

    @property
    def tags(self) -> Sequence[int]:
        """A short digest of the name of each stratum."""


@dataclass(frozen=True)
class Question(ABC, Generic[Answer]):
    """One thing that a center may ask: it sends `message`, a node `answer`s, and it `decode`s.

    A question may have several forms, such as one for each kind of data. Each form is a subclass
    with its own `parameters_type`, and all share the `name`.
    """

    # Each question states these six.
    name: ClassVar[str]  # What a site's `allow` calls it.
    parameters_type: ClassVar[type[Any]]  # Its protobuf message.
    reveals: ClassVar[str]  # What an answer holds, in words for a site's operator.
    could_give: ClassVar[str]  # The most that any number of such answers could add up to.
    tells_rows: ClassVar[bool]  # Whether an answer has an entry for each row, in their order.
    # The kinds of data for which its words are true. A node with another kind refuses it.
    takes: ClassVar[Collection[DataKind]]

    # The call of NodeService that carries it. The next two follow from that and the proto.
    rpc: ClassVar[str] = "Ask"
    form: ClassVar[str]  # What a request and the audit log call it.
    reply_type: ClassVar[type[Any]]

    # Whether an answer takes its whole budget, so that a cap can be checked before it is asked.
    cost_is_known: ClassVar[bool] = True
    # Whether one run may ask only one such question, since several would add up to a finer one.
    asked_once: ClassVar[bool] = True
    # How much it `could_give`, from 1 to 10. A starting node names the furthest that it allows.
    reach: ClassVar[int] = 10
    # What its answers tell together with those to another question, and neither tells alone.
    together_with: ClassVar[Mapping[str, str]] = {}
    # Whether the budget needs `has_zeros`, which a node otherwise keeps to itself.
    needs_zeros: ClassVar[bool] = False
    # Whether it needs the `tags` of the strata, which a node otherwise keeps to itself too.
    needs_strata: ClassVar[bool] = False

    _must_state = frozenset({"reveals", "could_give", "tells_rows", "takes"})

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "parameters_type" in vars(cls):
            stated = {key for base in cls.__mro__ if "name" in vars(base) for key in vars(base)}
            if unstated := sorted(cls._must_state - stated - vars(cls).keys()):
                raise TypeError(f"{cls.__name__} must state {', '.join(unstated)}")
            cls.form = cls.parameters_type.DESCRIPTOR.name.removesuffix("Request")
            cls.reply_type = getattr(pb, NODE_SERVICE.methods_by_name[cls.rpc].output_type.name)

    @property
    @abstractmethod
    def step(self) -> str:
        """What the table of rounds calls it, in a few words."""

    @abstractmethod
    def budget(self, node: NodeFacts) -> int:
        """Return the most payload bits that this node's answer may take."""

    def parameters(self) -> Message:
        """Return its fields as a message of its `parameters_type`."""
        return cast(Message, self.parameters_type(**vars(self)))

    def message(self, run: int) -> Any:
        """Return the request that asks it in this run."""
        parameters: Any = self.parameters()
        if self.rpc in ASKING:
            return pb.AskRequest(run=run, form=self.form, parameters=parameters.SerializeToString())
        parameters.run = run
        return parameters

    @classmethod
    def read(cls, request: Any) -> Self:
        """Invert `parameters`. Raise ProtocolError for what no honest center sends."""
        return cls()

    @abstractmethod
    def answer(self, view: View) -> Iterable[Message]:
        """Return the node's replies, from its data in the order of the run."""

    @abstractmethod
    def decode(self, node: NodeFacts, replies: Sequence[Any]) -> Answer:
        """Return the answer in a node's replies. Raise ProtocolError if it cannot be true."""

    @property
    def audited(self) -> dict[str, Any]:
        """What the node's audit log says was asked."""
        return dict(vars(self))

    @property
    def grid(self) -> int | Literal["median"] | None:
        """On how many levels it asks for each row, if it does. A site's rules limit that."""
        return None

    @classmethod
    def is_brief(cls, request: Any) -> bool:
        """Test whether an answer takes a few binary searches at most, however large the data."""
        return False

    def count_selected(self, answer: Answer, sign: int, cut: Any) -> int | None:
        """Return how many statistics a rule's cut selects at the node, if this answer shows it."""
        return None

    @classmethod
    def check_rounds(cls, rounds: Sequence[tuple[Self, Sequence[Answer]]]) -> dict[int, str]:
        """Return why a node's answers contradict each other, by the place of each such node."""
        return {}

    def reply(self, payload: Bits) -> Message:
        """Return the reply that carries one payload."""
        return cast(Message, self.reply_type(payload=packed(payload)))

    def in_pieces(self, data: bytes) -> Iterator[Message]:
        """Return the replies that carry a payload which may be too long for one."""
        return (self.reply(Bits(piece, 8 * len(piece))) for piece in pieces_of(data))

    def joined(self, replies: Sequence[Any]) -> bytes:
        """Invert `in_pieces`."""
        return b"".join(payload.data for payload in self.payloads(replies))

    def payloads(self, replies: Sequence[Any]) -> list[Bits]:
        return [unpacked(reply.payload) for reply in replies]


class Summable(Question[Answer], Generic[Answer, Total]):
    """A question whose answers add up over the nodes."""

    @classmethod
    @abstractmethod
    def total(cls, questions: Sequence[Self], answers: Sequence[Answer]) -> Total:
        """Add up the answers, given each node's question and its answer."""


def counts_budget(node: NodeFacts, columns: int) -> int:
    """Return the bits for a count of negatives and one of positives in each of `columns`."""
    return 2 * columns * bits(node.size + 1)


def check_one_each(values: int, node: NodeFacts) -> None:
    """Refuse an answer whose number of values is not the node's number of statistics."""
    if values != node.size:
        raise ProtocolError(f"a payload has the wrong length: {values} of {node.size} values")
