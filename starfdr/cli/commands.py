"""The table of commands. Only the command that is called is imported, to keep `--help` quick."""

import importlib
from collections.abc import Sequence
from typing import Annotated

import typer

from starfdr import __version__
from starfdr.cli.help import BriefCommand, BriefGroup

# Each command's module in this folder and its `--help` text, grouped by who uses it. The text is
# here and not in a docstring, so that listing the commands imports none of them.
COMMANDS = {
    "For an analyst": {
        "run": ("runs", "Get one answer from files, from running nodes, or through a center."),
        "runs": ("runs", "List past runs, or show one."),
        "status": ("status", "Check each node, and see who has approved each sealed study."),
        "propose": ("studies", "Propose a sealed study, in which the sites release only a sum."),
        "web": ("servers", "See the sites and the runs in a browser, and start runs there."),
        "resume": ("runs", "Deliver a stored decision to the nodes that have not confirmed it."),
        "abandon": ("runs", "Give up on a decision that can never be delivered."),
    },
    "For a site": {
        "inspect": ("inspect", "Show how a file is read, before anything is served."),
        "join": ("members", "Join a center with its token. Analysts join this way too."),
        "node": ("servers", "Serve the site's statistics, or its named datasets."),
        "audit": ("audit", "Say what has left this site, by dataset and by analyst."),
        "approve": ("studies", "Check a proposed sealed study, see what would leave, and say yes."),
        "withdraw": ("studies", "End this site's part in a sealed study."),
        "code": ("studies", "Print the code by which a study's other sites check this one's key."),
    },
    "For the center": {
        "init": ("members", "Make a center that sites and analysts join by invitation."),
        "center": ("servers", "Serve the center."),
        "invite": ("members", "Print a token with which one site or analyst can join."),
        "members": ("members", "List who was invited, who has joined, and with which key."),
        "revoke": ("members", "End a membership, and its open connections."),
        "certs": ("certs", "Make certificates by hand, with a CA that stays offline."),
    },
    "To try it out": {
        "demo": ("demo", "Run every method over gRPC, on synthetic data or on a center's nodes."),
        "simulate": ("demo", "Reproduce the paper's simulation study."),
    },
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starfdr {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Print the version.", metavar=" ")


def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """False discovery rate control across sites that keep their statistics."""


def _placeholder() -> None:
    """Stand in for a command that appears in the list, but was not imported."""
    raise AssertionError("a command that was not loaded was called")


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """Build the Typer application for a command line, importing only the command that it calls."""
    app = typer.Typer(
        cls=BriefGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback(context_settings={"help_option_names": ["--help", "-h"]})(_root)
    called = next((word for word in arguments if not word.startswith("-")), None)
    for group, commands in COMMANDS.items():
        for name, (module, summary) in commands.items():
            command = _placeholder
            if name == called:
                command = getattr(importlib.import_module(f"starfdr.cli.{module}"), name)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, help=summary)
            else:
                app.command(name, cls=BriefCommand, help=summary, rich_help_panel=group)(command)
    return app
