"""An option is declared once, with its default, its check and its help.

The Python keyword, the flag, the text of `help()` and a run's command line all derive from that.

>>> @dataclass(kw_only=True)
... class Greeting(Options):
...     times: Plain[int] = Option(1, checks.whole(1, 9), "How often.", "N")
>>> Greeting(times="3").times, Greeting(times=3).words()
(3, ['--times', '3'])
"""

import os
from dataclasses import FrozenInstanceError, dataclass
from fractions import Fraction
from typing import Any, Generic, TypeAlias, TypeVar

from starfdr_common.options import checks
from starfdr_common.options.panels import Panel

Given = TypeVar("Given")
Value = TypeVar("Value")
Part = TypeVar("Part", bound="Options")


class Option(Generic[Given, Value]):
    """A dataclass field that accepts the type `Given`, and holds the checked type `Value`.

    Giving None selects the default. `check` must accept both the flag's text and its own result.
    `metavar` names the flag's value in `--help`: an empty one makes a switch, and two words take
    two values. `panel` is the flag's heading in `--help`, by default that of its class.
    """

    def __init__(
        self,
        default: Value,
        check: checks.Check[Value],
        help: str,
        metavar: str = "",
        panel: Panel | None = None,
        *,
        is_flag: bool = True,
    ) -> None:
        if metavar and isinstance(check, checks.Choice) and check.listed:
            help = f"{help} One of: {check}."
        self.default, self.check, self.help = default, check, help
        self.metavar, self.panel, self.is_flag = metavar, panel, is_flag
        self.form: checks.Form = getattr(check, "form", checks.TEXT)
        self.repeats = self.form.is_list and " " not in metavar

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.flag = name, flag(name)
        self.panel = self.panel or vars(owner).get("panel")

    def __get__(self, options: object, owner: type | None = None) -> Value:
        return self.default if options is None else vars(options)[self.name]

    def __set__(self, options: object, value: Given | None) -> None:
        if self.name in vars(options):
            raise FrozenInstanceError(f"cannot assign to {self.name!r}")
        is_default = value is None or value is self.default
        named = self.flag if self.is_flag else self.name
        vars(options)[self.name] = self.default if is_default else self.check(value, named)

    @property
    def shown_default(self) -> object:
        """Return the default as a user would give it."""
        default: object = self.default
        if isinstance(default, checks.PerNode):
            return default.every
        return float(default) if isinstance(default, Fraction) else default

    def texts(self, value: Any) -> list[str]:
        """Return a checked value as it would be typed, with a file name for data in memory."""
        if value is None:
            return []
        if isinstance(value, checks.PerNode):
            return value.words()
        if isinstance(value, tuple):
            return [text for entry in value for text in self.texts(entry)]
        if isinstance(value, Fraction):
            return [checks.as_typed(value)]
        if checks.is_path(value):
            return [os.fspath(value)]
        return [str(value) if isinstance(value, int | float) else f"{self.name}.csv"]

    def words(self, value: Value) -> list[str]:
        """Return the command-line words that set this option to the value."""
        if not self.metavar:
            return [self.flag if value else flag(f"no_{self.name}")]
        if self.repeats:
            return [word for text in self.texts(value) for word in (self.flag, text)]
        return [self.flag, *self.texts(value)]


Plain: TypeAlias = Option[Value, Value]


def flag(keyword: str) -> str:
    """Return a keyword's flag, such as --at-least for at_least."""
    return "--" + keyword.replace("_", "-")


def declared(kind: type) -> dict[str, Option[Any, Any]]:
    """Return a class's options by name, with those of its bases first."""
    members = (member for base in reversed(kind.__mro__) for member in vars(base).values())
    return {member.name: member for member in members if isinstance(member, Option)}


@dataclass(kw_only=True)
class Options:
    """A set of options, checked on construction. Sets combine by inheritance."""

    def __post_init__(self) -> None:
        """Check combinations of options. An override must call `super().__post_init__()`."""

    def part(self, kind: type[Part]) -> Part:
        """Return an instance of the base class `kind`, with this set's values."""
        return kind(**{name: getattr(self, name) for name in declared(kind)})

    def keywords(self, **changes: Any) -> dict[str, Any]:
        """Return the options as keyword arguments, with `changes` applied."""
        return vars(self) | changes

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, by name."""
        return {
            name: value
            for name, option in declared(type(self)).items()
            if (value := getattr(self, name)) != option.default
        }

    def words(self, *always: str) -> list[str]:
        """Return the command-line words for the options in `always` and the changed ones."""
        options = declared(type(self))
        values = {name: getattr(self, name) for name in always} | self.changed()
        return [word for name, value in values.items() for word in options[name].words(value)]
