"""A public function's signature and help, made from its class of options."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from starfdr_common.base.errors import InputError
from starfdr_common.options import Option, Options, declared

P = ParamSpec("P")
R = TypeVar("R")


def takes(options: Callable[P, Options]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Return a decorator that gives a `**keywords` function the signature of a class of options.

    Editors and mypy then know each keyword, `help()` explains it, and an unknown one raises
    InputError.
    """
    known = declared(cast(type, options))

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        signature = inspect.signature(function)
        parameters = signature.parameters.values()
        # Spelt out in `help()`, the type of a source would fill the screen.
        named = [p.replace(annotation=p.empty) for p in parameters if p.kind is not p.VAR_KEYWORD]

        @wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> R:
            if unknown := sorted(keywords.keys() - known.keys() - {p.name for p in named}):
                raise InputError(
                    f"{unknown[0]!r} is no option of {function.__qualname__}. "
                    f"Use: {', '.join(known)}."
                )
            return function(*args, **keywords)

        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.shown_default)
            for name, option in known.items()
        ]
        vars(checked)["__signature__"] = signature.replace(parameters=[*named, *keywords])
        explained = "\n".join(_explained(option) for option in known.values())
        checked.__doc__ = f"{inspect.getdoc(function)}\n\nKeywords:\n{explained}"
        return checked

    return decorate


def method_takes(
    options: Callable[P, Options],
) -> Callable[[Callable[..., R]], Callable[Concatenate[Any, P], R]]:
    """Return the decorator of `takes`, typed for a method."""
    return takes(options)


def _explained(option: Option[Any, Any]) -> str:
    """Return an option's entry in a docstring's list of keywords."""
    text = f"{option.name}: {' '.join(option.help.split())}"
    return textwrap.fill(
        text, 88, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
    )
