"""What a run is asked to do, validated before anything is sent."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, get_args

from starfdr_common import limits
from starfdr_common.errors import InputError
from starfdr_common.stats.levels import Quantizer
from starfdr_common.stats.ranked import Scale
from starfdr_common.text import listing

Alternative = Literal["greater", "less", "two-sided"]
Wilcoxon = Literal["auto", "asymptotic"]

DEFAULT_LEVELS = 16
DEFAULT_TIMEOUT = 60.0


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def whole_number(value: Any, keyword: str, least: int, most: int) -> int:
    try:
        number = int(value) if isinstance(value, str | numbers.Integral) else None
    except ValueError:
        number = None
    if number is None or isinstance(value, bool) or not least <= number <= most:
        raise InputError(
            f"{flag(keyword)} must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return number


def proportion(value: Any, keyword: str) -> Fraction:
    """The decimal that the user typed, exactly: 0.29 is 29/100, not the nearest float."""
    text = str(value).strip()
    try:
        # The float comes first, since an exponent such as 1e-999999999 would be expanded in full.
        if len(text) <= 400 and ("/" in text or 0 < float(text) < 1):
            exact = Fraction(text)
            if 1e-300 <= float(exact) < 1:
                return exact
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(f"{flag(keyword)} must be above 0 and below 1, such as 0.1, not {value!r}.")


def as_typed(value: Fraction) -> str:
    """Text that `proportion` reads back exactly."""
    decimal = str(Decimal(value.numerator) / value.denominator)
    return decimal if Fraction(decimal) == value else str(value)


def seconds(value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= limits.RUN_SECONDS:
        raise InputError(
            f"--timeout must be above 0 and at most {limits.RUN_SECONDS:,} seconds, not {value!r}."
        )
    return float(value)


def _choice(value: Any, keyword: str, allowed: Sequence[Any]) -> Any:
    if value not in allowed:
        names = ", ".join(map(str, allowed))
        raise InputError(f"{flag(keyword)} must be one of {names}, not {value!r}.")
    return allowed[allowed.index(value)]


@dataclass(frozen=True)
class PerNode:
    """A number for every node, or for some by name, or one for each in order."""

    every: int | None = None
    by_name: Mapping[str, int] = field(default_factory=dict)
    in_order: tuple[int, ...] = ()

    @classmethod
    def parse(cls, value: Any, keyword: str, most: int) -> "PerNode":
        """Takes 16, [4, 16], {"a": 4}, or the command line's "4,16" and "NAME=4"."""
        if isinstance(value, PerNode):
            value = value.words()
        if isinstance(value, Mapping):
            value = [f"{name}={number}" for name, number in value.items()]
        entries = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        plain: list[Any] = []
        by_name = {}
        for entry in entries:
            if isinstance(entry, str) and "=" in entry:
                name, _, number = entry.rpartition("=")
                by_name[name] = whole_number(number, keyword, 1, most)
            else:
                plain += entry.split(",") if isinstance(entry, str) else [entry]
        found = tuple(whole_number(number, keyword, 1, most) for number in plain)
        return cls(found[0], by_name) if len(found) == 1 else cls(None, by_name, found)

    def words(self) -> list[str]:
        """As typed on the command line."""
        plain = [str(n) for n in (self.in_order or [self.every]) if n is not None]
        named = [f"{name}={number}" for name, number in self.by_name.items()]
        return [",".join(plain), *named] if plain else named

    def check(self, keyword: str, names: Sequence[str], listed: int) -> None:
        """`names` are the nodes that answered, of the `listed` ones."""
        if self.in_order and len(self.in_order) != listed:
            raise InputError(
                f"{flag(keyword)} lists {len(self.in_order)} values for {listed} nodes. "
                "Give one for each node, or one for all."
            )
        if len(names) == listed and (unknown := sorted(set(self.by_name) - set(names))):
            raise InputError(
                f"{flag(keyword)} names {unknown[0]!r}, but the nodes are {listing(names)}."
            )

    def of(self, name: str, position: int, default: int) -> int:
        in_order = self.in_order[position] if self.in_order else None
        return self.by_name.get(name) or in_order or self.every or default


@dataclass(frozen=True)
class Options:
    """Build with `parse`, which validates.

    `knockoffs` is no option of the user's: a run takes it from its nodes.
    """

    method: str = "exact-bc"
    alpha: Fraction = Fraction(1, 10)
    alternative: Alternative = "greater"
    levels: PerNode = field(default_factory=lambda: PerNode(DEFAULT_LEVELS))
    samples: int = 32
    quantizer: Quantizer = "uniform"
    scale: Scale = "none"
    p_levels: PerNode = field(default_factory=PerNode)
    censor: bool = False
    wilcoxon: Wilcoxon = "auto"
    cutoff: Fraction = Fraction(1, 2)
    timeout: float = DEFAULT_TIMEOUT
    min_nodes: int | None = None
    budget_bits: int | None = None
    knockoffs: int = 1

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Keywords are the flags with underscores. None stands for the default."""
        if unknown := sorted(set(given) - set(_PARSERS)):
            raise InputError(f"{unknown[0]!r} is no option of a run. Use: {', '.join(_PARSERS)}.")
        return cls(**{k: _PARSERS[k](v, k) for k, v in given.items() if v is not None})

    @property
    def sides(self) -> list[tuple[int, Fraction]]:
        """The sign and the level of each direction to test. Two-sided is Bonferroni.

        With M knockoffs the rule is (1 + V) / (M R) <= alpha, which is BC at the level M alpha.
        """
        if self.alternative == "two-sided":
            return [(1, self.alpha / 2), (-1, self.alpha / 2)]
        return [(1 if self.alternative == "greater" else -1, self.alpha * self.knockoffs)]

    @property
    def fewest_discoveries(self) -> int:
        """What BC needs to select anything."""
        return math.ceil(1 / self.sides[0][1])

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        default = Options()
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {name: value for name, value in values.items() if value != getattr(default, name)}

    def words(self) -> list[str]:
        """The flags that repeat this run."""
        words: list[str] = []
        for name, value in ({"method": self.method, "alpha": self.alpha} | self.changed()).items():
            if isinstance(value, PerNode):
                words += [word for entry in value.words() for word in (flag(name), entry)]
            elif isinstance(value, bool):
                words.append(flag(name))
            else:
                words += [
                    flag(name),
                    as_typed(value) if isinstance(value, Fraction) else str(value),
                ]
        return words


_PARSERS: dict[str, Any] = {
    "method": lambda value, _: str(value),
    "alpha": proportion,
    "alternative": lambda value, name: _choice(value, name, get_args(Alternative)),
    "levels": lambda value, name: PerNode.parse(value, name, limits.LEVELS),
    "samples": lambda value, name: whole_number(value, name, 2, limits.SAMPLES),
    "quantizer": lambda value, name: _choice(value, name, get_args(Quantizer)),
    "scale": lambda value, name: _choice(value, name, get_args(Scale)),
    "p_levels": lambda value, name: PerNode.parse(value, name, limits.P_LEVELS),
    "censor": lambda value, name: _choice(value, name, (False, True)),
    "wilcoxon": lambda value, name: _choice(value, name, get_args(Wilcoxon)),
    "cutoff": proportion,
    "timeout": lambda value, _: seconds(value),
    "min_nodes": lambda value, name: whole_number(value, name, 1, 2**31),
    "budget_bits": lambda value, name: whole_number(value, name, 0, 2**62),
}
