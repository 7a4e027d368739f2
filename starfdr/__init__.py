"""False discovery rate control across sites that keep their statistics.

>>> import starfdr
>>> result = starfdr.run([[5, 4, 3, -1], [6, 2, 7]], alpha=0.2)
>>> result.discoveries, result.nodes[0].selected.tolist()
(6, [0, 1, 2])
"""

from starfdr.api import get_run, resume, run, runs, status
from starfdr.client import Client, connect
from starfdr.outputs import StarfdrWarning
from starfdr.result import NodeResult, Result
from starfdr.servers import Server, serve, serve_center
from starfdr.simulation import simulate
from starfdr_center.directory import NodeStatus
from starfdr_center.history import RunEntry
from starfdr_center.ledger import Round
from starfdr_common.errors import (
    BudgetError,
    IdentityError,
    InputError,
    NetworkError,
    PolicyError,
    ProtocolError,
    RunError,
    StarfdrError,
)

__version__ = "0.1.0"

__all__ = [
    "BudgetError",
    "Client",
    "IdentityError",
    "InputError",
    "NetworkError",
    "NodeResult",
    "NodeStatus",
    "PolicyError",
    "ProtocolError",
    "Result",
    "Round",
    "RunEntry",
    "RunError",
    "Server",
    "StarfdrError",
    "StarfdrWarning",
    "connect",
    "get_run",
    "resume",
    "run",
    "runs",
    "serve",
    "serve_center",
    "simulate",
    "status",
]
