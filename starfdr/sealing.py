"""Working out a seal from what a dataset's sites offer. Each site does so for itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from starfdr_center.methods import METHODS, sealed_for
from starfdr_center.run.roster import which_question
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import listing, quoted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.registry import kind_named
from starfdr_common.methods.method import Method
from starfdr_common.options import Option, Options, Plain, checks, flag
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.stats import fixed_point
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.seal_store import SEAL_ANEW

_SEALED = [name for name, method in METHODS.items() if method.from_sum]
_KEYS_OF_FLAGS = {"steps": "steps", "range": "lowest", "model": "model", "scale": "scale"}


def _range(value: Any, flag: str) -> tuple[int, ...]:
    try:
        lowest, highest = map(int, value.split(",") if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{flag} must be two exponents of 2, as in {flag}=-20,12.") from None
    return lowest, highest


@dataclass(kw_only=True)
class SealOptions(Options):
    # fmt: off
    seal: Plain[bool] = Option(False, checks.switch,
        "Give one masked sum and nothing else, whatever anyone asks. It is required.")
    method: Plain[str | None] = Option(None, checks.Choice(_SEALED),
        "What the sum is for; by default the data's own method.", "NAME")
    steps: Plain[int | None] = Option(None, checks.whole(1, 1024),
        "A histogram's steps to each doubling; 16 by default.", "N")
    range: Option[str, tuple[int, ...] | None] = Option(None, _range,
        "Its ends, as exponents of 2; by default -20,12, and -48,0 for p-values.", "LOW,HIGH")
    model: Plain[str | None] = Option(None, checks.Choice(("fixed", "stouffer")),
        "For effects; by default as in a run.", "NAME")
    scale: Plain[int | None] = Option(None, checks.whole(*fixed_point.SCALES),
        f"For effects and raw tables, the binary digits after the point; {fixed_point.SCALE} by "
        "default. A node's log says if it needs another.", "BITS")
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.seal:
            raise InputError(
                "A cohort without a seal does not keep a site's values private, and is no longer "
                "offered. Add --seal; docs/operating.md has the steps."
            )

    @property
    def keys(self) -> dict[str, Any]:
        """Those of a seal that were given."""
        ends = dict(zip(("lowest", "highest"), self.range or (), strict=False))
        return ends | {
            key: own for key, own in self.changed().items() if key in ("steps", "model", "scale")
        }


def kinds_of(offers: Mapping[str, pb.SealOffer]) -> dict[str, DataKind]:
    """Of the sites that are not yet sealed."""
    return {name: kind_named(own.data_kind) for name, own in offers.items() if own.data_kind}


def methods_of(seal: Seal) -> list[Method]:
    question = seal.question
    return sealed_for(question.name, [next(filter(question.fits, question.takes))])


def seal_for(offers: Mapping[str, pb.SealOffer], given: SealOptions) -> Seal:
    """Sites take the line one after another, so some may have it already."""
    if silent := [name for name, own in offers.items() if not own.commitment]:
        raise InputError(
            f"Nothing was offered for a seal at {quoted(silent)}. There the dataset must have "
            "allow = [], and the node must be restarted. If so, that node's log has the cause."
        )
    sealed = {name: own.seal for name, own in offers.items() if own.seal}
    waiting = {name: own for name, own in offers.items() if not own.seal}
    standing = Seal.of_text(next(iter(sealed.values()))) if sealed else None
    both = [kind_named(own.data_kind) for own in waiting.values() if own.has_second_kind]
    if both and not (given.method or standing):
        raise which_question(both[0], " First give each config `hypotheses`, from `starfdr ids`.")
    method = _method(given, kinds_of(waiting), standing)
    assert method.from_sum
    form = method.from_sum.question
    keys = standing.keys if standing else form.usual_keys(waiting, given.keys)
    keys = keys | {"question": form.name} | _list_of(form, waiting)
    if unused := [
        name for name in given.changed() if _KEYS_OF_FLAGS.get(name, "question") not in keys
    ]:
        raise InputError(f"{flag(unused[0])} has no effect on a seal for {method.name}. Drop it.")
    if standing and (keys | given.keys != standing.keys or len({*sealed.values()}) > 1):
        raise InputError(
            f"The dataset has another seal at {quoted(sealed)}, such as {standing.text}. For a new "
            f"one, {SEAL_ANEW}."
        )
    try:
        return Seal.of_keys(keys | given.keys)
    except ProtocolError as error:
        raise InputError(f"That is no seal: {error}. Check --steps and --range.") from None


def _method(given: SealOptions, kinds: Mapping[str, DataKind], standing: Seal | None) -> Method:
    if given.method:
        method = METHODS[given.method]
    elif standing:
        method = methods_of(standing)[0]
    else:
        method = METHODS[next(iter(kinds.values())).default_method]
    if misfits := {name: kind for name, kind in kinds.items() if kind not in method.takes}:
        held = listing([f"{kind.words} at {name!r}" for name, kind in misfits.items()])
        hint = method.takes[0].sealing_hint or "Give another --method, or check each config."
        raise InputError(f"A seal for {method.name} cannot take {held}. {hint}")
    return method


def _list_of(form: type[SumQuestion[Any]], offers: Mapping[str, pb.SealOffer]) -> dict[str, str]:
    if not (form.has_list and offers):
        return {}
    if refusing := [name for name, own in offers.items() if not own.list]:
        raise InputError(
            f"The dataset refuses this seal at {quoted(refusing)}. {form.list_needs} Its log says "
            "more."
        )
    (first, own), *others = offers.items()
    if differing := [name for name, other in others if other.list != own.list]:
        raise InputError(
            f"The {form.list_words} at {quoted(differing)} are not those at {first!r}. "
            f"{form.list_fix}"
        )
    return {"list": own.list}
