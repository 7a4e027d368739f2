"""gRPC and polars keep threads, which a forked child lacks. There they would wait for ever."""

import os
import sys

from starfdr_common.base.errors import ForkedError

_STARTED_BY_AN_IMPORT = b"jemalloc", b"polars-ooc"

_started: set[str] = set()
_inherited: set[str] = set()


def check_not_forked(library: str) -> None:
    """Raise ForkedError if the library was at work in a process that this one was forked from."""
    if library in _inherited:
        raise ForkedError(
            f"This process was forked from one that had used {library}, which cannot work after "
            "a fork. Start workers with spawn: multiprocessing.get_context('spawn')."
        )
    _started.add(library)


def _polars_may_be_at_work() -> bool:
    """The user's own program may have started it. Only Linux tells that from a bare import."""
    if "polars" not in sys.modules:
        return False
    from pathlib import Path  # Not at the top, which every command's start waits for.

    process = Path("/proc/self")
    try:
        names = {(thread / "comm").read_bytes() for thread in (process / "task").iterdir()}
        names.discard((process / "comm").read_bytes())
    except OSError:
        return True
    return any(not name.startswith(_STARTED_BY_AN_IMPORT) for name in names)


def _before_fork() -> None:
    if _polars_may_be_at_work():
        _started.add("polars")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=lambda: _inherited.update(_started))
