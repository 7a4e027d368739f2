"""Checks that return one option's converted value, or raise an OptionError that names `flag`."""

import difflib
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeGuard, TypeVar, get_args

from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import listing

T = TypeVar("T")
Checker = TypeVar("Checker")

Check: TypeAlias = Callable[[Any, str], T]
PathLike: TypeAlias = str | os.PathLike[str]
Texts: TypeAlias = str | Iterable[str]


@dataclass(frozen=True)
class Form:
    """The TOML types that an option accepts in a site's config. Use it to decorate a check.

    `words` describes the types in an error message. With `is_list`, a list of them is accepted too.
    """

    words: str
    types: tuple[type, ...]
    is_list: bool = False

    def __call__(self, check: Checker) -> Checker:
        vars(check)["form"] = self
        return check

    def fits(self, value: object) -> bool:
        """Test whether a TOML value has one of the accepted types."""
        entries = value if self.is_list and isinstance(value, list) else [value]
        return all(type(entry) in self.types for entry in entries)


TEXT = Form("text", (str, int))
PATH = Form("text", (str,))
TEXTS = Form('a list of text, as in ["a", "b"]', (str,), is_list=True)
SWITCH = Form("true or false, without quotes", (bool,))
WHOLE = Form("a whole number without quotes, such as 1_000", (int,))
NUMBERS = Form("a list of numbers, as in [0.9, 0.99]", (int, float), is_list=True)


def is_path(data: object) -> TypeGuard[PathLike]:
    return isinstance(data, str | os.PathLike)


def anything(value: Any, flag: str) -> Any:
    """Return the value unchecked, for data that is checked when it is read."""
    return value


def text(value: Any, flag: str) -> str:
    return str(value)


def text_or_none(value: Any, flag: str) -> str | None:
    """Return the value as text, or None if it is empty, as an unset shell variable is."""
    return str(value) or None


