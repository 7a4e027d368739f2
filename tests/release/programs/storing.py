"""Leaves histories, the folders of the nodes a and b, and certificates. Or reads and uses them."""

import json
import time
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from observing import PATIENT, SIX_QUESTIONS, refusal, serving, unwritable, whole

import starfdr

CENTER = {"certs": "certs/center"}
SETTINGS = ["exact-bc", "adaptive-bc", "sign-simes", "averaged-bc"]


@contextmanager
def nodes(names="ab"):
    """Always at the same addresses, which a history remembers."""
    at = json.loads(Path("addresses.json").read_text())
    servers = [
        starfdr.serve(
            f"{n}.csv",
            id="gene",
            out=f"out-{n}",
            certs=f"certs/node-{n}",
            listen=at[n],
            allow=SIX_QUESTIONS,
        )
        for n in names
    ]
    yield [server.address for server in servers]
    for server in servers:
        server.stop()


@contextmanager
def client_of(addresses, name="ana"):
    """Of a center that has no --state."""
    with starfdr.serve_center(node=addresses, **CENTER) as center:
        yield starfdr.connect(center.address, certs=f"certs/client-{name}")


def write():
    with nodes() as addresses:
        access = {"node": addresses, **CENTER, **PATIENT}
        starfdr.run(**access)
        for method in SETTINGS:
            starfdr.run(method=method, state="own", **access)
        starfdr.run(["n1.npy"], alternative="two-sided", state="own", **PATIENT)
        refusal(starfdr.run, method="pooled-bc", state="own", **access)
        with client_of(addresses) as client:
            for method in SETTINGS:
                client.run(method=method, **PATIENT)
            refusal(client.run, method="pooled-bc", **PATIENT)

        def block_discoveries(_):
            Path("out-b", f"{starfdr.runs(state='own')[0].run_id}.csv").mkdir(exist_ok=True)

        # The node a stores nothing, and b stores the decision but not its discoveries.
        with unwritable("out-a"):
            waiting = starfdr.run(state="own", on_round=block_discoveries, **access)
        Path("out-b", f"{waiting.run_id}.csv").rmdir()
    return waiting.run_id


def contents(runs, get_run, **where):
    found = {}
    for entry in runs(**where):
        found[entry.run_id] = {"entry": asdict(entry)}
        if entry.status == "failed":
            found[entry.run_id]["refusal"] = refusal(get_run, entry.run_id, **where)
        else:
            found[entry.run_id] |= whole(get_run(entry.run_id, hypotheses="genes.txt", **where))
    return found


def read():
    found = {
        "own": contents(starfdr.runs, starfdr.get_run, state="own"),
        "default": contents(starfdr.runs, starfdr.get_run),
    }
    with nodes() as addresses:
        with serving(f"center --node {addresses[0]} --certs certs/center") as address:
            client = starfdr.connect(address, certs="certs/client-ana")
            found["center"] = contents(client.runs, client.get_run)
        with client_of(addresses) as client:
            found["serve_center"] = contents(client.runs, client.get_run)
    return found


def resume(run_id):
    with nodes():
        result = starfdr.resume(run_id, state="own", **CENTER, **PATIENT)
    return whole(result) | {"status": starfdr.runs(state="own")[0].status}


def strand():
    with nodes() as addresses, unwritable("out-a"), client_of(addresses) as client:
        return client.run(**PATIENT).to_dict()


def await_delivery(run_id):
    with nodes() as addresses, client_of(addresses) as client:
        deadline = time.monotonic() + PATIENT["timeout"]
        while not client.get_run(run_id).complete and time.monotonic() < deadline:
            time.sleep(0.1)
        return client.get_run(run_id).complete


def run(names, client):
    with nodes(names) as addresses, client_of(addresses, client) as connected:
        result = connected.run(**PATIENT)
    return [node.name for node in result.nodes if node.delivered and node.discoveries]


def main(step, **arguments):
    return globals()[step](**arguments)
