"""A guard against using gRPC or polars in a forked child, which lacks their threads and hangs."""

import os
import sys

from starfdr_common.base.errors import ForkedError

_STARTED_BY_AN_IMPORT = b"jemalloc", b"polars-ooc"

_started: set[str] = set()
_inherited: set[str] = set()


def check_not_forked(library: str) -> None:
    """Record that a library is in use, or raise ForkedError if it was in use before a fork."""
    if library in _inherited:
        raise ForkedError(
            f"This process was forked from one that had used {library}, which cannot work after "
            "a fork. Start workers with spawn: multiprocessing.get_context('spawn')."
        )
    _started.add(library)


def _polars_may_be_running() -> bool:
    """Test whether polars may have started its worker threads, perhaps in the user's program.

    Only Linux lists a process's threads. Elsewhere any import of polars counts.
    """
    if "polars" not in sys.modules:
        return False
    from pathlib import Path  # Imported here, to keep it out of every command's start-up.

    process = Path("/proc/self")
    try:
        names = {(thread / "comm").read_bytes() for thread in (process / "task").iterdir()}
        names.discard((process / "comm").read_bytes())
    except OSError:
        return True
    return any(not name.startswith(_STARTED_BY_AN_IMPORT) for name in names)


def _before_fork() -> None:
    if _polars_may_be_running():
        _started.add("polars")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=lambda: _inherited.update(_started))