def _entries(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


@TEXTS
def texts(value: Any, flag: str) -> tuple[str, ...]:
    """Return one text or several as a tuple. False, as from `remote and addresses`, gives ()."""
    return () if value is False else tuple(map(str, _entries(value)))


_ON, _OFF = {"true", "t", "yes", "y", "on", "1"}, {"false", "f", "no", "n", "off", "0", ""}


@SWITCH
def switch(value: Any, flag: str) -> bool:
    """Return a bool. Text such as "false", from a file or the environment, is read by meaning."""
    if not isinstance(value, str | bytes):
        return bool(value)
    word = os.fsdecode(value).strip().lower()
    if word not in _ON | _OFF:
        raise OptionError(f"{flag} must be True or False, not {value!r}.")
    return word in _ON


@PATH
def path(value: Any, flag: str) -> Path:
    """Return a Path, with any leading tilde expanded."""
    if not is_path(value):
        raise OptionError(f"{flag} must be a path, not {value!r}.")
    with suppress(RuntimeError):  # There is no such user, so the tilde is part of a name.
        return Path(value).expanduser()
    return Path(value)


@dataclass(frozen=True)
class Choice(Generic[T]):
    """A check for one of `allowed`. If `listed`, they are appended to the option's help."""

    allowed: Collection[T]
    listed: bool = True

    def __call__(self, value: Any, flag: str) -> T:
        for known in self.allowed:
            if known == value:
                return known
        typed, names = str(value).lower(), list(map(str, self.allowed))
        holding = [name for name in names if typed in name.split("-")]
        close = holding if 0 < len(holding) <= 3 else difflib.get_close_matches(typed, names, 1)
        hint = f" Did you mean {' or '.join(close)}?" if close else ""
        raise OptionError(f"{flag} must be one of {self}, not {value!r}.{hint}")

    def __str__(self) -> str:
        return ", ".join(map(str, self.allowed))


def one_of(literal: Any) -> Choice[Any]:
    """Return a check for one of the values of a Literal type."""
    return Choice(get_args(literal))


def whole(least: int, most: int) -> Check[int]:
    """Return a check for an integer from `least` to `most`, inclusive."""

    @WHOLE
    def check(value: Any, flag: str) -> int:
        with suppress(ValueError):
            if isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
                # Scripts write 8 as 8.0.
                number = int(re.sub(r"\.0+\s*$", "", value) if isinstance(value, str) else value)
                if least <= number <= most:
                    return number
        raise OptionError(f"{flag} must be a whole number from {least} to {most:,}, not {value!r}.")

    return check


def seconds(value: Any, flag: str = "--timeout") -> float:
    """Return a positive duration in seconds, no longer than a run may take."""
    with suppress(ValueError, OverflowError):
        if isinstance(value, str | numbers.Real) and 0 < float(value) <= limits.RUN_SECONDS:
            return float(value)
    raise OptionError(
        f"{flag} must be above 0 and at most {limits.RUN_SECONDS:,} seconds, not {value!r}."
    )


def proportion(value: Any, flag: str) -> Fraction:
    """Return the typed number in (0, 1) exactly: 0.29 is 29/100, not the nearest float."""
    typed = str(value).strip()
    with suppress(ValueError, ZeroDivisionError, OverflowError):
        # The float comes first, since an exponent such as 1e-999999999 would be expanded in full.
        if isinstance(value, Fraction) or (
            len(typed) <= 400 and ("/" in typed or 0 < float(typed) < 1)
        ):
            exact = Fraction(typed)
            if 1e-300 <= float(exact) < 1:
                return exact
    raise OptionError(f"{flag} must be above 0 and below 1, such as 0.1, not {value!r}.")


def as_typed(value: Fraction) -> str:
    """Return text that `proportion` reads back exactly, as a decimal if possible."""
    decimal = str(Decimal(value.numerator) / value.denominator)
    return decimal if Fraction(decimal) == value else str(value)


@dataclass(frozen=True)
class PerNode:
    """An integer for each node, given for all nodes, by name, or in the nodes' order."""

    every: int | None = None
    by_name: Mapping[str, int] = field(default_factory=dict)
    in_order: tuple[int, ...] = ()

    def words(self) -> list[str]:
        """Return the values as they are typed on the command line."""
        plain = [str(n) for n in (self.in_order or [self.every]) if n is not None]
        named = [f"{name}={number}" for name, number in self.by_name.items()]
        return [",".join(plain), *named] if plain else named

    def check(self, flag: str, names: Sequence[str], listed: int) -> None:
        """Raise OptionError unless the values match the nodes.

        `listed` nodes were asked, and `names` are those that answered.
        """
        if self.in_order and len(self.in_order) != listed:
            raise OptionError(
                f"{flag} lists {len(self.in_order)} values for {listed} nodes. "
                "Give one for each node, or one for all."
            )
        if len(names) == listed and (unknown := sorted(set(self.by_name) - set(names))):
            raise OptionError(f"{flag} names {unknown[0]!r}, but the nodes are {listing(names)}.")

    def of(self, name: str, position: int) -> int | None:
        """Return a node's value: by its name, else by its position, else the common one."""
        in_order = self.in_order[position] if self.in_order else None
        return self.by_name.get(name) or in_order or self.every


def per_node(most: int) -> Check[PerNode]:
    """Return a check for 16, [4, 16] or {"a": 4}, or the command line's "4,16" and "NAME=4"."""
    number = whole(1, most)

    @NUMBERS
    def check(value: Any, flag: str) -> PerNode:
        if isinstance(value, PerNode):
            value = value.words()
        if isinstance(value, Mapping):
            value = [f"{name}={item}" for name, item in value.items()]
        plain: list[Any] = []
        by_name = {}
        for entry in _entries(value):
            if isinstance(entry, str) and "=" in entry:
                name, _, item = entry.rpartition("=")
                by_name[name] = number(item, flag)
            else:
                plain += entry.split(",") if isinstance(entry, str) else [entry]
        found = tuple(number(item, flag) for item in plain)
        return PerNode(found[0], by_name) if len(found) == 1 else PerNode(None, by_name, found)

    return check
