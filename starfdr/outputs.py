"""The files that a run writes: checked before it starts, and written after it is decided."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from starfdr.result import Result
from starfdr_center.summary import Summary
from starfdr_common.errors import InputError
from starfdr_common.files import try_writing
from starfdr_common.ids import agreed_order, ids_digest
from starfdr_node.reading import is_path

if TYPE_CHECKING:
    import polars as pl


class StarfdrWarning(UserWarning):
    """One of a result's `warnings`."""


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other) and one.is_file()
    return one.resolve() == other.resolve()


def check_writable(path: Path, flag: str, inputs: Iterable[Any]) -> None:
    """Fail now if the file cannot be written, or is an input. A folder stands for its files."""
    try:
        for given in (Path(entry).expanduser() for entry in inputs if is_path(entry)):
            for source in given.rglob("*.pem") if given.is_dir() else [given]:
                if _same(path, source):
                    raise InputError(
                        f"{flag} {path} would overwrite {source}. Choose another path."
                    )
        if path.is_dir():
            raise InputError(f"{flag} {path} is a folder. Give the path of a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{flag} {path} is read-only. Choose another path.")
        if path.is_file() or not path.exists():
            try_writing(path.resolve().parent)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot write {flag} {path}: {cause}. Choose a path in a folder that you can write."
        ) from None


@dataclass(frozen=True)
class Outputs:
    output: Path | None = None
    report: Path | None = None

    @classmethod
    def checked(cls, output: Any, report: Any, inputs: Iterable[Any] = ()) -> Outputs:
        outputs = cls(*(None if p is None else Path(p).expanduser() for p in (output, report)))
        inputs = list(inputs)
        if outputs.output:
            check_writable(outputs.output, "--output", inputs)
        if outputs.report:
            check_writable(outputs.report, "--report", [*inputs, outputs.output])
        return outputs

    def caveat(self, result: Result) -> str | None:
        """Why `--output` lacks discoveries, if it does."""
        if self.output is None:
            return None
        if result.setting == "II":
            return f"A global test selects no hypotheses, so {self.output} has only its header."
        if result.setting == "III" and result.ids is None:
            return (
                f"{self.output} has only its header: ids never leave the nodes. The discoveries "
                "are in each node's --out. With --hypotheses FILE they can be named here too."
            )
        remote = [node for node in result.nodes if node.selected is None]
        if result.setting == "I" and remote:
            return (
                f"{self.output} lists nothing for the nodes in other processes: their discoveries "
                f"never leave them. A node that was given a folder has them in its --out, as "
                f"{result.run_id}.csv."
            )
        return None

    def hand_over(self, result: Result) -> Result:
        """For the Python API: raise the result's warnings, and write its files."""
        for warning in filter(None, [*result.warnings, self.caveat(result)]):
            warnings.warn(warning, StarfdrWarning, stacklevel=3)
        self.write(result)
        return result

    def write(self, result: Result) -> None:
        failures = []
        for path, write in ((self.output, result.write_csv), (self.report, result.write_report)):
            try:
                if path:
                    write(path)
            except OSError as error:
                failures.append(f"{path} ({error.strerror})")
        if failures:
            raise InputError(
                f"Run {result.run_id} is decided, but could not write {' or '.join(failures)}. "
                "Any earlier file there is untouched. Free some space, or choose another path."
            )


def shared_ids(summary: Summary, hypotheses: pl.Series | None) -> list[str] | None:
    """Setting III's discoveries by id, from a list that proves to be the nodes' own."""
    if summary.shared is None:
        return None
    if not summary.ids_digest:
        return [str(place + 1) for place in summary.shared.places.tolist()]
    if hypotheses is None:
        return None
    ordered = hypotheses.gather(agreed_order(hypotheses))
    if ids_digest(ordered).hex() != summary.ids_digest:
        summary.warnings.append("--hypotheses is not the list that the nodes hold.")
        return None
    return ordered.gather(summary.shared.places).to_list()
