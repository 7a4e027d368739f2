"""What a run is asked to do."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

from starfdr_center.methods import METHODS, others_for
from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import is_name
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.registry import DATA_KINDS, DEFAULT_KIND, STOPS, MethodOptions
from starfdr_common.methods.aims import AIMS
from starfdr_common.methods.method import Method
from starfdr_common.methods.options import Alternative
from starfdr_common.options import Option, Options, Plain, checks, panels

DEFAULT_TIMEOUT = 60.0


def _methods_by_aim() -> str:
    """Return the help of --method: the usual one for each aim and kind of data, then the others."""
    advice = {key: f"{aim.recommended}: {aim.wording} {aim.hint}" for key, aim in AIMS.items()}
    for kind in DATA_KINDS.values():
        method = METHODS[kind.default_method]
        if kind is DEFAULT_KIND:
            advice[method.aim] += " This is the default."
        elif method.name != DEFAULT_KIND.default_method:
            advice[method.aim] += f" For {kind.words}, take {method.name}."
    usual = {kind.default_method for kind in DATA_KINDS.values()}
    others = ", ".join(m.name for key in AIMS for m in others_for(key) if m.name not in usual)
    last = f"For special cases, and the paper's methods (docs/methods.md): {others}."
    return "\n\n".join([*advice.values(), last])


@checks.TEXTS
def site_names(given: Any, flag: str) -> tuple[str, ...]:
    """Check a list of sites.

    An empty list, as from a filter that matched nothing, must not come to mean all sites.
    """
    names = [name.strip() for entry in checks.texts(given, flag) for name in entry.split(",")]
    if not names or not all(names):
        raise OptionError(f"{flag} has an empty name. Write it as north,south, or leave it out.")
    return tuple(dict.fromkeys(names))


def dataset_name(given: Any, flag: str) -> str:
    """Check a dataset's name.

    Empty text, as from a shell variable that is not set, must not come to mean other data.
    """
    if isinstance(given, list | tuple) or not is_name(str(given)):
        raise OptionError(
            f"{flag} must be one name of 1 to {limits.NAME_LENGTH} characters. `starfdr status` "
            "lists the datasets."
        )
    return str(given)


@checks.TEXTS
def stop_codes(given: Any, flag: str) -> tuple[str, ...]:
    codes = [code.strip() for entry in checks.texts(given, flag) for code in entry.split(",")]
    if unknown := [code for code in codes if code not in STOPS]:
        raise OptionError(
            f"{flag} takes the code of a stop, and {unknown[0][:60]!r} is none. The codes are "
            f"{', '.join(sorted(STOPS))}."
        )
    return tuple(dict.fromkeys(codes))


@dataclass(kw_only=True)
class _Choice(Options):
    """On its own so that it stands first in every list of options."""

    method: Plain[str | None] = Option(
        None, checks.Choice(METHODS, listed=False), _methods_by_aim(), "NAME"
    )


@dataclass(kw_only=True)
class TimeoutOptions(Options):
    # fmt: off
    timeout: Plain[float] = Option(DEFAULT_TIMEOUT, checks.seconds,
        "The deadline, in seconds.", "SECONDS", panels.NETWORK)


@dataclass(kw_only=True)
class RunOptions(TimeoutOptions, MethodOptions, _Choice):
    panel = panels.NETWORK
    # fmt: off
    dataset: Plain[str | None] = Option(None, dataset_name,
        "Which of the sites' named datasets to use.", "NAME")
    min_nodes: Plain[int | None] = Option(None, checks.whole(1, 2**31),
        "Go on if this many nodes answer.", "K")
    sites: Option[checks.Texts, tuple[str, ...] | None] = Option(None, site_names,
        "Only these nodes take part.", "NAME,...")
    budget_bits: Plain[int | None] = Option(None, checks.whole(0, 2**62),
        "Cap each node's payload.", "B")
    accept: Option[checks.Texts, tuple[str, ...]] = Option((), stop_codes,
        "Go on past the stop with this code, and state no guarantee. See docs/reference.md.",
        "CODE", panels.QUESTION)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["method"] = self.method or self.implied_method
        self.chosen.plan.check_options(self.chosen, self)
        if self.q_values and not self.chosen.gives_q_values:
            able = ", ".join(name for name, method in METHODS.items() if method.gives_q_values)
            raise OptionError(
                f"{self.chosen.name} gives no q-values. Drop --q-values, or use one of {able}."
            )

    @property
    def side(self) -> Alternative:
        return self.alternative or self.chosen.alternative

    @property
    def chosen(self) -> Method:
        return METHODS[self.method or DEFAULT_KIND.default_method]

    def for_data(self, kinds: Collection[DataKind]) -> Self:
        """Return the options with the default method for this data, unless one was named.

        A table that may hold a second kind is taken for that, if another site holds it.
        """
        meant = (k.second if k.second in kinds and not k.purpose else k for k in kinds)
        defaults = {kind.default_method for kind in meant if kind}
        usual = defaults.pop() if len(defaults) == 1 else self.chosen.name
        method = METHODS[self.method or usual]
        alternative = None if self.alternative == method.alternative else self.alternative
        return replace(self, method=method.name, alternative=alternative)
