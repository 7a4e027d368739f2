"""A user of the command line. Tables are for people, so only JSON, files and exit codes count."""

import json
import shlex
from pathlib import Path

from observing import METHODS, SIX_QUESTIONS, command, level, lines, serving, unwritable

WAIT = "--timeout 900"
SITES = "a.csv b.csv c.csv --id gene"
RUNS = [
    *(f"{SITES} --method {method} --alpha {level(method)}" for method in METHODS),
    f"{SITES} --alternative two-sided --scale rank --min-nodes 2 --budget-bits 99999 --state own",
    f"{SITES} --method quantized-bc --levels 4,8,16 --quantizer rank --report run.html",
    f"{SITES} --method sampled-bc --samples 7 --insecure",
    f"{SITES} --method wilcoxon-simes --p-levels 64 --p-levels a=8 --censor --wilcoxon asymptotic",
    f"{SITES} --method sign-selective-seqstep --cutoff 0.25 --hypotheses more.txt --alpha 0.3",
    "flipped-a.csv --alternative less",
    "wide.csv --column after --column before",
]
READING = [
    "wide.csv --column after --split-by site --id site --id gene",
    "wide.csv --paired after before",
    "wide.csv --target t --decoy d",
    "wide.csv --target pt --decoy pd --lower-is-better",
    "czech.txt --encoding cp1250 --delimiter ; --decimal , --skip 2",
    "bare.tsv --no-header --column 2",
    "gaps.csv --header --missing zero",
    "book.xlsx --sheet second",
]
EXIT_CODES = [
    *("--version", f"run a.csv {WAIT}", "inspect a.csv", "runs --state own", "resume --state own"),
    *("run", "run absent.csv", "run a.csv --alpha 2", "run a.csv --unknown", "unknown"),
    *("run gaps.csv --missing error", "inspect words.csv", "node", "center", "status"),
    *("runs 0000000000000000 --state own", "simulate --out study --trials 0"),
    f"run a.csv --method quantized-bc --budget-bits 1 {WAIT}",
]


def printed(line, expected=0):
    code, text = command(*shlex.split(line), "--json")
    assert code == expected, f"starfdr {line} exited with {code}"
    return json.loads(text)


def run(line):
    return {"json": printed(f"run {line} {WAIT} --output found.csv"), "csv": lines("found.csv")}


def inspect(line):
    found = printed(f"inspect {line}")
    if "--target" in line:  # These words for people have changed since the first release.
        del found["nodes"][0]["reading"]["statistic"]
    return found


def servers():
    rules = f"--allow raw,{SIX_QUESTIONS} --deny signs --max-bits 50000 --max-levels 16"
    files = "--out out --audit log.jsonl --id gene --hypotheses genes.txt"
    with (
        serving(f"node a.csv --name north {rules} {files}") as north,
        serving("node --synthetic 300 --name made-up --allow probe,signs --max-levels 16") as other,
        serving(f"center --node {north} --discover {other} --expect 1 --state c") as center,
    ):
        nodes = f"--node north={north} --state own {WAIT}"
        with unwritable("out"):
            waiting = printed(f"run {nodes} --method averaged-bc", 4)
        name = waiting["run_id"]
        return {
            "undelivered": waiting,
            "runs": printed("runs --state own --limit 1"),
            "resume": printed(f"resume {name} {nodes}"),
            "stored": printed(f"runs {name} --state own --hypotheses genes.txt --output again.csv"),
            "files": [lines("again.csv"), lines(f"out/{name}.csv"), Path("log.jsonl").exists()],
            "status": printed(f"status --node {north} --node {other} {WAIT}"),
            "center's status": printed(f"status --center {center} {WAIT}"),
            "center's run": run(f"--center {center}"),
            "center's runs": printed(f"runs --center {center}"),
            "denied": command(*f"run --center {center} --method sign {WAIT}".split())[0],
        }


def main():
    return {
        "run": {line: run(line) for line in RUNS},
        "reading": {line: run(f"{line} --method pooled-bc") for line in READING},
        "inspect": {line: inspect(line) for line in READING},
        "demo": [
            result
            for result in printed("demo --nodes 2 --size 200 --seed 1 --alpha 0.2")
            if result["method"] != "association"  # Release 0.3 lacks it.
        ],
        "exit codes": {line: command(*line.split())[0] for line in EXIT_CODES},
        "servers": servers(),
    }
