"""How a file is to be read."""

import codecs
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Literal, TypeAlias

from starfdr_common.base import limits
from starfdr_common.base.errors import OptionError
from starfdr_common.base.text import counted
from starfdr_common.data.kind import EFFECTS, P_VALUES, TABLE, DataKind
from starfdr_common.options import Option, Panel, Plain, checks
from starfdr_common.options.seeding import SeedOptions

Missing = Literal["zero", "error"]
ColumnNames: TypeAlias = Option[checks.Texts, tuple[str, ...]]

STATISTIC_NAMES = ("w", "statistic")
LONE_COLUMN = "1"  # What an array, or the only column of a table, may be called.
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def plain(name: str) -> str:
    """A header without the letter case and padding, which carry no meaning."""
    return " ".join(name.replace("\ufeff", "").split()).casefold()


def words_of(name: str) -> str:
    """A header as plain words, whatever parts them: P.Value and p_value are both "p value"."""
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
    """pandas' habit of header=0 does not mean that there is none."""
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


def _as_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
    return None


@checks.Form("a number, or a column's name in quotes", (str, int, float), is_list=True)
def _sizes(value: Any, flag: str) -> tuple[str, ...]:
    given = checks.texts(value, flag)
    for text in given:
        is_list = re.fullmatch(r"[\d,. ]*,[\d,. ]*", text) and not _THOUSANDS.fullmatch(text)
        if is_list or ((size := _as_number(text)) is not None and not 1 <= size <= 1e15):
            raise OptionError(
                f"{flag} must be a column's name, or a sample size such as 4106, not {text!r}. For "
                "several sizes, repeat the flag."
            )
    return given


@checks.Form("a number, or text in quotes", (str, int, float), is_list=True)
def _marks(value: Any, flag: str) -> tuple[str, ...]:
    return tuple(mark.strip() for mark in checks.texts(value, flag))


@checks.TEXTS
def _tables(value: Any, flag: str) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _column(help: str, panel: Panel | None = None) -> Plain[str | None]:
    return Option(None, checks.text, help, "NAME", panel)


def _columns(help: str, panel: Panel | None = None) -> ColumnNames:
    return Option((), checks.texts, help, "NAME", panel)


