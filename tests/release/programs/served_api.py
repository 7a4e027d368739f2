"""A user of the Python API who serves nodes and a center, over mutual TLS."""

import json
from dataclasses import asdict
from pathlib import Path

from observing import (
    PATIENT,
    SIX_QUESTIONS,
    closed_port,
    command,
    lines,
    plain,
    refusal,
    unwritable,
    whole,
)

import starfdr

CENTER = {"certs": "certs/center", "insecure": False}
CLIENT = {"certs": "certs/client-ana", "insecure": False}
SHARED = {"method": "averaged-bc", "hypotheses": "genes.txt", **PATIENT}


def records(found, kind):
    assert all(isinstance(entry, kind) for entry in found)
    return [{"attributes": plain(entry), "asdict": asdict(entry)} for entry in found]


def direct(nodes):
    access = {"node": nodes, **CENTER, **PATIENT}
    first = starfdr.run(**access)
    shared = starfdr.run(state="own", node=nodes, **CENTER, **SHARED)
    with unwritable("out-b"):
        waiting = starfdr.run(state="own", **access)
    return {
        "status": records(starfdr.status(**access), starfdr.NodeStatus),
        "run": whole(first),
        "with a file": whole(starfdr.run(["n1.npy"], **access)),
        "undelivered": whole(waiting),
        "resume": whole(starfdr.resume(waiting.run_id, state="own", **access)),
        "runs": records(starfdr.runs(state="own", limit=1), starfdr.RunEntry),
        "default runs": records(starfdr.runs(), starfdr.RunEntry),
        "get_run": whole(starfdr.get_run(shared.run_id, state="own", hypotheses="genes.txt")),
        "written": [lines(f"out-{n}/{run.run_id}.csv") for n in "ab" for run in (first, shared)],
        "decision": json.loads(Path(f"out-a/decisions/{first.run_id}.json").read_text())
        | {"digest": None},  # It covers the run's id.
        "audit": [json.loads(line) for line in lines("a.jsonl")[:3]],
        "no such run": refusal(starfdr.get_run, "0" * 16, state="own"),
        "denied": refusal(starfdr.run, method="sign", **access),
        "not allowed": refusal(starfdr.run, method="pooled-bc", **access),
        "too many bits": refusal(starfdr.run, method="quantized-bc", levels=4096, **access),
        "wrong name": refusal(starfdr.run, **access | {"node": f"b={nodes[0]}"}),
    }


def through(center):
    rounds = []
    with starfdr.connect(center.address, **CLIENT) as client:
        files = {"output": "shared.csv", "report": "shared.html"}
        shared = client.run(on_round=rounds.append, alpha=0.2, levels=8, **files, **SHARED)
        by_keyword = starfdr.run(center=center.address, **CLIENT, **PATIENT)
        return {
            "run": whole(shared),
            "run with center": whole(by_keyword),
            "output": lines("shared.csv"),
            "report": shared.answer in Path("shared.html").read_text(),
            "rounds": records(rounds, starfdr.Round),
            "status": records(client.status(**PATIENT), starfdr.NodeStatus),
            "runs": records(client.runs(limit=1), starfdr.RunEntry),
            "get_run": whole(client.get_run(shared.run_id, hypotheses="genes.txt")),
            "resume": whole(client.resume(shared.run_id, **PATIENT)),
            "constructed": len(starfdr.Client(center.address, **CLIENT).runs()),
            "no such run": refusal(client.get_run, "0" * 16),
            "denied": refusal(client.run, method="sign", **PATIENT),
            "over budget": refusal(client.run, budget_bits=1, **PATIENT),
        }


def discovering():
    node = starfdr.serve([5, 4, 3, -1, 6, 7], name="lone", allow="probe", insecure=True)
    with starfdr.serve_center(discover=node.address, expect=1, insecure=True) as center:
        result = starfdr.connect(center.address, insecure=True).run(alpha=0.25, **PATIENT)
    node.stop()
    with closed_port() as address:
        unreachable = refusal(starfdr.run, node=address, insecure=True, state="own", **PATIENT)
    return {
        "server": plain(node),
        "run": whole(result),
        "unreachable": unreachable,
        "bad rule": refusal(starfdr.serve, [1.0], allow="none such"),
        "bad keyword": refusal(starfdr.serve, [1.0], unknown=1),
        "no nodes": refusal(starfdr.serve_center),
        "bad address": refusal(starfdr.connect, "no port"),
    }


def main():
    assert command("certs", "--node", "a", "--node", "b", "--client", "ana")[0] == 0
    both = {"listen": "127.0.0.1:0", "id": "gene", "column": "W", "hypotheses": "genes.txt"}
    both["max_levels"] = 4096
    rules = {"allow": ["probe", "quantize", "signs"], "deny": "signs", "max_bits": 2500}
    with (
        starfdr.serve(
            "a.csv", certs="certs/node-a", out="out-a", audit="a.jsonl", allow=SIX_QUESTIONS, **both
        ) as a,
        starfdr.serve("b.csv", certs="certs/node-b", out="out-b", name="b", **both, **rules) as b,
    ):
        nodes = [a.address, f"b={b.address}"]
        found = {"direct": direct(nodes)}
        with starfdr.serve_center(listen="127.0.0.1:0", node=nodes, state="c", **CENTER) as center:
            assert isinstance(center, starfdr.Server)
            found["client"] = through(center) | {"server": plain(center)}
    return found | {"discovery": discovering()}
