"""The site's config: its datasets, each with its data file and its rules. See docs/operating.md."""

import difflib
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from starfdr_common.base import limits
from starfdr_common.base.errors import InputError
from starfdr_common.base.files import data_files
from starfdr_common.base.text import is_name
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options import Option, checks, declared
from starfdr_node.policy import Policy
from starfdr_node.policy.declared_rules import DatasetRules

_READING = {key: option for key, option in declared(ReadOptions).items() if key != "split_by"}
_RULES = declared(DatasetRules)
_FILE = Option[Any, Any](None, checks.path, "")
_PATHS = dict.fromkeys(["file", "hypotheses", *ReadOptions.table_keywords()], _FILE)
_KEYS = _PATHS | _RULES | _READING | _PATHS
_INSTEAD = {"deny": "allow", "max_levels": "levels", "path": "file"}
_WRITTEN = {
    "--no-header": "`header = false`",
    "--cuts 0.9,0.99": "cuts = [0.9, 0.99]",
    "--paired after before": 'paired = ["after", "before"]',
}
_EXAMPLE = 'Start each dataset with a line such as [dataset.height], and then file = "height.txt".'


@dataclass(frozen=True)
class DatasetConfig:
    """One dataset of a node. From Python, `source` and `hypotheses` may be data in memory."""

    source: Any
    hypotheses: Any
    reading: ReadOptions
    policy: Policy
    reading_keys: dict[str, Any]  # The keys that affect its numbers, as they were written.
    seal_line: Any = None  # The key `seal` of release 0.3, which only the upgrade reads.

    @property
    def files(self) -> list[Path]:
        """Return the paths of all the dataset's inputs, with a folder's present files for it."""
        inputs = [self.source, self.hypotheses, *self.reading.further_sources]
        paths = [checks.path(entry, "") for entry in inputs if checks.is_path(entry)]
        held = {path: data_files(path) for path in paths}
        whole = {path for path, own in held.items() if not (own and all(map(Path.is_file, own)))}
        return [file for path in paths for file in ([path] if path in whole else held[path])]


def flags_to_keys(message: str) -> str:
    """Return a message with each flag replaced by its key in the config."""

    def key(found: re.Match[str]) -> str:
        name = found[1].replace("-", "_")
        return f"`{name}`" if name in _KEYS else found[0]

    for flags, keys in _WRITTEN.items():
        message = message.replace(flags, keys)
    return re.sub(r"(?<![\w-])--([a-z-]+)", key, message)


def word_for_operator(policy: Policy, message: str) -> str:
    """Return a message about a dataset, with keys for flags if it comes from a config."""
    return flags_to_keys(message) if policy.dataset else message


def read_config(path: Path) -> dict[str, DatasetConfig]:
    """Return the datasets of a config by name, or raise InputError for the first mistake."""
    top = _read_toml(path)
    if stray := [key for key in top if key != "dataset"]:
        raise InputError(f"{path}: the key {stray[0]!r} is unknown at the top. {_EXAMPLE}")
    datasets = top.get("dataset")
    if not datasets or not isinstance(datasets, dict):
        raise InputError(f"{path} names no dataset. {_EXAMPLE}")
    found = {}
    for name, keys in datasets.items():
        if not isinstance(keys, dict):
            raise InputError(f"{path}: dataset.{name} is no single table. {_EXAMPLE}")
        try:
            found[name] = _dataset_config(name, keys, path.absolute().parent)
        except InputError as error:
            raise InputError(f"{path}, in [dataset.{name}]: {flags_to_keys(str(error))}") from None
    return found


def _read_toml(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file in UTF-8 or UTF-16."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --config.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the site's config as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
        raise InputError(
            f"{path} is not valid TOML: {error}, in `{line[:80]}`. Write each key once, as key = "
            "value, with text in quotes. A path with backslashes needs 'single quotes'."
        ) from None


def _dataset_config(name: str, keys: dict[str, Any], folder: Path) -> DatasetConfig:
    """Check one dataset's keys and return its config. Relative paths start at `folder`."""
    if not is_name(name):
        raise InputError(f"its name must be 1 to {limits.NAME_LENGTH} characters.")
    if "cohort" in keys:
        raise InputError(
            "a cohort without a seal is no longer served, since its totals could give a site's "
            "values away. Delete cohort. Then seal the study as docs/studies.md says, or list in "
            "allow what the center may ask without masks."
        )
    seal_line = keys.pop("seal", None)
    for key, value in keys.items():
        _check_key(name, key, value)
    if not keys.get("file"):
        raise InputError('the key file is missing or empty. Add file = "NAME.csv".')
    paths = {key: folder / checks.path(keys[key], key) for key in _PATHS if key in keys}

    def among(known: Collection[str]) -> dict[str, Any]:
        return {key: value for key, value in (keys | paths).items() if key in known}

    reading = ReadOptions(**among(_READING))
    if len(reading.column) > 1:
        raise InputError("column names several columns. Give each a dataset of its own.")
    rules = DatasetRules(**among(_RULES))
    bearing = {key: keys[key] for key in keys if key in _READING.keys() - {"keep", *_PATHS}}
    sources = paths["file"], paths.get("hypotheses")
    return DatasetConfig(*sources, rules.fitted(reading), rules.policy(name), bearing, seal_line)


def _check_key(name: str, key: str, value: Any) -> None:
    """Raise InputError for an unknown key, a wrong TOML type or a bad value.

    Types are checked here because an option's own check converts nearly anything.
    """
    if isinstance(value, dict) and key not in _KEYS:
        raise InputError(
            f'{key} is a table. For a name with a dot, write [dataset."{name}.{key}"].'
        )
    if key not in _KEYS:
        near = [_INSTEAD[key]] if key in _INSTEAD else difflib.get_close_matches(key, _KEYS, 1)
        fix = f"Did you mean {near[0]}?" if near else f"Use one of: {', '.join(_KEYS)}."
        raise InputError(f"the key {key!r} is unknown. {fix}")
    option = _KEYS[key]
    if not option.form.fits(value):
        raise InputError(f"{key} must be {option.form.words}, not {value!r}.")
    try:
        option.check(value, key)
    except InputError as error:
        raise InputError(str(error) if key in str(error) else f"{key}: {error}") from None
