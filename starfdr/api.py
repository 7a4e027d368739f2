"""The public functions: runs with the center in this process, their history, and servers."""

from typing import Any

from starfdr import deciding
from starfdr.centers import CenterOptions
from starfdr.hosting.sources import Source, Sources, named_sources
from starfdr.keywords import CenterKeywords, Ids, NodeKeywords, RunCall, RunKeywords, ServeCall
from starfdr.outputs import warned
from starfdr.result import Result
from starfdr.signatures import takes
from starfdr.starting.center import start_center
from starfdr.starting.node import start_node
from starfdr.starting.server import Server
from starfdr_center.run.options import DEFAULT_TIMEOUT
from starfdr_center.storage.history import RunEntry
from starfdr_center.transport.checking import HEALTH_SECONDS, NodeStatus
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options.checks import PathLike, Texts, path, seconds
from starfdr_node.reading import read_hypotheses
from starfdr_node.records.disclosure import Disclosure, disclosures


@takes(RunCall)
def run(sources: Sources = None, **keywords: Any) -> Result:
    """Run one method over a network of nodes.

    The false discovery rate over the whole network, or a global test's type I error, is at most
    `alpha`. For signed statistics, that assumes that each null is symmetric about zero given the
    others, and that nodes are independent; docs/methods.md compares the methods. For p-values,
    give `method="exact-bh"` or their column as `p_value`; docs/p-values.md has their assumptions.
    For tables of effects, give `method="meta-analysis"`; see docs/effects.md.
    For tables with a row for each subject, name the `outcome`; see docs/tables.md.

    `sources` holds one array, Series, table or path for each node; a dict names them.
    `node=["host:7001", ...]` adds running nodes, and `center="host:7000"` goes through a running
    center, as does an analyst's folder from `starfdr join` as `certs`.

    Raises InputError for bad input, and RunError for a run that decided nothing. A decision that
    some node has not confirmed is returned, with a warning and `complete` false.

    >>> run({"a": [5, 4, 3, -1], "b": [6, 2, 7]}, alpha=0.2, transport="memory").discoveries
    6
    """
    if keywords.get("state") == "" and not keywords.get("node"):
        del keywords["state"]  # It asks for no history, where none is needed.
    given = RunKeywords(**keywords)
    return given.hand_over(deciding.decide(named_sources(sources), given))


def status(
    node: Texts = (),
    *,
    certs: PathLike | None = None,
    insecure: bool = False,
    timeout: float = HEALTH_SECONDS,
) -> list[NodeStatus]:
    """Ask running nodes who they are. A node that is not healthy comes with the cause and fix."""
    where = CenterOptions(node=node, certs=certs, insecure=insecure)
    with where.open(where.site()) as center:
        return warned(*center.status(seconds(timeout)))


def audit(place: PathLike) -> list[Disclosure]:
    """What has left a site, for each dataset and analyst. Give its `out`, or one audit log."""
    return warned(*disclosures(path(place, "place")))


def runs(
    *, state: PathLike | None = None, certs: PathLike | None = None, limit: int = 0
) -> list[RunEntry]:
    """The runs stored under `state`, or at the center that `certs` has joined, newest first."""
    with CenterOptions(state=state, certs=certs).open() as center:
        return center.runs(limit)


def get_run(
    run_id: str,
    *,
    state: PathLike | None = None,
    certs: PathLike | None = None,
    hypotheses: Ids | None = None,
) -> Result:
    """One of `runs`. `hypotheses` names the discoveries among shared hypotheses."""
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
    """Deliver a stored decision to the nodes that have not confirmed it.

    They are sought where they were, unless `node` gives new addresses.
    """
    with CenterOptions(state=state, node=node, certs=certs, insecure=insecure).open() as center:
        return Result.of(center.resume(run_id, seconds(timeout)))


def abandon(run_id: str, *, state: PathLike | None = None, certs: PathLike | None = None) -> Result:
    """Give up on one of `runs` whose decision can never be delivered."""
    with CenterOptions(state=state, certs=certs).open() as center:
        return Result.of(center.abandon(run_id))


@takes(ServeCall)
def serve(source: Source = None, **keywords: Any) -> Server:
    """Serve one array, Series, table or path as a node, or else the datasets of `config`.

    It answers nothing until `allow` names some questions, or is "all" (see docs/operating.md).

    It listens, unless `center` or a joined folder as `certs` makes it dial out. Then this returns
    after the first attempt, and the node dials again whenever it has to.

    With `out` it writes its discoveries and its audit log there. With neither `out` nor `audit`
    it writes nothing, unless it has a `config`, whose limits need a folder.

    >>> with serve([1.5, -0.2, 3.0], name="a", allow="probe") as node:
    ...     node.address.startswith("127.0.0.1:")
    True
    """
    return start_node(source, NodeKeywords(**keywords))


@takes(CenterKeywords)
def serve_center(**keywords: Any) -> Server:
    """Serve a center for the given nodes, for `expect` that dial it, or for the members of `state`.

    >>> import starfdr
    >>> with serve_center(expect=1) as center:
    ...     with serve([5, 4, 3, 2], allow="probe", center=center.address):
    ...         starfdr.connect(center.address).run(alpha=0.25).discoveries
    4
    """
    return start_center(CenterKeywords(**keywords))
