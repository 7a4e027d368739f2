"""The command's process: its streams, its log, its signals and its exit code."""

import errno
import gc
import io
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn, TextIO

from starfdr.cli import INTERRUPTED
from starfdr.cli.commands import app_for
from starfdr_common.base import memory
from starfdr_common.base.errors import InputError, StarfdrError


class _Pipe(io.FileIO):
    """An output pipe that discards what is written once its reader has gone.

    A reader that has seen enough, such as `head`, then stops no work and changes no exit code.
    """

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _prepare_stream(stream: TextIO | None) -> TextIO:
    """Return a stream that escapes what it cannot encode, and that survives a closed pipe."""
    if stream is None:  # It was closed before the start.
        return io.StringIO()
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if stream.isatty() or stream.seekable():
        stream.reconfigure(errors="backslashreplace")
        return stream
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, "backslashreplace", line_buffering=True)


class _Log(logging.Handler):
    """A handler that prints each log record to standard error, with its time in UTC."""

    def emit(self, record: logging.LogRecord) -> None:
        from starfdr.display import terminal

        text = f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(record.created))} "
        is_warning = record.levelno >= logging.WARNING
        text += f"Warning: {self.format(record)}" if is_warning else self.format(record)
        with suppress(OSError):  # A server outlives a full standard error.
            terminal.say(text, "yellow" if is_warning else "", stderr=True)


def _fail(text: str, code: int) -> NoReturn:
    from starfdr.display import terminal

    terminal.say(f"Error: {text}", "red", stderr=True)
    sys.exit(code)


def run_command(stop_signals: Sequence[int]) -> None:
    """Run the command in `sys.argv`, treating each of `stop_signals` as Ctrl-C."""
    # Collecting as often as Python does slows the imports, and takes a fifth of a run with
    # thousands of nodes.
    gc.set_threshold(50_000)
    sys.stdout, sys.stderr = _prepare_stream(sys.stdout), _prepare_stream(sys.stderr)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    logging.getLogger("starfdr").addHandler(_Log())
    # Idle threads of BLAS would spin for a tenth of a second, on a core that has other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    try:
        memory.fit_address_space()
    except InputError as error:
        _explain(error)
    if sys.argv[1:2] == ["run"]:
        memory.reuse_freed_memory()
        sys.setswitchinterval(0.0005)  # After each call of numpy, a thread may wait so long.
    app, signals = app_for(sys.argv[1:]), []

    def interrupt(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    try:
        for number in stop_signals:
            signal.signal(number, interrupt)
        app(prog_name="starfdr")
    except (KeyboardInterrupt, Exception) as error:
        if signals:  # A library that is interrupted as it loads may raise anything.
            sys.exit(INTERRUPTED)
        _explain(error)
    finally:
        for number in stop_signals:
            signal.signal(number, lambda *_: os._exit(INTERRUPTED))
        gc.freeze()  # The collections at exit would free only what the exit frees anyway.


def _explain(error: BaseException) -> NoReturn:
    """Print an expected error without a traceback, and exit with its code. Raise any other."""
    match error:
        case StarfdrError():
            _fail(f"{error} [{error.code}]", error.exit_code)
        case UnicodeEncodeError():
            _fail(f"{error.object!r} is not valid text. Retype it.", InputError.exit_code)
        case MemoryError():
            _fail("out of memory. Use fewer or smaller nodes here.", StarfdrError.exit_code)
        case OSError(errno=errno.ENOMEM):
            _explain(MemoryError())
        case OSError():
            _fail(f"{error}. Check the disk and the paths.", StarfdrError.exit_code)
    raise error
