"""Calling a function in a new interpreter, for a forked process that cannot do the work itself.

A pool's worker may start no process through `multiprocessing`, so this uses plain pipes.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from starfdr_common.base.errors import ForkedError, RunError, StarfdrError

T = TypeVar("T")


class _SafePickler(pickle.Pickler):
    """A pickler that refuses polars' objects, since pickling one after a fork would hang."""

    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__.startswith("polars."):
            raise pickle.PicklingError("pickling it would wait for polars' threads")
        return NotImplemented


def can_read_again(path: str | os.PathLike[str]) -> bool:
    """Test whether another process could read the path: not a pipe, or an open descriptor."""
    if os.fspath(path).startswith(("/dev/fd/", "/dev/std", "/proc/self/")):
        return False
    with suppress(OSError, RuntimeError, ValueError):  # The reader will name the cause.
        return not Path(path).expanduser().is_fifo()
    return True


def call(
    function: Callable[..., T],
    arguments: Sequence[Any],
    on_event: Callable[[Any], object] | None,
    refusal: ForkedError,
) -> T:
    """Return `function(*arguments, report)`, computed in a new interpreter.

    Whatever the function passes to `report` is passed to `on_event` here. Raise `refusal` if the
    arguments cannot be sent.
    """
    command = [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as worker:
        assert worker.stdin and worker.stdout
        try:
            with suppress(BrokenPipeError), worker.stdin:
                try:
                    _SafePickler(worker.stdin, pickle.HIGHEST_PROTOCOL).dump((function, arguments))
                except (pickle.PicklingError, TypeError, AttributeError):
                    worker.kill()
                    raise refusal from None
            while True:
                kind, value = pickle.load(worker.stdout)
                if kind == "unreadable":
                    raise refusal from None
                if kind == "error":
                    raise value
                if kind == "result":
                    result: T = value
                    return result
                if on_event:
                    on_event(value)
        except (EOFError, pickle.UnpicklingError):
            raise RunError(f"The process that took over the run died. {refusal}") from None
        finally:
            worker.kill()


def serve() -> None:
    """Act as the new interpreter: read one call from stdin, and write its outcome to stdout."""

    def send(kind: str, value: object) -> None:
        pickle.dump((kind, value), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()

    with suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        except Exception:  # Such as a class that only the caller's own program defines.
            send("unreadable", None)
            return
        try:
            send("result", function(*arguments, lambda event: send("event", event)))
        except StarfdrError as error:
            send("error", error)
