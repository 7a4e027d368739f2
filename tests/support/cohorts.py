"""A cohort in memory, and one of joined sites over TLS."""

import hashlib
from contextlib import contextmanager

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, x25519

import starfdr
from starfdr.hosting import sources
from starfdr.hosting.links import MemoryLink
from starfdr_center.run import runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_common.identity import pem
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import Signer
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.version import DatasetVersion
from starfdr_node.policy.declared_rules import DatasetRules
from starfdr_node.reading import ReadOptions
from starfdr_node.records.book import Book
from starfdr_node.site import Site
from support import eventually, run
from support.clock import AMPLE
from support.consortium import Consortium
from support.processes import cli, closed_port
from support.sites import write_config


def key_of(name):
    number = int.from_bytes(hashlib.sha256(name.encode()).digest()[:31])
    return pem.encoded_key(ec.derive_private_key(number, ec.SECP256R1()))


@contextmanager
def seeded_keys():
    """The private run keys, as they are made. They are the same each time."""
    rng, made = np.random.default_rng(0), []

    def generate():
        made.append(x25519.X25519PrivateKey.from_private_bytes(rng.bytes(32)))
        return made[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(x25519.X25519PrivateKey, "generate", generate)
        yield made


class Tapped(MemoryLink):
    """`calls` holds each (rpc, request, replies). `alter` may change the replies on their way."""

    def __init__(self, site, alter):
        super().__init__(site)
        self.calls, self._alter = [], alter

    async def call(self, rpc, requests, timeout, receive):
        replies = self._alter(self.name, rpc, list(self.site.handle(rpc, requests[0], "memory")))
        self.calls.append((rpc, requests[0], replies))
        for reply in replies:
            receive(reply)


class Circle:
    """Sites that serve the dataset d, without sockets. By default they all are its cohort."""

    def __init__(self, data, reading=None, keys=None, listed=None, agreed=None, **rules):
        loaded = sources.load(sources.named_sources(data), ReadOptions(**reading or {}))
        self.holdings = {name: DatasetVersion(loaded[name], agreed) for name in sorted(loaded)}
        self.keys = {name: key_of(name) for name in loaded} | (keys or {})
        self.members = [
            pb.CohortMember(name=name, key=Signer(self.keys[name]).public, size=own.rows)
            for name, own in self.holdings.items()
        ]
        self.members = listed(self.members) if listed else self.members
        self.cohort = Cohort("d", map(Seat.of, self.members))
        self.rules = {"cohort": self.cohort.fingerprint} | rules
        self.books, self.sites = {name: Book() for name in loaded}, {}
        for name in self.holdings:
            self.restart(name)

    def restart(self, name, **rules):
        offer = ServedDataset(DatasetRules(**self.rules | rules).policy("d"), self.holdings[name])
        self.sites[name] = Site(name, offer, book=self.books[name], key=self.keys[name])

    def run(self, alter=lambda name, rpc, replies: replies, **options):
        self.links = {name: Tapped(site, alter) for name, site in self.sites.items()}
        summary = runner.execute(
            Roster(list(self.links.values())),
            RunRequest(RunOptions(dataset="d", timeout=AMPLE, **options)),
        )
        return starfdr.Result.of(summary, None, {n: s.selection for n, s in self.sites.items()})

    def call(self, name, rpc, request, reply):
        replies = self.sites[name].handle(rpc, request.SerializeToString(), "memory")
        return [reply.FromString(data) for data in replies]

    def open(self, kind=pb.KIND_SIGNS, run=1, attempt=1, names=None, **more):
        """As a center would: each site's signed key."""
        request = pb.OpenRequest(
            protocol=1, run=run, kind=kind, seconds=AMPLE, dataset="d", attempt=attempt, **more
        )
        return {
            name: self.call(name, "Open", request, pb.OpenResponse)[0].offer.key
            for name in names or self.sites
        }

    def ask(self, name, question, signed, run=1, attempt=1, **changes):
        """One site's payloads. `signed` must hold at most 33 keys, so that all are neighbours."""
        keys = [key for other, key in signed.items() if other != name]
        masking = {"attempt": attempt, "keys": keys, "cohort": self.members} | changes
        request = question.message(run)
        request.masking.CopyFrom(pb.Masking(**masking))
        return question.payloads(self.call(name, question.rpc, request, question.reply_type))


class Joined(Consortium):
    """Sites that have made a cohort of the dataset d as their operators would."""

    def __init__(self, folder, data, dials=True):
        super().__init__(folder)
        self.data, self.nodes = dict(data), {}
        self.listening = {} if dials else {name: closed_port() for name in data}

    def __enter__(self):
        self.start(node=[f"{name}={address}" for name, address in self.listening.items()])
        self.ana = self.analyst()
        for name in self.data:
            self.serve(name, allow=[])
        self.agree()
        return self

    def config(self, name, **keys):
        return write_config(self.folder, name, d={"values": self.data[name]} | keys)

    def serve(self, name, **keys):
        if name in self.nodes:
            self.nodes[name].stop()
        where = {"out": self.folder / f"{name}-out", "listen": self.listening.get(name)}
        self.nodes[name] = self.site(name, None, config=self.config(name, **keys), **where)

    def agree(self):
        self.await_health()
        said = cli("cohort", "d", "--certs", self.folder / next(iter(self.data))).stdout
        self.fingerprint = said.splitlines()[-1].split('"')[1]
        for name in self.data:
            self.serve(name, cohort=self.fingerprint)
        self.await_health()

    def await_health(self):
        eventually(lambda: all(node.healthy for node in self.ana.status()))

    def run(self, **options):
        return run(certs=self.folder / "ana", dataset="d", timeout=AMPLE, **options)


def pooled_answer(result):
    """All that a masked run must share with a plain one."""
    fields = ("discoveries", "thresholds", "reject", "log10_p", "explanation", "curves", "by_level")
    return {name: getattr(result, name) for name in fields}
