"""Sealed studies, set up as their operators would: with configs, files and the commands."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

import starfdr
from starfdr.keywords import NodeKeywords
from starfdr.seals import SealOptions, seal_for
from starfdr.servers.site import site_of
from starfdr_center.run import runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_common.kinds.effects.stats.matching import match
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import Signer
from starfdr_common.tables.formats import id_list
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy.config import read_config
from starfdr_node.reader import read_as_shared
from support import eventually, run
from support.clock import AMPLE
from support.cohorts import Tapped, key_of
from support.consortium import Consortium
from support.processes import cli, closed_port, lines_of


def write_data(path, data):
    if isinstance(data, Path):
        shutil.copy(data, path)
        return
    table = data if isinstance(data, pl.DataFrame) else pl.DataFrame({"W": np.asarray(data, float)})
    table.write_csv(path, null_value="NA")


def rounded_down(values, steps=16):
    """Signed statistics as they stand on a seal's grid, within its range."""
    with np.errstate(divide="ignore"):
        return np.sign(values) * 2 ** (np.floor(steps * np.log2(np.abs(values))) / steps)


def common_list(tables):
    lists = {n: read_as_shared(own, ReadOptions())[0].effects.listed for n, own in tables.items()}
    matching = match(lists.items())
    return matching.listed.filter(matching.holders == len(tables))


class Configs:
    """Each site's file and config for the dataset d, in `folder`."""

    def write(self, data, keys):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data, self.dataset_keys = dict(data), keys
        for name, own in data.items():
            write_data(self.folder / f"{name}.csv", own)

    def config(self, name, line):
        keys = {"file": f"{name}.csv"} | self.dataset_keys
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        (path := self.folder / f"{name}.toml").write_text(f"[dataset.d]\n{text}{line}\n")
        return path

    def out(self, name):
        return self.folder / f"{name}-out"

    def salt(self, name):
        (path,) = self.out(name).glob("seals/*.salt")
        return path

    def audit(self, name):
        path = self.out(name) / "audit.jsonl"
        return lines_of(path) if path.exists() else []

    def bits_sent(self, *names):
        """By these sites, or by all."""
        return sum(line["bits"] for name in names or self.data for line in self.audit(name))

    def found(self, name, result):
        """The rows that a site has written."""
        path = self.out(name) / f"{result.run_id}.csv"
        eventually(path.exists)
        return pl.read_csv(path, schema_overrides={"id": pl.String})


