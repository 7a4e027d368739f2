"""The list of commands. Only the one that is called is loaded, so that `--help` is quick."""

import importlib
from collections.abc import Sequence
from typing import Annotated

import typer

from starfdr import __version__

# Each command's module in this folder, and its help.
COMMANDS = {
    "demo": ("demo", "Run every method over gRPC, on synthetic data or on a center's nodes."),
    "run": ("running", "Run a method on files, on running nodes, or through a center."),
    "web": ("serving", "Show a center's sites and runs in the browser, and start runs there."),
    "inspect": ("inspecting", "Show how a file is read, before anything is served."),
    "init": ("members", "Make a center that sites and analysts join by invitation."),
    "invite": ("members", "Print a token with which one site or analyst can join."),
    "join": ("members", "Join a center with its token. Your key is made here, and stays."),
    "members": ("members", "List who was invited, who has joined, and with which key."),
    "revoke": ("members", "End a membership, and its open connections."),
    "node": ("serving", "Serve one site's statistics, or its named datasets."),
    "center": ("serving", "Serve the fusion center."),
    "status": (
        "checking",
        "Check each node, and give the cause and the fix for any that is not healthy.",
    ),
    "cohort": ("checking", "List a dataset's sites, with the line that turns on secure sums."),
    "audit": ("auditing", "Say what has left this site, by dataset and by analyst."),
    "runs": ("running", "List past runs, or show one."),
    "resume": ("running", "Deliver a stored decision to the nodes that have not confirmed it."),
    "abandon": ("running", "Give up on a decision that can never be delivered."),
    "simulate": ("simulating", "Reproduce the paper's simulation study."),
    "certs": (
        "certs",
        "Make certificates by hand, with a CA that stays offline. Run it again to add more.",
    ),
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starfdr {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """False discovery rate control across sites that keep their statistics."""


def _only_listed() -> None:
    raise AssertionError("a command that was not loaded was called")


def app_for(words: Sequence[str]) -> typer.Typer:
    """The application for this command line."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_top)
    called = next((word for word in words if not word.startswith("-")), None)
    for name, (module, summary) in COMMANDS.items():
        command = _only_listed
        if name == called:
            command = getattr(importlib.import_module(f"starfdr.cli.{module}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary)
        else:
            app.command(name, help=summary)(command)
    return app
