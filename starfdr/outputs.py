"""The files that a run writes: checked before it starts, and written after it is decided."""

import os
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from starfdr.display.export import Layout, check_layout, format_of
from starfdr.result import Result
from starfdr_common.base.errors import ForkedError, InputError, OptionError, WriteError
from starfdr_common.base.files import UnsyncedError, data_files, try_writing
from starfdr_common.base.text import listing
from starfdr_common.options import Option, Options, Plain, checks, panels
from starfdr_common.options.checks import is_path
from starfdr_common.reports.report import report_of

T = TypeVar("T")


class StarfdrWarning(UserWarning):
    """One of a result's `warnings`, or one that `status` gives."""


def warned(value: T, texts: Iterable[str]) -> T:
    """Warn the caller of a public function, and return `value`."""
    for text in texts:
        warnings.warn(text, StarfdrWarning, stacklevel=3)
    return value


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other) and one.is_file()
    return one.resolve() == other.resolve()


def _is_standard_output(path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(path.stat(), os.fstat(1))
    return False


def check_writable(path: Path, flag: str, inputs: Iterable[Any]) -> None:
    """Fail now if the file cannot be written, or is an input. A folder stands for its files."""
    try:
        for given in (Path(entry).expanduser() for entry in inputs if is_path(entry)):
            for source in (
                [*given.rglob("*.pem"), *data_files(given)] if given.is_dir() else [given]
            ):
                if _same(path, source):
                    raise WriteError(
                        f"{flag} {path} would overwrite {source}. Choose another path."
                    )
        if path.is_dir():
            raise WriteError(f"{flag} {path} is a folder. Give the path of a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise WriteError(f"{flag} {path} is read-only. Choose another path.")
        if path.is_file() or not path.exists():
            try_writing(path.resolve().parent)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise WriteError(
            f"Cannot write {flag} {path}: {cause}. Choose a path in a folder that you can write."
        ) from None


def _with_word(path: Path, word: str) -> Path:
    """Return found.WORD.csv for found.csv. A device or a pipe stays as it is."""
    if path.exists() and not path.is_file():
        return path
    ending = re.search(r"(?i)(\.[^.]+)?(\.gz)?$", path.name)
    assert ending
    return path.with_name(f"{path.name[: ending.start()]}.{quote(word, ' ')}{ending[0]}")


def _unshared_lack(result: Result) -> str | None:
    """Say what the list of each site's own hypotheses lacks."""
    silent = [node.name for node in result.nodes if node.directions is None]
    if not silent:
        return None
    willing = {name for one in result.notices if one.code == "not-shared" for name in one.nodes}
    how = " A site shares them by share_discoveries in its --config."
    if result.seal:
        how = " A sealed site never shares them, so ask its operator for that file."
    return (
        f"lists nothing for the nodes that did not share their discoveries: {listing(silent)}. "
        f"A node that was given a folder has them in its --out, as {result.run_id}.csv."
        f"{'' if willing.issuperset(silent) else how}"
    )


def _shared_lack(result: Result, naming: str) -> str | None:
    """Say what the list of the hypotheses that all sites hold lacks."""
    if result.ids is None:
        return (
            "has only its header: no node shares its ids. The discoveries are in each node's "
            f"--out. With {naming} they can be named here too."
        )
    if result.shared and result.shared.columns:
        return None
    others = [node.name for node in result.nodes if node.name not in result.shared_by]
    if not (result.shared_by and others):
        return None
    return (
        "lists every discovery, but has no kept columns from the nodes that did not share "
        f"theirs: {listing(others)}."
    )


@dataclass(kw_only=True)
class Outputs(Options):
    """The options that name a run's output files."""

    panel = panels.OUTPUT
    output: Option[checks.PathLike, Path | None] = Option(
        None,
        checks.path,
        "Write the discoveries: .csv, .tsv, either with .gz, .xlsx or .parquet.",
        "FILE",
    )
    layout: Plain[Layout | None] = Option(
        None, checks.one_of(Layout), "Write every variant as the GWAS Catalog takes it.", "NAME"
    )
    report: Option[checks.PathLike, Path | None] = Option(
        None, checks.path, "Write a self-contained HTML page.", "FILE"
    )
    report_ids: Plain[bool | None] = Option(
        None, checks.switch, "Name the top discoveries in the report. By default, shared ones."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layout:
            check_layout(self.output or Path(), self.layout)
        if self.report_ids and not self.report:
            raise OptionError(
                "--report-ids names discoveries in the report. Give --report FILE too."
            )

    def for_dataset(self, name: str) -> dict[str, Any]:
        """Return the options by which one of several datasets gets files of its own."""
        paths = {"output": self.output, "report": self.report}
        return {option: _with_word(path, name) for option, path in paths.items() if path}

    def check_paths(self, inputs: Iterable[Any]) -> None:
        """Fail now if a file cannot be written, or would overwrite one of these."""
        listed = list(inputs) if self.output or self.report else []
        if self.output:
            format_of(self.output)
            check_writable(self.output, "--output", listed)
        if self.report:
            check_writable(self.report, "--report", [*listed, self.output])

    def caveat(self, result: Result, naming: str = "--hypotheses FILE") -> str | None:
        """Say why `--output` lacks discoveries, if it does. `naming` is how to give agreed ids."""
        if self.output is None:
            return None
        if self.layout:
            with suppress(InputError, ForkedError):  # Writing it will say so.
                lacks = report_of(result).for_the_gwas_catalog()[1]
                return lacks and f"{self.output} {lacks}."
            return None
        if result.setting == "II":
            return f"A global test selects no hypotheses, so {self.output} has only its header."
        lacks = _unshared_lack(result) if result.setting == "I" else _shared_lack(result, naming)
        return lacks and f"{self.output} {lacks}"

    def hand_over(self, result: Result) -> Result:
        """Raise the result's warnings and write its files, for the Python API."""
        for warning in filter(None, [*result.warnings, self.caveat(result)]):
            warnings.warn(warning, StarfdrWarning, stacklevel=4)
        self.write(result)
        return result

    def write(self, result: Result) -> None:
        failures = []
        write_report = partial(result.write_report, ids=self.report_ids)
        write_table = partial(result.write_csv, layout=self.layout)
        for path, write in ((self.output, write_table), (self.report, write_report)):
            try:
                if path:
                    write(path)
            except (InputError, ForkedError) as error:
                failures.append(f"could not write {path}. {error}")
            except UnsyncedError as error:
                failures.append(
                    f"wrote {path} without the disk confirming it ({error.strerror}). The new "
                    "file is in place, but may not survive a power cut. Check the disk."
                )
            except OSError as error:
                if isinstance(error, BrokenPipeError) and path and _is_standard_output(path):
                    continue  # Its reader, such as `head`, has seen enough.
                failures.append(
                    f"could not write {path} ({error.strerror}). Any earlier file there is "
                    "untouched. Free some space, or choose another path."
                )
        if failures:
            raise WriteError(f"Run {result.run_id} is decided, but {' It also '.join(failures)}")
