"""The limit on open files, which many nodes soon reach."""

import os

from starfdr_common.base.errors import TooLargeError
from starfdr_common.base.text import counted

# A remote node takes gRPC's socket and the counting relay's two, and its entrance if it listens.
FOR_A_DIALLING_NODE, FOR_A_REMOTE_NODE, FOR_A_HOSTED_NODE = 3, 4, 6
ROOM_TO_GROW = 200  # Sites may join at any time.
_SPARE_FILES = 100


def reserve(nodes: int, files_per_node: int, headroom: int = 2) -> None:
    """Raise the soft limit on open files to `headroom` times what one run on the nodes needs.

    Settle for less if the system refuses, and raise TooLargeError if even one run cannot fit.
    """
    if os.name != "posix":
        return
    import resource

    needed = nodes * files_per_node + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= headroom * needed:
        return
    for wanted in (headroom * needed, max(needed, hard), max(needed, soft)):
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
        except (ValueError, OSError):
            continue
    raise TooLargeError(
        f"{counted(nodes, 'node')} need about {needed:,} open files, and this process may have "
        f"{hard:,}. Raise the limit with `ulimit -n {needed}`, or use fewer nodes."
    )
