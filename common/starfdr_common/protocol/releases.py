"""What older releases lack, and how to read what they send and have stored.

A method or an option says in its `since` which release added it. All else about them is here.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from starfdr_common.base.errors import RevokedError, StillRunningError, UnknownRunError
from starfdr_common.protocol import kinds
from starfdr_common.protocol.kinds import DataKind
from starfdr_common.v1 import node_pb2 as pb

FIRST = "0.1"  # A center of this release cannot list its methods and options.
FIRST_VERSION = "0.1.0"  # Its results name no version.
# A history stays open to it until it holds a run on a named dataset, which it would show to all.
FIRST_HISTORY_FORMAT = 1
# Up to 0.2 only this is read, and worded as a result on signs. So no other kind of data has it.
FIRST_RESULT_FORMAT = 1
FIRST_PING_MS = 10_000  # It pings this often, and its servers accept twice as many.
ANY_VERSION = "any"  # For the answers in a book of 0.2, which noted no versions of the data.
REVOKED_TRAILER = ("starfdr-revoked", "1")  # The only reason that 0.2 sends or reads.


class Feature(NamedTuple):
    """Something that a release added to Open. A party that has it sets `field` in its message."""

    field: str
    since: str
    refusal: str

    def is_in(self, message: pb.OpenRequest | pb.OpenResponse) -> bool:
        return bool(getattr(message, self.field))


# fmt: off
# A node repeats these where the center asks for them.
AT_NODES = (
    Feature("median_levels", "0.2", "is too old for {method}. Upgrade it there, or choose an "
            "older method, such as averaged-bc. No site has sent any levels."),
    Feature("q_values", "0.2", "is too old to write q-values. Upgrade it there, or drop "
            "--q-values. No site has sent any counts."),
)
# A center sets these whenever it has them.
KNOCKOFFS = Feature("heeds_knockoffs", "0.2", "it has several knockoffs or decoys, which this "
                    "center would take for one. Upgrade starfdr at the center.")
SECURE_SUMS = Feature("attempt", "0.2", "its dataset {dataset!r} gives only secure sums, which "
                      "this center cannot add up. Upgrade starfdr at the center.")
KINDS = Feature("takes", "0.3", "it holds {words}, which this center does not know. Upgrade "
                "starfdr at the center.")
SEALS = Feature("knows_seals", "0.3", "its dataset {dataset!r} is sealed, and this center does "
                "not know seals. Upgrade starfdr at the center.")
# fmt: on


def lacking_for(kind: DataKind, request: pb.OpenRequest) -> Feature | None:
    """What the center would need in order to know this kind of data, and lacks."""
    needed = {kinds.SIGNED: None, kinds.COMPETITION: KNOCKOFFS}.get(kind, KINDS)
    return None if needed is None or KINDS.is_in(request) or needed.is_in(request) else needed


def stated_name(kind: DataKind) -> str | None:
    """What results and digests hold of a kind. Up to 0.2, the number of knockoffs told it."""
    return None if kind in (kinds.SIGNED, kinds.COMPETITION) else kind.name


def stored_kind(stated: str | None, knockoffs: int) -> DataKind | None:
    """The inverse of `stated_name`. None for a kind that a later release added."""
    return kinds.DATA_KINDS.get(stated) if stated else kinds.of_knockoffs(knockoffs)


def tells_kind(reply: pb.OpenResponse) -> bool:
    """A node that does not knows only signed statistics and scores."""
    return bool(reply.data_kind)


def kind_in(reply: pb.OpenResponse) -> DataKind | None:
    """None for a kind that a later release added."""
    if not tells_kind(reply):
        return kinds.of_knockoffs(reply.knockoffs)
    return next((kind for kind in kinds.DATA_KINDS.values() if kind.code == reply.data_kind), None)


# What follows reads facts that older releases give only as words.

UNCONFIRMED_WORDS = "The decision is not confirmed by "
_REASONS = {
    "is still running.": StillRunningError.reason,
    "it has no such open run.": UnknownRunError.reason,
}
_DOUBTS = {
    "none is negative": "no-negatives",
    "none is positive": "no-positives",
    "kappa and tau": "multiple-knockoffs",
    "hold identical data": "identical-nodes",
}


def reason_in(words: str, trailers: Collection[Any] = ()) -> str:
    """For an error, or a line of an audit log, that states none."""
    if REVOKED_TRAILER in trailers:
        return RevokedError.reason
    return next((reason for end, reason in _REASONS.items() if words.endswith(end)), "")


def knows_no_such_question(words: str, request: pb.OpenRequest) -> bool:
    return f"an option has the unknown value {request.kind}." in words


def doubts_in(result: Mapping[str, Any]) -> list[str]:
    """For a result without the field `doubts`."""
    return [code for words, code in _DOUBTS.items() if words in " ".join(result["warnings"])]
