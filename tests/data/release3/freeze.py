"""Write stored.tar.xz, which holds what release 0.3 stores and answers. It is never rewritten.

It needs a checkout of 21b29ad with support/frozen.py added. There, in tests/:

    PYTHONPATH=. python data/release3/freeze.py

Every dataset has a finished run, and then one whose decision is undelivered: site a has confirmed
it, b has applied it but its confirmation was lost, and c has never heard of it. If the dataset is
sealed, a has yet to write its discoveries. All data is made up.
"""

import json
import os
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from starfdr.hosting.links import MemoryLink
from starfdr_node.reading.formats import id_list

from starfdr.sealing import SealOptions, seal_for
from starfdr_center.methods import METHODS
from starfdr_common.base.errors import RunError
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_common.secure.keys import Signer
from starfdr_common.v1 import node_pb2 as pb
from support import SIGNED_METHODS, as_p_values, frozen, network
from support.cohorts import key_of
from support.effects import studies
from support.seals import common_list
from support.tables import clinics

GENES = [f"g{at}" for at in range(120)]
Q_VALUES = {"q_values": True}
# For each dataset: its data, its keys, and the options of its runs.
OPEN = {
    "signed": ("signed", {"allow": ["probe"], "keep": "note"}, Q_VALUES),
    "shared": ("signed", {"allow": ["quantize"]}, {"method": "meta-bc"} | Q_VALUES),
    "strata": ("signed", {"allow": ["guided", "signs"], "strata": "note"}, {"method": "guided-bc"}),
    "decoys": ("decoys", {"allow": ["probe"], "target": "t", "decoy": ["d1", "d2"]}, {}),
    "p-values": ("p-values", {"allow": ["probe"], "p_value": "p"}, Q_VALUES),
    "effects": ("effects", {"allow": ["effects"]}, {}),
    "table": ("table", {"allow": ["cross-products", "signs"], "outcome": "y"}, {}),
}
SEALED = {
    "sealed-signed": ("signed", {}, Q_VALUES),
    "sealed-shared": ("signed", {"hypotheses": "genes.txt"}, {"method": "meta-bc"}),
    "sealed-p-values": ("p-values", {"p_value": "p"}, {}),
    "sealed-effects": ("effects", {"hypotheses": "sealed-effects.ids"}, {}),
    "sealed-table": ("table", {"outcome": "y"}, {}),
}
COHORTS = {
    "cohort-signed": ("signed", {"allow": ["probe"]}, {}),
    "cohort-effects": ("effects", {"allow": ["effects"], "hypotheses": "cohort-effects.ids"}, {}),
}
DATASETS = OPEN | SEALED | COHORTS
ANSWERS = [
    *(
        ("signed", {"method": method, "alternative": side, "alpha": 0.3})
        for method in SIGNED_METHODS
        for side in ("greater", "two-sided")
    ),
    *(("signed", {"method": n} | Q_VALUES) for n, m in SIGNED_METHODS.items() if m.gives_q_values),
    ("decoys", {"method": "exact-bc", "target": "t", "decoy": ["d1", "d2"]}),
    *(("p-values", {"method": "exact-bh", "adjust": adjust} | Q_VALUES) for adjust in ("bh", "by")),
    *(
        ("effects", {"method": "meta-analysis", "model": m})
        for m in ("fixed", "random", "stouffer")
    ),
    *(("table", {"method": method, "outcome": "y"}) for method in ("joint-knockoffs", "meta-bc")),
]
assert {options["method"] for _, options in ANSWERS} == set(METHODS)


def tables_of(data, seed):
    rng = np.random.default_rng(seed)
    if data == "effects":
        return list(studies(3, 150, seed, signals=0.2).values())
    if data == "table":
        return list(clinics(3, 150, seed)[0].values())
    if data == "p-values":
        drawn = as_p_values(network(3, len(GENES), seed))
        return [pl.DataFrame({"id": GENES, "p": own}) for own in drawn.values()]
    signal = 3.0 * (np.arange(len(GENES)) < 40)
    if data == "decoys":
        means = {"t": signal, "d1": 0 * signal, "d2": 0 * signal}
        return [
            pl.DataFrame({"id": GENES} | {name: rng.normal(mean) for name, mean in means.items()})
            for _ in frozen.SITES
        ]
    notes = ["xy"[at % 2] for at in range(len(GENES))]
    return [pl.DataFrame({"id": GENES, "W": rng.normal(signal), "note": notes}) for _ in "abc"]


