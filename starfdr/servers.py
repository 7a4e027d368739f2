"""A node or a center inside your own program."""

from typing import Any

from starfdr.keywords import CenterKeywords, NodeKeywords, ServeCall, Source
from starfdr.signatures import takes
from starfdr.starting.center import start_center
from starfdr.starting.node import start_node
from starfdr.starting.server import Server


@takes(ServeCall)
def serve(source: Source = None, **keywords: Any) -> Server:
    """Serve one array, Series, table or path as a node, or else the datasets of `config`.

    It listens, unless `center` or a joined folder as `certs` makes it dial out. Then this returns
    after the first attempt, and the node dials again whenever it has to.

    With `out` it writes its discoveries and its audit log there. With neither `out` nor `audit`
    it writes nothing, unless it has a `config`, whose limits need a folder.

    >>> with serve([1.5, -0.2, 3.0], name="a") as node:
    ...     node.address.startswith("127.0.0.1:")
    True
    """
    return start_node(source, NodeKeywords(**keywords))


@takes(CenterKeywords)
def serve_center(**keywords: Any) -> Server:
    """Serve a center for the given nodes, for `expect` that dial it, or for the members of `state`.

    >>> import starfdr
    >>> with serve_center(expect=1) as center, serve([5, 4, 3, 2], center=center.address):
    ...     starfdr.connect(center.address).run(alpha=0.25).discoveries
    4
    """
    return start_center(CenterKeywords(**keywords))
