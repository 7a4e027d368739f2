"""Many small nodes in one process, which all dial a center: crowd.py HOST:PORT NODES SIZE."""

import resource
import sys
import threading

import starfdr
from benchmarks.harness import draw


def main(center: str, nodes: str, size: str) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    servers = [
        starfdr.serve(values, name=f"n{number}", center=center)
        for number, values in enumerate(draw(int(nodes), int(size)))
    ]
    print(f"{len(servers)} nodes are connected to {center}", flush=True)
    threading.Event().wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
