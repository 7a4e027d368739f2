"""A command's help: the common flags, and the others by topic."""

from typing import Any

from typer.core import TyperCommand

_FEW_FLAGS = 30
_ALL = "all"


def _topic(parameter: Any) -> str:
    return getattr(getattr(parameter, "rich_help_panel", None), "topic", "")


class BriefCommand(TyperCommand):
    """With many flags, it shows the common ones for `--help`, and the others for `--help TOPIC`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._words = [word.lower() for word in args]
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        topics = list(dict.fromkeys(filter(None, map(_topic, self.params))))
        asked = [word for word in self._words if word in (*topics, _ALL)]
        if len(self.params) > _FEW_FLAGS and _ALL not in asked:
            self.params = [
                one
                for one in self.params
                if one.param_type_name == "argument" or _topic(one) in (asked or [""])
            ]
            self.epilog = (
                f"For more flags, run `starfdr {self.name} --help TOPIC`. The topics are "
                f"{', '.join(topics)} and {_ALL}."
            )
        super().format_help(ctx, formatter)
