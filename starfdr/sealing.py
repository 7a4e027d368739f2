"""Working out a seal from what a dataset's sites offer. Each site does so for itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from starfdr_center.methods import METHODS, Method, sealed_for
from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import listing
from starfdr_common.data.kind import EFFECTS, KIND_CODES, P_VALUES, SIGNED, TABLE, DataKind
from starfdr_common.kinds.effects.methods.studies import summed_model
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.effects.stats.sums import SummedModel
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.subjects.questions import ProductSums
from starfdr_common.methods.options import MethodOptions
from starfdr_common.options import Option, Options, Plain, checks, flag
from starfdr_common.protocol.messages import name_of
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.seal import Seal
from starfdr_common.stats import fixed_point
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.seal_store import SEAL_ANEW

_STEPS, _RANGE, _RANGE_OF_P_VALUES = 16, (-20, 12), (-48, 0)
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
        f"A histogram's steps to each doubling; {_STEPS} by default.", "N")
    range: Option[str, tuple[int, ...] | None] = Option(None, _range,
        "Its ends, as exponents of 2; by default -20,12, and -48,0 for p-values.", "LOW,HIGH")
    model: Plain[SummedModel | None] = Option(None, checks.one_of(SummedModel),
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
                "offered. Add --seal; docs/sealing.md has the steps."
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
    return {
        name: name_of(KIND_CODES, own.data_kind) for name, own in offers.items() if own.data_kind
    }


def methods_of(seal: Seal) -> list[Method]:
    question = seal.question
    is_of_p_values = isinstance(question, Histogram) and question.grid_of.of == "p-values"
    return sealed_for(question.name, [P_VALUES if is_of_p_values else next(iter(question.takes))])


def _names(names: Any) -> str:
    return listing([repr(name) for name in names])


def seal_for(offers: Mapping[str, pb.SealOffer], given: SealOptions) -> Seal:
    """Sites take the line one after another, so some may have it already."""
    if silent := [name for name, own in offers.items() if not own.commitment]:
        raise InputError(
            f"Nothing was offered for a seal at {_names(silent)}. There the dataset must have "
            "allow = [], and the node must be restarted. If so, that node's log has the cause."
        )
    sealed = {name: own.seal for name, own in offers.items() if own.seal}
    waiting = {name: own for name, own in offers.items() if not own.seal}
    standing = Seal.of_text(next(iter(sealed.values()))) if sealed else None
    if not (given.method or standing) and any(own.has_effects_too for own in waiting.values()):
        raise InputError(
            "These tables hold both effects and p-values, so say which question you ask.\n"
            "  --method meta-analysis  The sites test the same hypotheses: pool their effects. "
            "First give each config `hypotheses`, from `starfdr ids`.\n"
            "  --method exact-bh       Each site has hypotheses of its own: test them all together."
        )
    method = _method(given, kinds_of(waiting), standing)
    assert method.from_sum
    form = method.from_sum.question
    keys = standing.keys if standing else _usual_keys(form, waiting, given)
    keys = keys | {"question": form.name} | _list_of(form, waiting)
    if unused := [
        name for name in given.changed() if _KEYS_OF_FLAGS.get(name, "question") not in keys
    ]:
        raise InputError(f"{flag(unused[0])} has no effect on a seal for {method.name}. Drop it.")
    if standing and (keys | given.keys != standing.keys or len({*sealed.values()}) > 1):
        raise InputError(
            f"The dataset has another seal at {_names(sealed)}, such as {standing.text}. For a new "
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
        hint = _HOW_TO_READ.get(method.takes[0], "Give another --method, or check each config.")
        raise InputError(f"A seal for {method.name} cannot take {held}. {hint}")
    return method


_HOW_TO_READ = {
    EFFECTS: "A table is offered as effects once its config has `hypotheses`, from `starfdr ids`. "
    "Where its columns have unusual names, also give `effect` and `se`, or `z`.",
    TABLE: "Give each site's config its `outcome`.",
    P_VALUES: "Name the column in each config as `p_value`, and give no `hypotheses`.",
}


def _usual_keys(
    form: type[SumQuestion[Any]], offers: Mapping[str, pb.SealOffer], given: SealOptions
) -> dict[str, Any]:
    if form is Histogram:
        better = {own.better for own in offers.values()}
        of = "scores" if pb.BETTER_HIGHER in better else SIGNED.name
        of = "low-scores" if pb.BETTER_LOWER in better else of
        of = P_VALUES.name if P_VALUES in kinds_of(offers).values() else of
        lowest, highest = _RANGE_OF_P_VALUES if of == P_VALUES.name else _RANGE
        return {"of": of, "steps": _STEPS, "lowest": lowest, "highest": highest}
    if form not in (EffectsSums, ProductSums):
        return {}
    if len(offers) > limits.FIXED_POINT_SITES:
        raise InputError(f"Such a seal takes at most {limits.FIXED_POINT_SITES} sites. Take fewer.")
    if form is ProductSums:
        return {"scale": fixed_point.SCALE}
    surveys = {name: own.survey for name, own in offers.items()}
    model = summed_model(MethodOptions(model=given.model), surveys)
    return {"model": model, "scale": fixed_point.SCALE}


def _list_of(form: type[SumQuestion[Any]], offers: Mapping[str, pb.SealOffer]) -> dict[str, str]:
    if not (form.has_list and offers):
        return {}
    is_table = form is ProductSums
    if refusing := [name for name, own in offers.items() if not own.list]:
        needs = (
            f"A table needs at least {limits.ROWS_OF_A_SEALED_SITE} usable rows."
            if is_table
            else "Each site must hold every id of one agreed list, once. Make that list with "
            "`starfdr ids`, give it as `hypotheses` in every config, and restart."
        )
        raise InputError(
            f"The dataset refuses this seal at {_names(refusing)}. {needs} Its log says more."
        )
    (first, own), *others = offers.items()
    if differing := [name for name, other in others if other.list != own.list]:
        fix = (
            "All need the same features, outcome and number of `adjust_for` columns, and any two "
            "values of the outcome alike. Rename or `drop` those that differ."
            if is_table
            else "Give every site the same file as `hypotheses`."
        )
        what = "columns" if is_table else "ids"
        raise InputError(f"The {what} at {_names(differing)} are not those at {first!r}. {fix}")
    return {"list": own.list}
