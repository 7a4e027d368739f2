"""The public functions: runs with the center in this process, their history, and servers."""

from typing import Any

from starfdr import runner, sealing
from starfdr.centers import CenterOptions
from starfdr.keywords import (
    ApprovalKeywords,
    ApproveCall,
    CenterKeywords,
    Ids,
    NodeKeywords,
    ProposalKeywords,
    ProposeCall,
    RunCall,
    RunKeywords,
    ServeCall,
    SiteKeywords,
)
from starfdr.local_nodes.sources import Source, Sources, named_sources
from starfdr.outputs import warned
from starfdr.result import Result
from starfdr.servers.center import start_center
from starfdr.servers.node import start_node
from starfdr.servers.server import Server
from starfdr.signatures import takes
from starfdr_center.run.options import DEFAULT_TIMEOUT
from starfdr_center.storage.history import RunEntry
from starfdr_center.studies.status import Study
from starfdr_center.transport.status import HEALTH_SECONDS, NodeStatus
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import PathLike, Texts, path, seconds
from starfdr_node.reader import read_hypotheses
from starfdr_node.records.disclosure import Disclosure, disclosures


@takes(RunCall)
def run(sources: Sources = None, **keywords: Any) -> Result:
    """Run one method over a network of nodes, and return its `Result`.

    The false discovery rate over the whole network, or a global test's type I error, is at most
    `alpha`. For signed statistics, that assumes that each null is symmetric about zero given the
    others, and that nodes are independent; docs/methods.md compares the methods. For p-values,
    give `method="exact-bh"` or their column as `p_value`; docs/p-values.md has their assumptions.
    For tables of effects, give `method="meta-analysis"`; see docs/effects.md.
    For tables with a row for each subject, name the `outcome`; see docs/associations.md, or for a
    numeric one docs/tables.md.

    `sources` holds one array, Series, table or path for each node. Give a dict to name the nodes.
    `node=["host:7001", ...]` adds running nodes. To go through a running center, give
    `center="host:7000"`, or an analyst's folder from `starfdr join` as `certs`.

    Raises InputError for bad input, and RunError for a run that reached no decision. If a node has
    not confirmed the decision, the result is still returned, with a warning and `complete` false.

    >>> run({"a": [5, 4, 3, -1], "b": [6, 2, 7]}, alpha=0.2, transport="memory").discoveries
    6
    """
    if keywords.get("state") == "" and not keywords.get("node"):
        del keywords["state"]  # It asks for no history, where none is needed.
    options = RunKeywords(**keywords)
    return options.hand_over(runner.decide(named_sources(sources), options))


def status(
    node: Texts = (),
    *,
    certs: PathLike | None = None,
    insecure: bool = False,
    timeout: float = HEALTH_SECONDS,
) -> list[NodeStatus]:
    """Check the health of running nodes, and return a `NodeStatus` for each.

    `node` holds their addresses, as "host:7001". The status of an unhealthy node has a `problem`,
    which gives the cause and the fix.
    """
    center_options = CenterOptions(node=node, certs=certs, insecure=insecure)
    with center_options.open(center_options.site()) as center:
        return warned(*center.status(seconds(timeout)))


def audit(place: PathLike) -> list[Disclosure]:
    """Return what has left a site, as a `Disclosure` for each dataset and analyst.

    `place` is the node's `out` folder, or one audit log.
    """
    return warned(*disclosures(path(place, "place")))


def runs(
    *, state: PathLike | None = None, certs: PathLike | None = None, limit: int = 0
) -> list[RunEntry]:
    """List past runs, newest first. A `limit` of 0 lists them all.

    They come from the history in the folder `state`, or from the center that `certs` has joined.
    """
    with CenterOptions(state=state, certs=certs).open() as center:
        return center.runs(limit)


def get_run(
    run_id: str,
    *,
    state: PathLike | None = None,
    certs: PathLike | None = None,
    hypotheses: Ids | None = None,
) -> Result:
    """Return the result of a past run, given an id from `runs`.

    If the sites shared their hypotheses, give that list of ids as `hypotheses` to have the
    discoveries named.
    """
    with CenterOptions(state=state, certs=certs).open() as center:
        return Result.of(center.get_run(run_id), read_hypotheses(hypotheses, ReadOptions()))


