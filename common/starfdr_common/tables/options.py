"""How a file is to be read."""

import codecs
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self, TypeAlias

from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import DataKind
from starfdr_common.options import Option, Options, Plain, checks, declared, flag, panels
from starfdr_common.options.panels import Panel

Missing = Literal["zero", "error"]
ColumnNames: TypeAlias = Option[checks.Texts, tuple[str, ...]]

STATISTIC_NAMES = ("w", "statistic")
LONE_COLUMN = "1"  # What an array, or the only column of a table, may be called.
THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def plain(name: str) -> str:
    """Return a header without its letter case and padding, which carry no meaning."""
    return " ".join(name.replace("\ufeff", "").split()).casefold()


def words_of(name: str) -> str:
    """Return a header as plain words: P.Value and p_value are both "p value"."""
    return " ".join(re.findall(r"[a-z0-9]+", plain(name)))


def _delimiter(value: Any, flag: str) -> str:
    mark = _DELIMITERS.get(str(value), str(value))
    if len(mark.encode()) != 1 or mark in '"\r\n':
        raise OptionError(f"{flag} must be one character, tab or space, not {mark!r}.")
    return mark


def _decimal(value: Any, flag: str) -> str:
    if value not in (".", ","):
        raise OptionError(f"{flag} must be '.' or ',', not {value!r}.")
    return str(value)


def _encoding(value: Any, flag: str) -> str:
    try:
        "".encode(codecs.lookup(str(value) or "utf-8").name)
    except (LookupError, ValueError):
        raise OptionError(f"{flag} {value!r} is unknown. Try utf-8, cp1252 or shift_jis.") from None
    return str(value)


@checks.SWITCH
def _header(value: Any, flag: str) -> bool | None:
    """Check the option `header`. pandas' habit of header=0 does not mean that there is none."""
    if isinstance(value, str) and value not in ("", "infer"):
        return checks.switch(value, flag)
    return False if value is False else bool(value) or None


@checks.NUMBERS
def _cuts(value: Any, flag: str) -> tuple[float, ...]:
    typed = [part for entry in checks.texts(value, flag) for part in entry.split(",")]
    with suppress(ValueError):
        cuts = tuple(float(part) + 0.0 for part in typed)
        ascend = all(low < high for low, high in pairwise([-math.inf, *cuts, math.inf]))
        if ascend and len(cuts) < limits.STRATA:
            return cuts
    raise OptionError(
        f"{flag} must be at most {limits.STRATA - 1} ascending numbers with decimal points, as in "
        f"--cuts 0.9,0.99, not {','.join(typed)[:80]!r}."
    )


def as_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.replace(",", "") if THOUSANDS.fullmatch(text) else text)
    return None


def numbers_among(texts: Iterable[str]) -> list[float]:
    return [number for text in texts if (number := as_number(text)) is not None]


@checks.Form("a number, or text in quotes", (str, int, float), is_list=True)
def _marks(value: Any, flag: str) -> tuple[str, ...]:
    return tuple(mark.strip() for mark in checks.texts(value, flag))


@checks.TEXTS
def one_table_each(value: Any, flag: str) -> tuple[Any, ...]:
    """Check an option that names a second table for each file."""
    if isinstance(value, Mapping):
        raise OptionError(f"{flag} takes a list without names, in the order of the sites.")
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def column_option(help: str, panel: Panel | None = None) -> Plain[str | None]:
    return Option(None, checks.text, help, "NAME", panel)


@checks.Form("text in quotes", (str,), is_list=True)
def _alternatives(value: Any, flag: str) -> tuple[str, ...]:
    return checks.texts(value, flag)


def any_column_option(help: str, panel: Panel | None = None) -> ColumnNames:
    """Declare an option for one column, which each of several files may name differently."""
    return Option((), _alternatives, help, "NAME", panel)


def columns_option(help: str, panel: Panel | None = None) -> ColumnNames:
    return Option((), checks.texts, help, "NAME", panel)


def check_one_for_each(what: str, given: int, sources: int) -> None:
    if given != sources:
        raise OptionError(
            f"{what} is given {counted(given, 'time')} for {counted(sources, 'file')}. Give it "
            "once for each file, in the same order."
        )


