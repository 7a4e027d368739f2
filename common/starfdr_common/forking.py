"""gRPC and polars keep threads, which a forked child lacks. There they would wait for ever."""

import os
import sys

from starfdr_common.errors import ForkedError

_started: set[str] = set()
_inherited: set[str] = set()


def before_using(library: str) -> None:
    """Raise ForkedError if the library was at work in a process that this one was forked from."""
    if library in _inherited:
        raise ForkedError(
            f"This process was forked from one that had used {library}, which cannot work after "
            "a fork. Start workers with spawn: multiprocessing.get_context('spawn')."
        )
    _started.add(library)


def _note_fork() -> None:
    # The user's own program may have started polars.
    _inherited.update(_started, {"polars"} & sys.modules.keys())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