def resume(
    run_id: str,
    *,
    state: PathLike | None = None,
    node: Texts = (),
    certs: PathLike | None = None,
    insecure: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> Result:
    """Deliver a stored decision to the nodes that have not confirmed it, and return the result.

    The nodes are called at the addresses they had in the run, unless `node` gives new ones.
    """
    with CenterOptions(state=state, node=node, certs=certs, insecure=insecure).open() as center:
        return Result.of(center.resume(run_id, seconds(timeout)))


def abandon(run_id: str, *, state: PathLike | None = None, certs: PathLike | None = None) -> Result:
    """Give up on a run whose decision can never be delivered, and return its result."""
    with CenterOptions(state=state, certs=certs).open() as center:
        return Result.of(center.abandon(run_id))


@takes(ProposeCall)
def propose(dataset: str, **keywords: Any) -> Study:
    """Propose a sealed study of a dataset to its sites, and return its `Study`.

    `certs` is an analyst's folder from `starfdr join`. Once every site has approved, `run` with
    this `dataset` gets one masked sum. docs/studies.md has the steps.
    """
    return sealing.propose(dataset, ProposalKeywords(**keywords))


@takes(ApproveCall)
def approve(dataset: str, **keywords: Any) -> Study:
    """Approve the proposed study of a dataset for a site, and return its `Study`.

    `certs` and `out` are those of the site's node. This checks the site's data, prints what will
    leave, and asks for each new partner's code and for a yes. With `yes` it asks nothing, and
    `partner` must map each new partner's name to its `site_code`.
    """
    return sealing.approve(dataset, ApprovalKeywords(**keywords), print)


def withdraw(
    dataset: str, *, certs: PathLike, out: PathLike | None = None, center: str | None = None
) -> None:
    """End a site's part in the sealed study of a dataset. That holds even if the center is down."""
    warned(None, sealing.withdraw(dataset, SiteKeywords(certs=certs, out=out, center=center)))


def studies(*, certs: PathLike, center: str | None = None) -> list[Study]:
    """Return each dataset's latest proposal, with who has approved it. A site sees its own."""
    where = CenterOptions(certs=certs, center=center)
    with sealing.running_center(where, where.site()) as running:
        return running.studies()


def site_code(certs: PathLike) -> str:
    """Return the code by which a site's partners check its key. Tell it to them directly."""
    return sealing.site_code(path(certs, "certs"))[1]


@takes(ServeCall)
def serve(source: Source = None, **keywords: Any) -> Server:
    """Start a node for one array, Series, table or path, or for the datasets of `config`.

    Returns the running `Server`, which a `with` block stops. The node answers nothing until `allow`
    names some of the questions in docs/operating.md, or is "all".

    By default the node listens for the center. With `center`, or a folder from `starfdr join` as
    `certs`, it dials out instead. The function then returns after the first attempt, and the node
    dials again whenever it has to.

    The node writes its discoveries and its audit log to the folder `out`. With neither `out` nor
    `audit` it writes nothing, unless it has a `config`, whose limits need a folder.

    >>> with serve([1.5, -0.2, 3.0], name="a", allow="probe") as node:
    ...     node.address.startswith("127.0.0.1:")
    True
    """
    return start_node(source, NodeKeywords(**keywords))


@takes(CenterKeywords)
def serve_center(**keywords: Any) -> Server:
    """Start a center, and return the running `Server`, which a `with` block stops.

    Its nodes are those at the addresses in `node`, the `expect` nodes that will dial it, or the
    members of a `state` folder from `starfdr init`.

    >>> import starfdr
    >>> with serve_center(expect=1) as center:
    ...     with serve([5, 4, 3, 2], allow="probe", center=center.address):
    ...         starfdr.connect(center.address).run(alpha=0.25).discoveries
    4
    """
    return start_center(CenterKeywords(**keywords))
