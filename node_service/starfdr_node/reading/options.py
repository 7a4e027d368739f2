"""How a file is to be read."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from starfdr_common.errors import InputError

STATISTIC_NAMES = ("w", "statistic")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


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
    decoy: str | None = None
    lower_is_better: bool = False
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
        for name in {"column", "id", "paired"} & set(given):
            several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(map(str, given[name] if several else [given[name]]))
        for name in {"split_by", "target", "decoy", "sheet", "encoding", "delimiter"} & set(given):
            given[name] = str(given[name])
        if "delimiter" in given:
            given["delimiter"] = _DELIMITERS.get(given["delimiter"], given["delimiter"])
        options = cls(**given)
        options._check()
        return options

    def _check(self) -> None:
        used = self.statistic_columns
        problems = {
            "Give only one of --column, --paired, and --target with --decoy.": (
                bool(self.column) + bool(self.paired) + (self.target is not None) > 1
            ),
            "--paired takes two columns, as in --paired after before.": (
                len(self.paired) not in (0, 2)
            ),
            "--target and --decoy go together. Give both.": (
                (self.target is None) != (self.decoy is None)
            ),
            "--lower-is-better needs --target and --decoy.": (
                self.lower_is_better and self.target is None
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
    def statistic_columns(self) -> tuple[str, ...]:
        scores = () if self.target is None or self.decoy is None else (self.target, self.decoy)
        return self.column + self.paired + scores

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
            else:
                for entry in value if isinstance(value, tuple) else [value]:
                    words += [flag, str(entry)]
        return words
