"""Flags that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

F = TypeVar("F", bound=Callable[..., None])


def option(
    help: str, metavar: str | None = None, panel: str | None = None, *names: str, **more: Any
) -> Any:
    return typer.Option(*names, help=help, metavar=metavar or " ", rich_help_panel=panel, **more)


NETWORK, FILES, METHOD, OUTPUT = "Network", "Reading files", "Method", "Output"
DECOYS = "Decoys and knockoffs (docs/tools.md)"

Json = Annotated[bool, option("Print JSON.", None, OUTPUT, "--json")]
Output = Annotated[Path | None, option("Write the discoveries as CSV.", "FILE", OUTPUT)]
Report = Annotated[Path | None, option("Write a self-contained HTML page.", "FILE", OUTPUT)]
Center = Annotated[str | None, option("A running center.", "HOST:PORT", NETWORK)]
Nodes = Annotated[
    list[str] | None,
    option("A running node; repeat it. NAME=HOST:PORT also checks its name.", "HOST:PORT", NETWORK),
]
Listen = Annotated[str, option("Port 0 picks a free one.", "HOST:PORT", NETWORK)]
Certs = Annotated[Path | None, option("Use mutual TLS, with this party's folder.", "DIR", NETWORK)]
Insecure = Annotated[
    bool, option("Allow addresses beyond loopback without TLS.", None, NETWORK, "--insecure")
]
State = Annotated[
    Path | None,
    option("Where run history is kept; see docs/cli.md for the default.", "DIR", NETWORK),
]
Timeout = Annotated[float, option("The deadline.", "SECONDS", NETWORK)]
Hypotheses = Annotated[
    Path | None, option("Setting III: the agreed ids, one on each line.", "FILE", FILES)
]

_FILE_FLAGS: dict[str, tuple[Any, Any]] = {
    "column": (list[str], option("The statistic. On run, each makes a node.", "NAME", FILES)),
    "id": (list[str], option("The id column. Several are joined with ':'.", "NAME", FILES, "--id")),
    "paired": (tuple[str, str], option("The statistic is A - B.", "A B", FILES)),
    "keep": (
        list[str],
        option("Carry this column into the discoveries; repeat it.", "NAME", FILES),
    ),
    "assume_symmetric": (
        bool,
        option("Use a column that the file speaks against.", None, FILES, "--assume-symmetric"),
    ),
    "missing": (str, option("zero (the default) or error.", "RULE", FILES)),
    "sheet": (str, option("The sheet of a workbook.", "NAME", FILES)),
    "delimiter": (str, option("One character, tab or space.", "CHAR", FILES)),
    "decimal": (str, option("The decimal mark: . or ,", "CHAR", FILES)),
    "encoding": (str, option("Such as cp1250 or shift_jis.", "NAME", FILES)),
    "skip": (int, option("Lines to pass over at the top.", "N", FILES)),
    "header": (
        bool,
        option("Whether the table has a header.", None, FILES, "--header/--no-header"),
    ),
    "score": (str, option("Each row is a match, with this score.", "NAME", DECOYS)),
    "lower_is_better": (
        bool,
        option("As for p-values and e-values.", None, DECOYS, "--lower-is-better"),
    ),
    "label": (str, option("The column that marks the decoys.", "NAME", DECOYS)),
    "decoy_value": (str, option("A decoy's label is this.", "TEXT", DECOYS)),
    "decoy_prefix": (str, option("A decoy's label starts with this.", "TEXT", DECOYS)),
    "decoy_file": (list[Path], option("The decoys; one for each FILE, in order.", "FILE", DECOYS)),
    "compete": (
        list[str],
        option("Of rows that share these columns, the best counts.", "NAME", DECOYS),
    ),
    "target": (str, option("Each row has a target's score, in this column.", "NAME", DECOYS)),
    "decoy": (
        list[str],
        option("And a decoy's, in this one; repeat it for several.", "NAME", DECOYS),
    ),
    "knockoffs": (int, option("Read the kappa and tau of M knockoffs.", "M", DECOYS)),
}


def with_file_flags(command: F) -> F:
    """Give a command the flags for reading files, which arrive in its `**keywords`."""
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    for name, (kind, flag) in _FILE_FLAGS.items():
        annotation = command.__annotations__[name] = Annotated[kind | None, flag]
        keyword = inspect.Parameter.KEYWORD_ONLY
        own.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    command.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    return command


SplitBy = Annotated[str | None, option("One node for each value of this column.", "NAME", FILES)]
