"""The layout of `--help`: no Python types, the common flags first, and the others by topic."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_FEW_FLAGS = 30
_ALL = "all"


def _topic(parameter: Any) -> str:
    return getattr(getattr(parameter, "rich_help_panel", None), "topic", "")


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _usage(argument: Any) -> str:
    """Return NAME, in brackets if it is optional, and followed by dots if it repeats."""
    name = argument.metavar if argument.required else f"[{argument.metavar}]"
    return f"{name}..." if argument.nargs != 1 else name


def _hide_types(parameters: list[Any]) -> None:
    """Keep typer from printing a type, such as <bool> or <list[Path]>, for want of a metavar."""
    for parameter in parameters:
        if _is_argument(parameter):
            parameter.metavar = parameter.metavar or parameter.name.upper()
            parameter.display_type_rich = lambda ctx: None
        else:
            parameter.metavar = parameter.metavar or " "


class BriefGroup(TyperGroup):
    """A group of commands whose help shows no Python types."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


class BriefCommand(TyperCommand):
    """A command that shows its common flags for `--help`, and the others for `--help TOPIC`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._words = [word.lower() for word in args]
        _hide_types(self.get_params(ctx))
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_usage, filter(_is_argument, self.params))]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        topics = list(dict.fromkeys(filter(None, map(_topic, self.params))))
        asked = [word for word in self._words if word in (*topics, _ALL)]
        if len(self.params) > _FEW_FLAGS and _ALL not in asked:
            self.params = [
                parameter
                for parameter in self.params
                if _is_argument(parameter) or _topic(parameter) in (asked or [""])
            ]
            self.epilog = (
                f"For more flags, run `starfdr {self.name} --help TOPIC`. The topics are "
                f"{', '.join(topics)} and {_ALL}."
            )
        super().format_help(ctx, formatter)
