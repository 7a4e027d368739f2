"""Many small nodes in one process, which all dial a center: crowd.py HOST:PORT NODES SIZE."""

import resource
import sys
import threading
from collections.abc import Iterable
from typing import Any

import starfdr
from benchmarks.harness import draw


def serve_for_ever(center: str, nodes: Iterable[dict[str, Any]]) -> None:
    """Serve nodes that dial the center. Each is given as its keywords of `starfdr.serve`."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    servers = [starfdr.serve(**keywords, center=center) for keywords in nodes]
    print(f"{len(servers)} nodes are connected to {center}", flush=True)
    threading.Event().wait()


def main(center: str, nodes: str, size: str) -> None:
    drawn = enumerate(draw(int(nodes), int(size)))
    keywords = ({"source": values, "name": f"n{at}", "allow": "probe"} for at, values in drawn)
    serve_for_ever(center, keywords)


if __name__ == "__main__":
    main(*sys.argv[1:])