@dataclass(kw_only=True)
class ReadOptions(SeedOptions):
    panel = Panel.FILES
    # What a table is read as if no flag says, and it can be read so.
    expected: ClassVar[DataKind | None] = None
    # fmt: off
    column: ColumnNames = _columns("The statistic's column. For run, several make a node each.")
    id: ColumnNames = _columns("The id column. Several are joined with ':'.")
    p_value: ColumnNames = _columns(
        "The column of p-values; DESeq2, edgeR and limma need none. Repeat it if files differ.",
        Panel.P_VALUES)
    effect: ColumnNames = _columns(
        "The column of effects, such as BETA or logFC. Usual names need no flag. Repeat any of "
        "these flags if files differ.", Panel.EFFECTS)
    odds_ratio: ColumnNames = _columns("Odds or hazard ratios, in place of effects.", Panel.EFFECTS)
    se: ColumnNames = _columns("The standard error, or that of a ratio's logarithm.", Panel.EFFECTS)
    z: ColumnNames = _columns("Signed z-scores, in place of effects.", Panel.EFFECTS)
    n: Option[str | float | Iterable[str | float], tuple[str, ...]] = Option((), _sizes,
        "The column of sample sizes, or a number for the files that have none. Or one number for "
        "each file, in order.", "N", Panel.EFFECTS)
    effect_allele: ColumnNames = _columns("The allele that the effect is of.", Panel.EFFECTS)
    other_allele: ColumnNames = _columns("The variant's other allele.", Panel.EFFECTS)
    outcome: Plain[str | None] = _column(
        "The column to explain. Every other column is a feature.", Panel.TABLES)
    drop: ColumnNames = _columns("Leave this column out; repeat it.", Panel.TABLES)
    adjust_for: ColumnNames = _columns(
        "Keep this column in the model untested. It may hold text.", Panel.TABLES)
    split_by: Plain[str | None] = _column("One node for each value of this column.")
    paired: ColumnNames = Option((), checks.texts,
        "Two columns: the statistic is A - B.", "A B", Panel.SIGNED)
    target: Plain[str | None] = _column("The column of the targets' scores.", Panel.DECOYS)
    decoy: ColumnNames = _columns("With a target, its decoy's column, or several.", Panel.DECOYS)
    knockoffs: Plain[int | None] = Option(None, checks.whole(1, limits.KNOCKOFFS),
        "Their number, for kappa and tau.", "M", Panel.DECOYS)
    score: Plain[str | None] = _column("Each row is a match, with this score.", Panel.DECOYS)
    label: Plain[str | None] = _column("The column that marks the decoys.", Panel.DECOYS)
    decoy_value: Plain[str | None] = Option(None, checks.text,
        "A decoy's label is this.", "TEXT", Panel.DECOYS)
    decoy_prefix: Plain[str | None] = Option(None, checks.text,
        "A decoy's label starts with or holds this.", "TEXT", Panel.DECOYS)
    decoy_file: Option[Any, tuple[Any, ...]] = Option((), _tables,
        "The decoys; one for each file, in order.", "FILE", Panel.DECOYS)
    compete: ColumnNames = _columns(
        "Of rows that share these columns, the best counts.", Panel.DECOYS)
    lower_is_better: Plain[bool] = Option(False, checks.switch,
        "As for p-values and e-values.", panel=Panel.DECOYS)
    assume_symmetric: Plain[bool] = Option(False, checks.switch,
        "Use a column although it looks asymmetric, with no guarantee.", panel=Panel.SIGNED)
    keep: ColumnNames = _columns("Carry this column into the discoveries; repeat it.", Panel.OUTPUT)
    strata: Plain[str | None] = _column("The column that groups the rows.", Panel.STRATA)
    cuts: Option[str | float | Iterable[float], tuple[float, ...]] = Option((), _cuts,
        "Where to cut a --strata column of numbers.", "X,...", Panel.STRATA)
    missing: Plain[Missing] = Option("zero", checks.one_of(Missing),
        "What a missing value is. A missing p-value is left out, not zero.", "RULE")
    na: Option[checks.Texts | float, tuple[str, ...]] = Option((), _marks,
        "This text or number means missing, such as -999; repeat it.", "VALUE")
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
        used, count = self.statistic_columns, self.knockoffs
        from_kappa = count is not None and self.target is None
        forms = self.column, self.paired, self.target is not None, from_kappa, self.reads_matches
        problems = {
            "Give only one of --column, --paired, --target with --decoy, --knockoffs, and --score "
            "with its --label, --decoy-file or --compete.": sum(map(bool, forms)) > 1,
            "--p-value names the statistic by itself. Drop it, or the other flag that names one.": (
                bool(self.p_value) and (any(forms) or self.assume_symmetric)
            ),
            "--effect, --odds-ratio, --se, --z and --n are for a meta-analysis of effects. Drop "
            "them, or the other flag that names a statistic.": self.names_effects and any(forms),
            "--outcome makes every other column a feature. Drop it, or the flags that name a "
            "statistic, --keep and --strata.": self.outcome is not None
            and bool(any(forms) or self.p_value or self.names_effects or self.keep or self.strata),
            "--drop and --adjust-for are for a table of subjects. Give its --outcome too.": (
                self.outcome is None and bool(self.drop or self.adjust_for)
            ),
            "Give one --decoy for each knockoff, and no --knockoffs.": (
                bool(self.decoy) and count not in (None, len(self.decoy))
            ),
            "Give only one of --decoy-value and --decoy-prefix.": (
                self.decoy_value is not None and self.decoy_prefix is not None
            ),
            "--cuts needs the column to cut. Give it as --strata.": (
                bool(self.cuts) and self.strata is None
            ),
            "--decoy-prefix is empty. Give what marks a decoy's name.": self.decoy_prefix == "",
            "--paired takes two columns, as in --paired after before.": (
                len(self.paired) not in (0, 2)
            ),
            "--target and --decoy name columns of scores, and go together. For a column that marks "
            "the decoys give --label, and for a file of them --decoy-file.": (
                (self.target is None) == bool(self.decoy)
            ),
            "One column is named twice for the statistics. Name each once.": (
                len(set(used)) < len(used)
            ),
        }
        for problem, holds in problems.items():
            if holds:
                raise OptionError(problem)

    @property
    def names_effects(self) -> bool:
        """Whether a flag says that the rows are effects."""
        return bool(self.effect or self.odds_ratio or self.se or self.z or self.n)

    @property
    def names_signed(self) -> bool:
        """Whether a flag says that they are signed statistics or scores."""
        return bool(self.statistic_columns or self.reads_matches or self.assume_symmetric)

    @property
    def sample_sizes(self) -> list[float]:
        """The numbers among --n."""
        return [size for text in self.n if (size := _as_number(text))]

    @property
    def na_numbers(self) -> list[float]:
        return [number for mark in self.na if (number := _as_number(mark)) is not None]

    @property
    def size_columns(self) -> tuple[str, ...]:
        return tuple(text for text in self.n if not _as_number(text))

    @property
    def reads_matches(self) -> bool:
        """Whether a flag says that each row is one match, of a target or of a decoy."""
        named = self.score, self.label, self.decoy_value, self.decoy_prefix
        return any(name is not None for name in named) or bool(self.decoy_file or self.compete)

    @property
    def statistic_columns(self) -> tuple[str, ...]:
        scores = tuple(name for name in (self.target, self.score) if name is not None)
        kappa = ("kappa", "tau") if self.knockoffs and self.target is None else ()
        return self.column + self.paired + scores + self.decoy + kappa

    @property
    def needs_columns(self) -> bool:
        """Whether a bare list of numbers will not do."""
        others = self.id or self.split_by or self.keep or self.lower_is_better or self.strata
        others = others or self.effect or self.odds_ratio or self.se or self.outcome
        return bool(others or self.reads_matches or self.statistic_columns[1:])

    def expecting(self, kind: DataKind) -> "ReadOptions":
        """For a method that takes only this kind of data, or a site that allows its question."""
        forms = _ExpectingPValues, _ExpectingEffects, _ExpectingTable
        return next((own for own in forms if own.expected is kind), ReadOptions)(**self.keywords())

    def for_each(self, sources: int) -> list["ReadOptions"]:
        """The options for each of several sources, with its own file of decoys or sample size."""
        each: dict[str, list[Any]] = {}
        for text in self.n if len(self.sample_sizes) == 1 < sources else ():
            if _THOUSANDS.fullmatch(text) and text.count(",") + 1 == sources and text[1] != ",":
                raise OptionError(
                    f"--n {text} may be one sample size, or one for each file. Write it without a "
                    "comma, or repeat the flag."
                )
        if self.decoy_file:
            each["decoy_file"] = [(decoys,) for decoys in self.decoy_file]
        if len(self.sample_sizes) > 1:
            each["n"] = [(*self.size_columns, size) for size in self.sample_sizes]
        for name, given in each.items():
            if len(given) != sources:
                what = "a number for --n" if name == "n" else "--decoy-file"
                raise OptionError(
                    f"{what[0].upper()}{what[1:]} is given {counted(len(given), 'time')} for "
                    f"{counted(sources, 'file')}. Give it once for each file, in the same order."
                )
        if not each:
            return [self] * sources
        return [replace(self, **{k: v[at] for k, v in each.items()}) for at in range(sources)]


class _ExpectingPValues(ReadOptions):
    expected = P_VALUES


class _ExpectingEffects(ReadOptions):
    expected = EFFECTS


class _ExpectingTable(ReadOptions):
    """Only for local files: their cross-products take every row, and no W is drawn."""

    expected = TABLE