@dataclass(kw_only=True)
class FileOptions(Options):
    """The options for any kind of data. Each kind's class inherits it, and extends its properties.

    One class inherits from them all, so each override must build on `super()`.
    """

    panel = panels.FILES

    # What a table is read as if no flag says, and it can be read so.
    expected: ClassVar[DataKind | None] = None
    # The only questions that will be asked of it, if those are known.
    questions: ClassVar[frozenset[str]] = frozenset()

    # fmt: off
    id: ColumnNames = columns_option("The id column. Several are joined with ':'.")
    split_by: Plain[str | None] = column_option("One node for each value of this column.")
    keep: ColumnNames = columns_option(
        "Carry this column into the discoveries; repeat it.", panels.OUTPUT)
    strata: Plain[str | None] = column_option("For guided-bc, the column that groups the rows.")
    cuts: Option[str | float | Iterable[float], tuple[float, ...]] = Option((), _cuts,
        "Where to cut a --strata column of numbers.", "X,...")
    missing: Plain[Missing] = Option("zero", checks.one_of(Missing),
        "What a missing value is. A missing p-value is left out, not zero.", "RULE")
    na: Option[checks.Texts | float, tuple[str, ...]] = Option((), _marks,
        "This value means missing, as in -999, or chol=0 for one column; repeat it.", "VALUE")
    sheet: Option[str | int, str | None] = Option(None, checks.text,
        "The sheet of a workbook.", "NAME")
    encoding: Plain[str | None] = Option(None, _encoding, "Such as cp1250 or shift_jis.", "NAME")
    delimiter: Plain[str | None] = Option(None, _delimiter, "One character, tab or space.", "CHAR")
    decimal: Plain[str | None] = Option(None, _decimal, "The decimal mark: . or ,", "CHAR")
    skip: Plain[int | None] = Option(None, checks.whole(0, limits.FILE_BYTES),
        "Lines to pass over at the top.", "N")
    header: Plain[bool | None] = Option(None, _header, "Whether the table has a header.")
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(named := self.named_kinds) > 1:
            (kind, first), (other_kind, second), *_ = named.items()
            raise OptionError(
                f"{first} is for {kind.words}, and {second} for {other_kind.words}. A file is read "
                "as one kind of data, so drop one of them."
            )
        if self.cuts and self.strata is None:
            raise OptionError("--cuts needs the column to cut. Give it as --strata.")

    @property
    def named_kinds(self) -> dict[DataKind, str]:
        """The kinds that some flag says the file holds, each with such a flag."""
        return {}

    def may_ask(self, question: str) -> bool:
        return not self.questions or question in self.questions

    def naming(self, kind: DataKind, keywords: str) -> dict[DataKind, str]:
        """Return this kind's entry of `named_kinds`, if one of these options was given."""
        given = (name for name in keywords.split() if getattr(self, name) not in (None, (), False))
        return {kind: flag(first)} if (first := next(given, None)) else {}

    @property
    def statistic_columns(self) -> tuple[str, ...]:
        """The columns that flags combine into each row's statistic."""
        return ()

    @property
    def header_names(self) -> tuple[str, ...]:
        """The names by which flags show which row is the header."""
        return self.statistic_columns

    @property
    def needs_columns(self) -> bool:
        """Whether a bare list of numbers will not do."""
        return bool(self.id or self.split_by or self.keep or self.strata)

    @property
    def is_wide(self) -> bool:
        """Whether the table may have very many columns."""
        return False

    @property
    def accepted_stops(self) -> tuple[str, ...]:
        """The codes of the stops that these options overrule, in a run on local files."""
        return ()

    @classmethod
    def table_keywords(cls) -> list[str]:
        """Return the options that name a second table for each file."""
        return [name for name, option in declared(cls).items() if option.check is one_table_each]

    @property
    def further_tables(self) -> dict[str, tuple[Any, ...]]:
        """The paths or frames that were given for each of the `table_keywords`."""
        return {name: given for name in self.table_keywords() if (given := getattr(self, name))}

    @property
    def further_sources(self) -> list[Any]:
        return [source for given in self.further_tables.values() for source in given]

    @property
    def shareable_sources(self) -> list[Any]:
        """Those of the `further_sources` that hold no measurements, so that sites may share one."""
        return []

    def map_further_tables(self, change: Callable[[Any], Any]) -> dict[str, Any]:
        """Return the `further_tables` as keywords, with each path or frame changed."""
        return {name: [*map(change, given)] for name, given in self.further_tables.items()}

    def by_source(self, sources: int) -> dict[str, list[Any]]:
        """Return the values of the options that differ among so many sources, in their order."""
        for name, given in self.further_tables.items():
            check_one_for_each(flag(name), len(given), sources)
        return {name: [(one,) for one in given] for name, given in self.further_tables.items()}

    def for_each(self, sources: int) -> list[Self]:
        """Return the options for each of so many sources."""
        if not (each := self.by_source(sources)):
            return [self] * sources
        return [replace(self, **{k: v[at] for k, v in each.items()}) for at in range(sources)]
