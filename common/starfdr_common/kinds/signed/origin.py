"""How signed statistics were made."""

from dataclasses import dataclass

from starfdr_common.kinds.signed import messages_pb2
from starfdr_common.kinds.signed.stats.scores import Better


@dataclass(frozen=True)
class Origin:
    """How the statistics were made, as far as a run must know.

    A null is positive with chance 1 / (1 + `knockoffs`). `better` is set where the magnitudes are
    those of scores. `labelled` marks a table with a row for each match, and `contested` one where
    targets met decoys under a shared key. In an `unopposed` one they never compete, so true
    targets push out no decoys.
    """

    knockoffs: int = 1
    better: Better = None
    labelled: bool = False
    contested: bool = False
    paired: bool = False
    unopposed: bool = False


BETTER: dict[Better, messages_pb2.Better.ValueType] = {
    None: messages_pb2.BETTER_UNSPECIFIED,
    "higher": messages_pb2.BETTER_HIGHER,
    "lower": messages_pb2.BETTER_LOWER,
}