def write_data(folder):
    (folder / "genes.txt").write_text("\n".join(GENES) + "\n")
    for seed, (dataset, (data, keys, _)) in enumerate(DATASETS.items()):
        tables = dict(zip(frozen.SITES, tables_of(data, seed), strict=True))
        for name, table in tables.items():
            table.write_csv(folder / f"{name}-{dataset}.csv", float_precision=9)
        if keys.get("hypotheses", "").endswith(".ids"):
            (folder / keys["hypotheses"]).write_bytes(id_list.written(common_list(tables)))


def write_configs(folder, lines):
    """`lines` holds the seal or the cohort of each dataset that has one so far."""
    for name in frozen.SITES:
        text = ""
        for dataset, (_, keys, _) in DATASETS.items():
            keys = {"file": f"{name}-{dataset}.csv", "lifetime_bits": 10**7} | keys
            if dataset in OPEN:
                keys["share_discoveries"] = True
            elif dataset not in lines:
                keys["allow"] = []
            written = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            text += f"[dataset.{dataset}]\n{written}{lines.get(dataset, '')}\n"
        (folder / f"{name}.toml").write_text(text)


def agreed_line(sites, dataset):
    told = {name: sites.described(name, sealing=dataset) for name in frozen.SITES}
    offers = {name: own.seal_offer for name, own in told.items()}
    method = DATASETS[dataset][2].get("method")
    seal = seal_for(offers, SealOptions(seal=True, method=method)) if dataset in SEALED else None
    members = [
        pb.CohortMember(
            name=name,
            key=Signer(key_of(name)).public,
            size=next(one.size for one in own.datasets if one.name == dataset),
            commitment=own.seal_offer.commitment,
        )
        for name, own in told.items()
    ]
    fingerprint = Cohort(dataset, map(Seat.of, members), seal).fingerprint
    return f"{seal.line(fingerprint)}\n" if seal else f'cohort = "{fingerprint}"\n'


class Failing(MemoryLink):
    async def call(self, rpc, requests, timeout, receive):
        if rpc == "Decide":
            request = pb.DecideRequest.FromString(requests[0])
            if self.name == "a" and not request.snapshot and self.is_sealed(request.run):
                Path(f"a-out/{request.run:016x}.csv").mkdir()
            if self.name == "b":
                await super().call(rpc, requests, timeout, lambda _: None)
            if self.name != "a":
                raise RunError("the line broke.")
        await super().call(rpc, requests, timeout, receive)

    def is_sealed(self, run):
        return self.site._runs.book.runs[run].terms.dataset in SEALED


def main(folder):
    write_data(folder)
    write_configs(folder, {})
    with frozen.Network(folder) as sites:
        write_configs(folder, {name: agreed_line(sites, name) for name in SEALED | COHORTS})
    runs = {}
    with frozen.Network(folder) as sites:
        for dataset, (_, _, options) in DATASETS.items():
            first = sites.run(dataset=dataset, alpha=0.2, **options)
            second = sites.run(Failing, dataset=dataset, alpha=0.3, **options)
            assert first.complete and first.discoveries and second.discoveries, dataset
            assert [node.delivered for node in second.nodes] == [True, False, False], dataset
            runs[dataset] = {"options": options, "done": first.run_id, "waiting": second.run_id}
        bits_left = sites.bits_left()
    for blocked in folder.glob("a-out/*.csv/"):
        blocked.rmdir()
    assert len(list(folder.glob("a-out/decisions/*.waiting"))) == len(SEALED)
    seen = {"runs": runs, "bits left": bits_left, "audits": frozen.audits(folder)}
    seen["results"] = frozen.stored_results(folder)
    seen["answers"] = [[*case, frozen.answer_of(folder, *case)] for case in ANSWERS]
    later = shutil.copytree(folder, folder / "later")
    with frozen.Network(later) as sites:
        assert all(sites.resume(own["waiting"]).complete for own in runs.values())
        seen["bits left once delivered"] = sites.bits_left()
    seen["discoveries once delivered"] = frozen.discoveries(later)
    shutil.rmtree(later)
    (folder / "written.csv").unlink()
    (folder / "seen.json").write_text(json.dumps(seen))
    with tarfile.open(frozen.FOLDER / "stored.tar.xz", "w:xz") as archive:
        archive.add(folder, ".", filter=lambda entry: entry.replace(uname="", gname="", deep=False))


with tempfile.TemporaryDirectory() as scratch:
    os.umask(0o022)
    os.chdir(scratch)
    main(Path())
