"""The public names, which `import starfdr` offers."""

from starfdr.api import (
    abandon,
    approve,
    audit,
    get_run,
    propose,
    resume,
    run,
    runs,
    serve,
    serve_center,
    site_code,
    status,
    studies,
    withdraw,
)
from starfdr.client import Client, connect
from starfdr.outputs import StarfdrWarning
from starfdr.result import NodeResult, Result
from starfdr.servers.server import Server
from starfdr.simulation import simulate
from starfdr_center.storage.history import RunEntry
from starfdr_center.studies.status import Study
from starfdr_center.transport.status import DatasetStatus, NodeStatus
from starfdr_common.base.errors import (
    BudgetError,
    IdentityError,
    InputError,
    NetworkError,
    PolicyError,
    ProtocolError,
    RunError,
    StarfdrError,
)
from starfdr_common.results.ledger import Round
from starfdr_node.records.disclosure import Disclosure

# fmt: off
__all__ = [
    "BudgetError", "Client", "DatasetStatus", "Disclosure", "IdentityError", "InputError",
    "NetworkError", "NodeResult", "NodeStatus", "PolicyError", "ProtocolError", "Result", "Round",
    "RunEntry", "RunError", "Server", "StarfdrError", "StarfdrWarning", "Study", "abandon",
    "approve", "audit", "connect", "get_run", "propose", "resume", "run", "runs", "serve",
    "serve_center", "simulate", "site_code", "status", "studies", "withdraw",
]