class SealedCircle(Configs, ExitStack):
    """Sites without sockets, which `agree` seals. `listed` is the agreed list, as a data frame."""

    def __init__(self, folder, data, listed=None, **keys):
        super().__init__()
        self.folder, self.sites, self._held = folder, {}, {}
        self.keys = {name: key_of(name) for name in data}
        self.write(data, keys | ({} if listed is None else {"hypotheses": "ids.tsv"}))
        if listed is not None:
            (folder / "ids.tsv").write_bytes(id_list.written(listed))
        self.start_all("allow = []")

    @classmethod
    def reopened(cls, folder):
        """From the files that its sites have left."""
        study = cls(folder, {})
        for config in sorted(folder.glob("*.toml")):
            study.keys[config.stem] = key_of(config.stem)
            study.serve(config.stem, config)
        return study

    def start(self, name, line=None):
        self.serve(name, self.config(name, self.line if line is None else line))

    def serve(self, name, config):
        self.stop(name)
        given = NodeKeywords(config=config, out=self.out(name))
        self._held[name] = held = self.enter_context(ExitStack())
        datasets = read_config(config).values()
        self.sites[name] = site_of(name, datasets, given, self.keys[name], held)
        held.callback(self.sites[name].close)

    def stop(self, name):
        if name in self._held:
            self._held.pop(name).close()

    def start_all(self, line):
        self.line = line
        for name in self.data:
            self.start(name)

    def described(self):
        asked = pb.DescribeRequest(protocol=1, sealing="d")
        return {n: self.call(n, "Describe", asked, pb.DescribeResponse)[0] for n in self.sites}

    def agree(self, members=list, **options):
        """`members` may change the list of sites whose fingerprint the operators take."""
        told = self.described()
        offers = {name: own.seal_offer for name, own in told.items()}
        self.seal = seal_for(offers, SealOptions(seal=True, **options))
        self.members = members(
            [
                pb.CohortMember(
                    name=name,
                    key=Signer(self.keys[name]).public,
                    size=told[name].datasets[0].size,
                    commitment=offers[name].commitment,
                )
                for name in sorted(told)
            ]
        )
        self.cohort = Cohort("d", map(Seat.of, self.members), self.seal)
        self.start_all(self.seal.line(self.cohort.fingerprint))
        return self

    def end(self):
        """End the study for good, and offer the data anew."""
        for name in self.data:
            self.salt(name).unlink()
        self.start_all("allow = []")
        return self

    def run(self, alter=lambda name, rpc, replies: replies, **options):
        self.links = {name: Tapped(site, alter) for name, site in self.sites.items()}
        request = RunRequest(RunOptions(dataset="d", timeout=AMPLE, **options))
        return starfdr.Result.of(runner.execute(Roster(list(self.links.values())), request), None)

    def call(self, name, rpc, request, reply):
        replies = self.sites[name].handle(rpc, request.SerializeToString(), "memory")
        return [reply.FromString(data) for data in replies]

    def open(self, run=1, attempt=1, names=None, **more):
        """As a center would: each site's signed key."""
        request = pb.OpenRequest(
            protocol=1, run=run, seconds=AMPLE, dataset="d", attempt=attempt, **more
        )
        return {
            name: self.call(name, "Open", request, pb.OpenResponse)[0].offer.key
            for name in names or self.sites
        }

    def ask(self, name, signed, run=1, attempt=1, **changes):
        """One site's payloads. `signed` must hold at most 33 keys, so that all are neighbours."""
        question, keys = self.seal.question, [key for other, key in signed.items() if other != name]
        masking = {"attempt": attempt, "keys": keys, "cohort": self.members} | changes
        request = question.message(run)
        request.masking.CopyFrom(pb.Masking(**masking))
        return question.payloads(self.call(name, question.rpc, request, question.reply_type))


class SealedStudy(Configs, Consortium):
    """Joined sites over TLS. They dial the center, or else listen for it."""

    def __init__(self, folder, data, *flags, dials=True, **keys):
        super().__init__(folder)
        self.write(data, keys)
        self.flags, self.nodes = flags, {}
        self.listening = {} if dials else {name: closed_port() for name in data}

    def __enter__(self):
        self.start(node=[f"{name}={address}" for name, address in self.listening.items()])
        self.ana = self.analyst()
        if "hypotheses" in self.dataset_keys:
            files = [self.folder / f"{name}.csv" for name in self.data]
            cli("ids", *files, "--output", self.folder / self.dataset_keys["hypotheses"])
        return self.agree()

    def agree(self):
        self.serve_all("allow = []")
        self.said = self.cohort(*self.flags).stdout
        self.serve_all(self.said.splitlines()[-1])
        return self

    def cohort(self, *flags, site=None, code=0):
        certs = self.folder / (site or next(iter(self.data)))
        return cli("cohort", "d", "--certs", certs, "--seal", *flags, code=code)

    def serve(self, name, line=None):
        if name in self.nodes:
            self.nodes.pop(name).stop()
        where = {"out": self.out(name), "listen": self.listening.get(name)}
        config = self.config(name, line or self.line)
        self.nodes[name] = self.site(name, None, config=config, **where)

    def serve_all(self, line):
        self.line = line
        for name in self.data:
            self.serve(name)
        self.await_health()

    def await_health(self):
        eventually(lambda: all(node.healthy for node in self.ana.status()))

    def run(self, **options):
        return run(certs=self.folder / "ana", dataset="d", timeout=AMPLE, **options)
