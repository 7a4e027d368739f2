"""Sealed studies, set up as their operators would: with configs, files and the commands."""

import json
import shutil
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl

import starfdr
from starfdr.keywords import ApprovalKeywords, NodeKeywords
from starfdr.sealing.approval import Dialogue, Operator
from starfdr.sealing.partners import code_of
from starfdr.servers.site import site_of
from starfdr_center.run import runner
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest
from starfdr_center.run.roster import Roster
from starfdr_center.storage.row_lists import RowLists
from starfdr_center.storage.studies import StudyFiles
from starfdr_center.studies.desk import Desk
from starfdr_center.studies.options import ProposalOptions
from starfdr_common.identity.analysts import Analyst
from starfdr_common.identity.parties import key_fingerprint
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import Signer
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.policy.config import read_config
from starfdr_node.studies.store import Keyring, StudyStore
from support import eventually, run
from support.clock import AMPLE
from support.cohorts import Tapped, key_of
from support.consortium import Consortium
from support.processes import cli, closed_port, each, lines_of

ANA = Analyst("ana", "a" * 32)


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


class Configs:
    """Each site's file and config for the dataset d, in `folder`."""

    def write(self, data, keys):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data, self.dataset_keys = dict(data), keys
        for name, own in data.items():
            write_data(self.folder / f"{name}.csv", own)

    salt = ""

    def config(self, name, line=""):
        """It also gives the site a salt that follows from its name, so that its noise is seeded."""
        if not (self.store(name).folder / "keyring.json").exists():
            self.out(name).mkdir(0o700, exist_ok=True)
            with self.store(name).changing():
                self.store(name).keep_keyring(
                    Keyring(sha256(f"{name}{self.salt}".encode()).hexdigest())
                )
        keys = {"file": f"{name}.csv"} | self.dataset_keys
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        (path := self.folder / f"{name}.toml").write_text(f"[dataset.d]\n{text}{line}\n")
        return path

    def out(self, name):
        return self.folder / f"{name}-out"

    def store(self, name):
        return StudyStore(self.out(name))

    def record(self, name):
        """The path of a site's latest study."""
        return self.store(name).path(self.store(name).studies()[-1])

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
    """Sites and a center without sockets. `agree` has a study proposed, and approved by all.

    `screens` holds what each operator was last shown.
    """

    def __init__(self, folder, data, salt="", **keys):
        super().__init__()
        self.salt = salt
        self.folder, self.sites, self._held, self.screens = folder, {}, {}, {}
        self.keys = {name: key_of(name) for name in data}
        self.files = StudyFiles(folder / "center")
        history = SimpleNamespace(studies=self.files, row_lists=RowLists())
        self.desk = Desk(history, lambda *_: [self.link(name) for name in self.sites])
        self.write(data, keys)
        self.start_all()

    @classmethod
    def reopened(cls, folder):
        """From the files that its sites have left."""
        study = cls(folder, {})
        with ExitStack() as on_failure:
            on_failure.enter_context(study)
            for config in sorted(folder.glob("*.toml")):
                study.keys[config.stem] = key_of(config.stem)
                study.serve(config.stem, config)
            on_failure.pop_all()
        return study

    def add(self, **data):
        """Further sites, or other data at these."""
        for name, own in data.items():
            write_data(self.folder / f"{name}.csv", own)
            self.data[name] = own
            self.keys.setdefault(name, key_of(name))
            self.start(name)
        return self

    def start(self, name, line=""):
        self.serve(name, self.config(name, line))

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

    def start_all(self, line=""):
        for name in self.data:
            self.start(name, line)

    def link(self, name, alter=lambda name, rpc, replies: replies):
        link = Tapped(self.sites[name], alter)
        link.credential = SimpleNamespace(key=key_fingerprint(self.public(name)))
        return link

    def public(self, name):
        return Signer(self.keys[name]).public

    def described(self):
        asked = pb.DescribeRequest(protocol=1, sealing="d")
        return {n: self.call(n, "Describe", asked, pb.DescribeResponse)[0] for n in self.sites}

    def propose(self, dataset="d", **options):
        return self.desk.propose(dataset, ProposalOptions(**options), ANA, AMPLE)

    def operator(self, name):
        center = SimpleNamespace(
            proposal=lambda dataset, key: self.desk.for_approval(dataset, name, key),
            approve=lambda submission: self.desk.approve(name, submission, AMPLE),
            withdraw=lambda dataset: self.desk.withdraw(dataset, name),
        )
        return Operator(name, self.keys[name], self.out(name), center)

    def approve(self, name, dataset="d", ask=None, **flags):
        """With --yes and every partner's true code, unless the operator is to be `ask`ed."""
        if ask is None:
            flags = {"yes": True, "partner": self.codes()} | flags
        self.screens[name] = ""

        def show(text):
            self.screens[name] += text

        return self.operator(name).approve(dataset, ApprovalKeywords(**flags), Dialogue(show, ask))

    def codes(self):
        return {name: code_of(name, self.public(name)) for name in self.keys}

    def agree(self, *, allow_difference=False, **options):
        for name in self.propose(**options).sites:
            study = self.approve(name, allow_difference=allow_difference)
        assert study.sealed, study.problem
        return self

    def agreement(self):
        """What an honest center sends the nodes, once all have approved."""
        return self.desk._agreement(self.files.get("d"), {})

    @property
    def seal(self):
        return next(iter(self.sites.values())).datasets["d"].policy.seal

    @property
    def members(self):
        """The list of sites, as a center sends it."""
        records = {name: self.store(name).studies()[-1] for name in sorted(self.sites)}
        return [
            pb.CohortMember(
                name=name,
                key=self.public(name),
                size=record.size,
                commitment=bytes.fromhex(record.commitment),
            )
            for name, record in records.items()
        ]

    @property
    def cohort(self):
        return Cohort("d", map(Seat.of, self.members), self.seal)

    def end(self):
        """Make every site forget its studies."""
        for path in [*self.folder.glob("*-out/seals/*.study"), *self.folder.glob("center/*")]:
            path.unlink()
        return self

    def run(self, alter=lambda name, rpc, replies: replies, dataset="d", **options):
        self.links = {name: Tapped(site, alter) for name, site in self.sites.items()}
        request = RunRequest(RunOptions(dataset=dataset, timeout=AMPLE, **options))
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
    """Joined sites over TLS. They dial the center, or else listen for it.

    A study is proposed with the `flags` and approved, unless they are just None.
    """

    def __init__(self, folder, data, *flags, dials=True, **keys):
        super().__init__(folder)
        self.write(data, keys)
        self.flags, self.nodes = flags, {}
        self.listening = {} if dials else {name: closed_port() for name in data}

    def __enter__(self):
        self.start(node=[f"{name}={address}" for name, address in self.listening.items()])
        self.ana = self.analyst()
        self.serve_all()
        return self if self.flags == (None,) else self.agree(*self.flags)

    def agree(self, *flags):
        self.command("propose", "ana", *flags)
        (study,) = starfdr.studies(certs=self.folder / "ana")
        self.said = {name: self.approve(name).stdout for name in study.sites}
        return self

    def command(self, name, party, *flags, code=0, **more):
        out = [] if party == "ana" else ["--out", self.out(party)]
        return cli(name, "d", "--certs", self.folder / party, *out, *flags, code=code, **more)

    def approve(self, name, *flags, code=0):
        codes = [f"{site}={starfdr.site_code(self.folder / site)}" for site in self.data]
        return self.command("approve", name, "--yes", *each("--partner", codes), *flags, code=code)

    def serve(self, name, line=""):
        if name in self.nodes:
            self.nodes.pop(name).stop()
        where = {"out": self.out(name), "listen": self.listening.get(name)}
        self.nodes[name] = self.site(name, None, config=self.config(name, line), **where)

    def serve_all(self, line=""):
        for name in self.data:
            self.serve(name, line)
        self.await_health()

    def await_health(self):
        eventually(lambda: all(node.healthy for node in self.ana.status()))

    def run(self, **options):
        return run(certs=self.folder / "ana", dataset="d", timeout=AMPLE, **options)
