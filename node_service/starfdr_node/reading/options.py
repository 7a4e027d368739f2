"""How a file is to be read."""

import codecs
import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from starfdr_common import limits
from starfdr_common.errors import InputError
from starfdr_common.text import counted

STATISTIC_NAMES = ("w", "statistic")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def plain(name: str) -> str:
    """A header without the letter case and padding, which carry no meaning."""
    return " ".join(name.replace("\ufeff", "").split()).casefold()


@dataclass(frozen=True)
class ReadOptions:
    """The fields are the flags with underscores. Build with `parse`, which validates."""

    column: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    split_by: str | None = None
    paired: tuple[str, ...] = ()
    target: str | None = None
    decoy: tuple[str, ...] = ()
    knockoffs: int | None = None
    score: str | None = None
    label: str | None = None
    decoy_value: str | None = None
    decoy_prefix: str | None = None
    decoy_file: tuple[Any, ...] = ()
    compete: tuple[str, ...] = ()
    lower_is_better: bool = False
    assume_symmetric: bool = False
    keep: tuple[str, ...] = ()
    missing: str = "zero"
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: bool | None = None

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> "ReadOptions":
        """Remove the options for files from a dictionary of keywords, and parse them."""
        return cls.parse(
            **{f.name: keywords.pop(f.name) for f in fields(cls) if f.name in keywords}
        )

    @classmethod
    def parse(cls, **given: Any) -> "ReadOptions":
        given = {name: value for name, value in given.items() if value is not None}
        for name in {"column", "id", "paired", "decoy", "compete", "keep"} & set(given):
            several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(map(str, given[name] if several else [given[name]]))
        for name in {option.name for option in fields(cls) if option.type == str | None} & set(
            given
        ):
            given[name] = str(given[name])
        if "decoy_file" in given:
            files = given["decoy_file"]
            given["decoy_file"] = tuple(files) if isinstance(files, list | tuple) else (files,)
        if "delimiter" in given:
            given["delimiter"] = _DELIMITERS.get(given["delimiter"], given["delimiter"])
        options = cls(**given)
        options._check()
        return options

    def _check(self) -> None:
        used, count = self.statistic_columns, self.knockoffs
        from_kappa = count is not None and self.target is None
        forms = self.column, self.paired, self.target is not None, from_kappa, self.reads_matches
        problems = {
            "Give only one of --column, --paired, --target with --decoy, --knockoffs, and --score "
            "with its --label, --decoy-file or --compete.": sum(map(bool, forms)) > 1,
            f"--knockoffs must be a whole number from 1 to {limits.KNOCKOFFS:,}, not {count!r}.": (
                count is not None
                and not (isinstance(count, numbers.Integral) and 1 <= count <= limits.KNOCKOFFS)
            ),
            "Give one --decoy for each knockoff, and no --knockoffs.": (
                bool(self.decoy) and count not in (None, len(self.decoy))
            ),
            "Give only one of --decoy-value and --decoy-prefix.": (
                self.decoy_value is not None and self.decoy_prefix is not None
            ),
            "--decoy-prefix is empty. Give the start of a decoy's name.": self.decoy_prefix == "",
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
            f"--missing must be zero or error, not {self.missing!r}.": (
                self.missing not in ("zero", "error")
            ),
            f"--decimal must be '.' or ',', not {self.decimal!r}.": (
                self.decimal not in (None, ".", ",")
            ),
            f"--delimiter must be one character, tab or space, not {self.delimiter!r}.": (
                self.delimiter is not None
                and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n')
            ),
            f"--skip must be a number of lines, not {self.skip!r}.": (
                self.skip is not None and not (isinstance(self.skip, int) and self.skip >= 0)
            ),
        }
        for problem, holds in problems.items():
            if holds:
                raise InputError(problem)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {self.encoding!r} is unknown. Try utf-8, cp1252 or shift_jis."
            ) from None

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
        others = self.id or self.split_by or self.keep or self.lower_is_better
        return bool(others or self.reads_matches or self.statistic_columns[1:])

    def for_each(self, sources: int) -> list["ReadOptions"]:
        """The options for each of several sources, each with its own file of decoys."""
        if not self.decoy_file:
            return [self] * sources
        if len(self.decoy_file) != sources:
            raise InputError(
                f"--decoy-file is given {counted(len(self.decoy_file), 'time')} for "
                f"{counted(sources, 'file')}. Give it once for each file, in the same order."
            )
        return [replace(self, decoy_file=(decoys,)) for decoys in self.decoy_file]

    def words(self) -> list[str]:
        """The flags that read a file in this way again."""
        words: list[str] = []
        for option in fields(self):
            value, flag = getattr(self, option.name), "--" + option.name.replace("_", "-")
            if value == option.default:
                continue
            if isinstance(value, bool):
                words.append(flag if value else flag.replace("--", "--no-"))
            elif option.name == "paired":
                words += [flag, *value]
            elif option.name == "decoy_file":
                for decoys in value:
                    words += [flag, os.fspath(decoys) if is_path(decoys) else "decoys.csv"]
            else:
                for entry in value if isinstance(value, tuple) else [value]:
                    words += [flag, str(entry)]
        return words
