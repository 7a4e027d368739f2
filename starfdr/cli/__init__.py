"""The `starfdr` command."""

import io
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from starfdr import __version__, terminal
from starfdr.cli import certs, exploring, running, serving
from starfdr_common.errors import InputError, StarfdrError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"starfdr {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """False discovery rate control across sites that keep their statistics."""


for command in (
    exploring.demo,
    running.run,
    exploring.inspect,
    serving.node,
    serving.center,
    serving.status,
    running.runs,
    running.resume,
    exploring.simulate,
):
    app.command()(command)
app.add_typer(certs.app, name="certs")


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            if record.levelno >= logging.WARNING:
                terminal.warn(self.format(record))
            else:
                terminal.say(self.format(record), stderr=True)
        except (OSError, SystemExit):
            pass  # A server outlives a closed or full standard error.


def main() -> None:
    # SIGTERM cleans up as Ctrl-C does. A container's first process would otherwise ignore it.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stderr = sys.stderr or io.StringIO()
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    logging.getLogger("starfdr").addHandler(_Log())
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        app(prog_name="starfdr")
    except StarfdrError as error:
        terminal.say(f"Error: {error}", "red", stderr=True)
        sys.exit(error.exit_code)
    except UnicodeEncodeError as error:
        terminal.say(f"Error: {error.object!r} is not valid text. Retype it.", "red", stderr=True)
        sys.exit(InputError.exit_code)
    except MemoryError:
        terminal.say("Error: out of memory. Use fewer or smaller nodes here.", "red", stderr=True)
        sys.exit(StarfdrError.exit_code)
    except OSError as error:
        terminal.say(f"Error: {error}. Check the disk and the paths.", "red", stderr=True)
        sys.exit(StarfdrError.exit_code)
