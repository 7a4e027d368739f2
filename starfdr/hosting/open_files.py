"""The limit on open files, which many nodes soon reach."""

import os

from starfdr_common.base.errors import TooLargeError
from starfdr_common.base.text import counted

# A remote node takes gRPC's socket and the counting relay's two, and its entrance if it listens.
FOR_A_DIALLING_NODE, FOR_A_REMOTE_NODE, FOR_A_HOSTED_NODE = 3, 4, 6
ROOM_TO_GROW = 200  # Sites may join at any time.
_SPARE_FILES = 100


def reserve(nodes: int, each: int, runs: int = 2) -> None:
    """Raise the soft limit on open files for `runs` at once, or fail now if one cannot fit."""
    if os.name != "posix":
        return
    import resource

    needed = nodes * each + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= runs * needed:
        return
    for wanted in (runs * needed, max(needed, hard), max(needed, soft)):
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
        except (ValueError, OSError):
            continue
    raise TooLargeError(
        f"{counted(nodes, 'node')} need about {needed:,} open files, and this process may have "
        f"{hard:,}. Raise the limit with `ulimit -n {needed}`, or use fewer nodes."
    )
