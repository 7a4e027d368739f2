"""The three sites and the history that release 0.3 left in tests/data/release3.

`freeze.py` in that folder ran under 0.3, with this module as it was when the two were committed.
"""

import json
import re
import tarfile
import warnings
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import starfdr
from starfdr.keywords import NodeKeywords
from starfdr.local_nodes.links import MemoryLink
from starfdr.servers.site import site_of
from starfdr.upgrade.history import history_to_write
from starfdr_center.run import delivery, runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy.config import read_config
from support.clock import AMPLE
from support.cohorts import key_of

FOLDER = Path(__file__).parents[1] / "data/release3"
SITES = "abc"


def unpacked(folder):
    """Return what 0.3 saw of the files, which are now in `folder` with their modes."""
    with tarfile.open(FOLDER / "stored.tar.xz") as archive:
        archive.extractall(folder, filter="fully_trusted")
    return json.loads((folder / "seen.json").read_text())


def upgraded(folder):
    """As `unpacked`, after the upgrade step for the cohorts without a seal."""
    seen = unpacked(folder)
    for config in folder.glob("*.toml"):
        config.write_text(re.sub(r"(?m)^cohort = .*\n", "", config.read_text()))
    return seen


class Network(ExitStack):
    """The sites of a folder, without sockets and with keys that never change."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.sites = folder, {}
        for name in SITES:
            given = NodeKeywords(config=folder / f"{name}.toml", out=folder / f"{name}-out")
            site = site_of(name, read_config(given.config).values(), given, key_of(name), self)
            self.sites[name] = site
            self.callback(site.close)
        self.history = history_to_write(folder / "center")

    def links(self, link=MemoryLink):
        return [link(site) for site in self.sites.values()]

    def run(self, link=MemoryLink, **options):
        request = RunRequest(RunOptions(timeout=AMPLE, **options))
        with runner.recorded(self.history, request):
            return runner.execute(Roster(self.links(link)), request, self.history)

    def resume(self, run_id):
        return delivery.resume(self.history, run_id, self.links(), AMPLE)

    def described(self, name, **more):
        asked = pb.DescribeRequest(protocol=1, **more).SerializeToString()
        return pb.DescribeResponse.FromString(next(self.sites[name].handle("Describe", asked, "")))

    def bits_left(self):
        told = {name: self.described(name).datasets for name in SITES}
        return {f"{name} {own.name}": own.bits_left for name in SITES for own in told[name]}


def whole(result, scratch):
    """Return a result's JSON and its CSV file."""
    result.write_csv(scratch / "written.csv")
    return {"json": result.to_dict(), "csv": (scratch / "written.csv").read_text()}


def stored_results(folder):
    with warnings.catch_warnings(action="ignore"):
        entries = starfdr.runs(state=folder / "center")
        return {
            entry.run_id: whole(starfdr.get_run(entry.run_id, state=folder / "center"), folder)
            | {"entry": asdict(entry)}
            for entry in entries
        }


def audits(folder):
    return {name: list(map(asdict, starfdr.audit(folder / f"{name}-out"))) for name in SITES}


def discoveries(folder):
    """Return the text of every list that the sites have written."""
    return {str(path.relative_to(folder)): path.read_text() for path in folder.glob("*-out/*.csv")}


def answer_of(folder, data, options):
    """Return what a run on the files gives, without its times, its id and its messages' bytes."""
    files = {name: folder / f"{name}-{data}.csv" for name in SITES}
    with warnings.catch_warnings(action="ignore"):
        found = whole(starfdr.run(files, transport="memory", timeout=AMPLE, **options), folder)
    result = found["json"]
    for varying in ("run_id", "started", "seconds", "version", "command"):
        del result[varying]
    for part in (*result["nodes"], *result["round_costs"]):
        for varying in ("seconds", "message_bytes_up", "message_bytes_down"):
            part.pop(varying, None)
    return found
