"""A command's flags, made from declared options."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import wraps
from inspect import Parameter
from typing import Annotated, Any, get_args

import typer

from starfdr_common.options import Option, Options, declared, flag, panels
from starfdr_common.options.panels import Panel

Command = Callable[..., None]


def option(
    help: str, metavar: str | None = None, panel: Panel | None = None, *names: str, **more: Any
) -> Any:
    """Declare a flag that belongs to one command, and is no Python keyword."""
    return typer.Option(*names, help=help, metavar=metavar or " ", rich_help_panel=panel, **more)


def switch(name: str, help: str, panel: Panel | None = None) -> Any:
    """Declare a command's flag that takes no value."""
    return option(help, None, panel, name)


def argument(help: str, metavar: str | None = None) -> Any:
    """Declare a positional argument, which is shown by default as its name in capitals."""
    return typer.Argument(help=help, metavar=metavar)


Json = Annotated[bool, switch("--json", "Print JSON.", panels.OUTPUT)]
ShowCosts = Annotated[bool, switch("--costs", "Print what each node sent.", panels.OUTPUT)]


def _parameter(declaration: Option[Any, Any], default: Any, panel: Panel | None) -> Parameter:
    """Return the typer parameter for an option. Values stay text, for its check to convert."""
    name, texts = declaration.flag, declaration.texts(default)
    kind: Any
    if not declaration.metavar:
        kind = bool | None
        name += f"/{flag(f'no_{declaration.name}')}" if default is None else ""
    elif declaration.repeats:
        kind, default = list[str] | None, texts or None
    elif " " in declaration.metavar:
        kind, default = tuple[str, str] | None, None
    else:
        kind, default = str | None, texts[0] if texts else None
    shown = option(declaration.help, declaration.metavar, panel, name)
    typed = Annotated[kind, shown]
    return Parameter(declaration.name, Parameter.KEYWORD_ONLY, default=default, annotation=typed)


def _help_order(parameter: Parameter, first: Sequence[str]) -> tuple[int, int]:
    """Return a parameter's sort key for `--help`, which lists panels in order of first use."""
    panel = getattr(get_args(parameter.annotation)[1], "rich_help_panel", None)
    return panel.rank if panel else 0, [*first, parameter.name].index(parameter.name)


def with_flags(
    *,
    first: Sequence[str] = (),
    without: Collection[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> Callable[[Command], Command]:
    """Return a decorator that expands each `Options` parameter of a command into its flags.

    The command receives the checked options. `--help` begins with the flags in `first`, those in
    `without` are left out, and `defaults` overrides the declared defaults.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        groups: dict[str, tuple[type[Options], list[str]]] = {}
        parameters, usual = [], defaults or {}
        for parameter in signature.parameters.values():
            if not (
                inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options)
            ):
                parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
                continue
            flags = [
                _parameter(one, usual.get(name, one.default), None if name in first else one.panel)
                for name, one in declared(parameter.annotation).items()
                if one.is_flag and name not in without
            ]
            groups[parameter.name] = parameter.annotation, [one.name for one in flags]
            parameters += flags
        parameters.sort(key=lambda parameter: _help_order(parameter, first))

        @wraps(command)
        def grouped(**given: Any) -> None:
            made = {
                group: kind(**{name: given.pop(name) for name in names})
                for group, (kind, names) in groups.items()
            }
            command(**given, **made)

        vars(grouped)["__signature__"] = signature.replace(parameters=parameters)
        grouped.__annotations__ = {one.name: one.annotation for one in parameters}
        return grouped

    return decorate
