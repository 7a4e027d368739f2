"""An option is declared once, with its default, its check and its help.

The keyword in Python, the flag, the text of `help()` and the words that repeat a run all follow.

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
    """A field that is given as one type and held, once checked, as another. None is the default.

    `metavar` shows the flag's value in `--help`: none makes a switch, and two words take two
    values. A check must accept the flag's text, and its own result. `panel` is by default its
    class's.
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
        """The default as a user would give it."""
        default: object = self.default
        if isinstance(default, checks.PerNode):
            return default.every
        return float(default) if isinstance(default, Fraction) else default

    def texts(self, value: Any) -> list[str]:
        """A checked value as it would be typed. Data in memory gets a file's name to stand in."""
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
        if not self.metavar:
            return [self.flag if value else flag(f"no_{self.name}")]
        if self.repeats:
            return [word for text in self.texts(value) for word in (self.flag, text)]
        return [self.flag, *self.texts(value)]


Plain: TypeAlias = Option[Value, Value]


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def declared(kind: type) -> dict[str, Option[Any, Any]]:
    """A class's options by name, those of its bases first."""
    members = (member for base in reversed(kind.__mro__) for member in vars(base).values())
    return {member.name: member for member in members if isinstance(member, Option)}


@dataclass(kw_only=True)
class Options:
    """A set of options. Sets combine by inheritance, and check themselves as they are made."""

    def __post_init__(self) -> None:
        """The place for checks on several options at once. Call the bases' too."""

    def part(self, kind: type[Part]) -> Part:
        """Just the options of one of its bases."""
        return kind(**{name: getattr(self, name) for name in declared(kind)})

    def keywords(self, **changes: Any) -> dict[str, Any]:
        """What to pass to a function that takes these options."""
        return vars(self) | changes

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {
            name: value
            for name, option in declared(type(self)).items()
            if (value := getattr(self, name)) != option.default
        }

    def words(self, *always: str) -> list[str]:
        """The flags that give these options again: first those named, then those that differ."""
        options = declared(type(self))
        values = {name: getattr(self, name) for name in always} | self.changed()
        return [word for name, value in values.items() for word in options[name].words(value)]
