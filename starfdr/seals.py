"""Working out a seal from what a dataset's sites offer. Each site does so for itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from starfdr_center.methods import METHODS, sealed_for
from starfdr_center.run.roster import which_question
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import listing, quoted
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.registry import SumOptions, kind_named
from starfdr_common.methods.method import Method
from starfdr_common.options import Option, Plain, checks, flag
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.seal_store import SEAL_ANEW

_SEALED = [name for name, method in METHODS.items() if method.from_sum]


@dataclass(kw_only=True)
class SealOptions(SumOptions):
    # fmt: off
    seal: Plain[bool] = Option(False, checks.switch,
        "Give one masked sum and nothing else, whatever anyone asks. It is required.")
    method: Plain[str | None] = Option(None, checks.Choice(_SEALED),
        "What the sum is for; by default the data's own method.", "NAME")
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.seal:
            raise InputError(
                "A cohort without a seal does not keep a site's values private, and is no longer "
                "offered. Add --seal; docs/operating.md has the steps."
            )

    @property
    def keys_by_flag(self) -> dict[str, dict[str, Any]]:
        """The keys of a seal that each given flag sets."""
        return {flag(name): self.keys_of(name) for name in self.part(SumOptions).changed()}

    @property
    def keys(self) -> dict[str, Any]:
        """All keys of a seal that the given flags set."""
        return {key: value for keys in self.keys_by_flag.values() for key, value in keys.items()}


def kinds_of(offers: Mapping[str, pb.SealOffer]) -> dict[str, DataKind]:
    """Return the kind of data at each site that is not yet sealed."""
    return {name: kind_named(offer.data_kind) for name, offer in offers.items() if offer.data_kind}


def methods_of(seal: Seal) -> list[Method]:
    """Return the methods that can be run on a seal's sum."""
    question = seal.question
    return sealed_for(question.name, [next(filter(question.fits, question.takes))])


def seal_for(offers: Mapping[str, pb.SealOffer], given: SealOptions) -> Seal:
    """Work out the seal from the sites' offers and the given flags.

    Sites take the line one after another, so some may have it already. It must then be the same.
    """
    if silent := [name for name, offer in offers.items() if not offer.commitment]:
        raise InputError(
            f"Nothing was offered for a seal at {quoted(silent)}. There the dataset must have "
            "allow = [], and the node must be restarted. If so, that node's log has the cause."
        )
    sealed = {name: offer.seal for name, offer in offers.items() if offer.seal}
    waiting = {name: offer for name, offer in offers.items() if not offer.seal}
    standing = Seal.of_text(next(iter(sealed.values()))) if sealed else None
    both = [kind_named(offer.data_kind) for offer in waiting.values() if offer.has_second_kind]
    if both and not (given.method or standing):
        raise which_question(both[0], " First give each config `hypotheses`, from `starfdr ids`.")
    method = _method(given, kinds_of(waiting), standing)
    assert method.from_sum
    form = method.from_sum.question
    keys = standing.keys if standing else form.usual_keys(waiting, given.keys)
    keys = keys | {"question": form.name} | _list_of(form, waiting)
    if unused := [name for name, sets in given.keys_by_flag.items() if sets.keys() - keys.keys()]:
        raise InputError(f"{unused[0]} has no effect on a seal for {method.name}. Drop it.")
    if standing and (keys | given.keys != standing.keys or len({*sealed.values()}) > 1):
        raise InputError(
            f"The dataset has another seal at {quoted(sealed)}, such as {standing.text}. For a new "
            f"one, {SEAL_ANEW}."
        )
    try:
        return Seal.of_keys(keys | given.keys)
    except ProtocolError as error:
        fix = f" Check {listing(list(given.keys_by_flag))}." if given.keys else ""
        raise InputError(f"That is no seal: {error}.{fix}") from None


def _method(given: SealOptions, kinds: Mapping[str, DataKind], standing: Seal | None) -> Method:
    """Return the method that the seal is for, after checking that it takes every site's data."""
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
    """Return the seal's key `list`, if its sum needs one, once all sites are seen to agree."""
    if not (form.has_list and offers):
        return {}
    if refusing := [name for name, offer in offers.items() if not offer.list]:
        raise InputError(
            f"The dataset refuses this seal at {quoted(refusing)}. {form.list_needs} Its log says "
            "more."
        )
    (first, offer), *others = offers.items()
    if differing := [name for name, other in others if other.list != offer.list]:
        raise InputError(
            f"The {form.list_words} at {quoted(differing)} are not those at {first!r}. "
            f"{form.list_fix}"
        )
    return {"list": offer.list}
