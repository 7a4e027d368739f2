"""Sites with named datasets."""

import json
from contextlib import ExitStack

import starfdr
from support import eventually, run
from support.clock import AMPLE
from support.processes import lines_of


def write_values(path, values):
    rows = "".join(f"h{at},{float(value)!r}\n" for at, value in enumerate(values))
    path.write_text("id,W\n" + rows)
    return path


def write_config(folder, name, **datasets):
    """Each dataset is its keys. One with `values` gets a file of them.

    It allows all, unless it has `allow`. A key whose value is None is left out.
    """
    text = ""
    for dataset, keys in datasets.items():
        keys = {k: v for k, v in ({"allow": ["all"]} | keys).items() if v is not None}
        if "values" in keys:
            keys["file"] = write_values(folder / f"{name}-{dataset}.csv", keys.pop("values")).name
        text += f"[dataset.{dataset}]\n" + "".join(
            f"{k} = {json.dumps(v)}\n" for k, v in keys.items()
        )
    (path := folder / f"{name}.toml").write_text(text)
    return path


class Sites(ExitStack):
    """Nodes and a center in this process, without TLS. Give each site as a keyword of `start`."""

    def __init__(self, folder, dials=False):
        super().__init__()
        self.folder, self.dials, self.nodes, self.center = folder, dials, {}, None

    def start(self, **sites):
        """A site is its datasets, or else one bare list of values."""
        state = self.folder / "center"
        if self.dials:
            self.center = self.enter_context(starfdr.serve_center(expect=len(sites), state=state))
        for name, own in sites.items():
            is_named = isinstance(own, dict)
            self.serve(
                name, None if is_named else own, is_named and write_config(self.folder, name, **own)
            )
        if not self.dials:
            addresses = [node.address for node in self.nodes.values()]
            self.center = self.enter_context(starfdr.serve_center(node=addresses, state=state))
        self.client = self.enter_context(starfdr.connect(self.center.address))
        return self

    def serve(self, name, values, config, listen=None):
        where = {"center": self.center.address} if self.dials else {"listen": listen}
        own = {"name": name, "out": self.folder / name, "config": config or None}
        own |= {} if config else {"allow": "all"}
        self.nodes[name] = self.enter_context(starfdr.serve(values, **own, **where))
        eventually(self.nodes[name].is_ready)

    def restart(self, name):
        self.nodes[name].stop()
        self.serve(name, None, self.folder / f"{name}.toml", self.nodes[name].address)
        eventually(lambda: all(node.healthy for node in self.client.status()))

    def run(self, dataset=None, **options):
        return run(center=self.center.address, dataset=dataset, timeout=AMPLE, **options)

    def dataset(self, node, name):
        statuses = {status.name: status for status in self.client.status(timeout=AMPLE)}
        return next(own for own in statuses[node].datasets if own.name == name)

    def audit(self, node):
        return lines_of(self.folder / node / "audit.jsonl")

    def bits_sent(self, *names):
        """Return the bits that these sites, or all, have sent according to their audit logs."""
        return sum(line["bits"] for name in names or self.nodes for line in self.audit(name))
