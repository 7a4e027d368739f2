"""The states of a run at a node, and the calls that each admits.

    UNKNOWN --Open--> OPEN --Decide--> DECIDED
                      OPEN --Close---> CLOSED
                      OPEN --time----> EXPIRED
                      OPEN --restart-> SUSPENDED --Open--> OPEN

Decide and Close are admitted in every state, so that a decision that comes late is still applied.
A decided run stays so, and confirms only a repeat of the same decision.
"""

from enum import Enum, auto
from typing import Literal

from starfdr_common.base.errors import PolicyError, RunError, UnknownRunError
from starfdr_node.records.book import NOT_OPEN

NOT_SHARED = "it shares no discoveries of this run."


class State(Enum):
    UNKNOWN = auto()  # The book has no account of it, or has dropped that as too old.
    OPEN = auto()
    SUSPENDED = auto()  # The book has its account, and the node has restarted since.
    EXPIRED = auto()
    CLOSED = auto()  # It has ended without a decision.
    DECIDED = auto()


Call = Literal["Open", "Ask", "Share"]

# A center that gets an UnknownRunError opens the run again. Any other refusal is final.
_ADMITTED, _REOPEN = None, (UnknownRunError, NOT_OPEN)
_ENDED = RunError, "this run has ended there. Start a new one."
_UNDECIDED = PolicyError, NOT_SHARED

_CALLS: tuple[Call, ...] = ("Open", "Ask", "Share")
# fmt: off
_REFUSALS: dict[State, tuple[tuple[type[RunError], str] | None, ...]] = {
    State.UNKNOWN:   (_ADMITTED, _REOPEN,   _REOPEN),
    State.OPEN:      (_ADMITTED, _ADMITTED, _UNDECIDED),
    State.SUSPENDED: (_ADMITTED, _REOPEN,   _UNDECIDED),
    State.EXPIRED:   (_ENDED,    _REOPEN,   _UNDECIDED),
    State.CLOSED:    (_ENDED,    _REOPEN,   _UNDECIDED),
    State.DECIDED:   (_ENDED,    _REOPEN,   _ADMITTED),
}
# fmt: on


def check_call(state: State, call: Call) -> None:
    """Raise a RunError unless a run in this state admits the call."""
    if refusal := _REFUSALS[state][_CALLS.index(call)]:
        error_type, text = refusal
        raise error_type(text)
