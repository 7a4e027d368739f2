"""Founds a consortium of the sites a, b and c, or acts as its analyst. It needs release 0.2."""

import pickle
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from observing import PATIENT, command, whole

import starfdr

RUNS = {
    "masked": ["exact-bc", "sampled-bc", "averaged-bc"],
    "plain": ["exact-bc", "guided-bc", "meta-bc", "replicated-bc"],
}


def printed(line):
    code, text = command(*line.split())
    assert code == 0, f"starfdr {line} exited with {code}"
    return text


def found(address):
    """Gives the cohort's fingerprint. The analyst bob is invited, and has yet to join."""
    printed(f"init {address} --state hub")
    with ExitStack() as running:
        running.enter_context(starfdr.serve_center(state="hub"))
        for name in ("a", "b", "c", "ana --analyst", "bob --analyst"):
            Path(f"{name.split()[0]}.token").write_text(printed(f"invite {name} --state hub"))
        for name in ("a", "b", "c", "ana"):
            printed(f"join {name}.token --certs {name}")
        for name in "abc":
            own = {"config": f"{name}.toml", "certs": name, "out": f"out-{name}"}
            running.enter_context(starfdr.serve(**own))
        return printed("cohort masked --certs a --timeout 900").splitlines()[-1].split('"')[1]


def bits_left(client):
    nodes = client.status(**PATIENT)
    return {f"{node.name} {own.name}": own.bits_left for node in nodes for own in node.datasets}


def ask():
    client, runs = starfdr.connect(certs="ana"), {}
    for dataset, methods in RUNS.items():
        for method in methods:
            options = {"alpha": 0.3, "q_values": method == "exact-bc", "hypotheses": "genes.txt"}
            result = client.run(dataset=dataset, method=method, **options, **PATIENT)
            Path(f"{dataset} {method}.pickle").write_bytes(pickle.dumps(result))
            runs[f"{dataset} {method}"] = whole(result)
    return {"runs": runs, "bits left": bits_left(client)}


def read():
    client = starfdr.connect(certs="ana")
    pickles = {path.name: pickle.loads(path.read_bytes()) for path in Path().glob("*.pickle")}
    return {
        "history": {run.run_id: whole(client.get_run(run.run_id)) for run in client.runs()},
        "pickles": {name: whole(result) for name, result in pickles.items()},
        "audit": [asdict(entry) for entry in starfdr.audit("out-a")],
        "bits left": bits_left(client),
    }


def main(step, **arguments):
    return globals()[step](**arguments)
