"""What the programs share: the methods, and ways to turn what starfdr gives into JSON."""

import dataclasses
import os
import runpy
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import starfdr

METHODS = [
    *("exact-bc", "adaptive-bc", "sampled-bc", "quantized-bc", "pooled-bc"),
    *("global-quantized-bc", "wilcoxon", "sign", "global-sampled-bc", "wilcoxon-simes"),
    *("sign-simes", "averaged-bc", "sign-bh", "sign-seqstep", "sign-selective-seqstep"),
]
# What a node without rules allowed up to 0.3. Every release lets a site name them.
SIX_QUESTIONS = "quantize,sample,probe,bin,signs,p-value"
PATIENT = {"timeout": 900}
# These have public names, but no release's docs show them.
_INTERNAL = {"of", "from_dict", "summary_of", "sent", "shared", "found", "mirror", "local_figure"}
_INTERNAL |= {"kind"}


def level(method, side="greater"):
    """An alpha at which the method finds something in the sites a, b and c.

    The first release's sign-seqstep also selected p-values above one half, which was wrong. At
    its level here the walk stops before the first of them.
    """
    one_sided = {"sign-seqstep": 0.04, "sign-bh": 0.6}.get(method, 0.3)
    return min(2 * one_sided, 0.9) if side == "two-sided" else one_sided


def attributes(thing):
    return [name for name in dir(thing) if not name.startswith("_") and name not in _INTERNAL]


def plain(value):
    """JSON, in which an object is all its public attributes."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return {"kind": value.dtype.kind, "values": value.tolist()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if callable(value):
        return "callable"
    return {name: plain(getattr(value, name)) for name in attributes(value)}


def lines(path):
    return Path(path).read_bytes().decode().split("\n")


def whole(result):
    """All that a result offers, but its report."""
    result.write_csv("written.csv")
    shown = [name for name in attributes(result) if name != "table"]  # The CSV has its cells.
    return {
        "attributes": {name: plain(getattr(result, name)) for name in shown},
        "to_dict": result.to_dict(),
        "nodes asdict": [dataclasses.asdict(node) for node in result.nodes],
        "rows": plain(list(result.rows())),
        "csv": lines("written.csv"),
    }


def kinds(kind):
    """The public and built-in classes that catch this kind of exception."""
    names = {name: getattr(starfdr, name) for name in starfdr.__all__}
    names |= {base.__name__: base for base in kind.__mro__ if base.__module__ == "builtins"}
    return {name: True for name, base in names.items() if base in kind.__mro__}


def refusal(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except (starfdr.StarfdrError, dataclasses.FrozenInstanceError) as error:
        return {"caught by": kinds(type(error)), "exit_code": getattr(error, "exit_code", None)}
    raise AssertionError(f"{call.__name__} accepted {arguments} {keywords}")


@contextmanager
def unwritable(out):
    """Meanwhile the node with this --out cannot confirm a decision, and says so at once."""
    decisions = Path(out, "decisions")
    kept = decisions.rename(Path(out, "kept"))
    decisions.touch()
    yield
    decisions.unlink()
    kept.rename(decisions)


@contextmanager
def serving(line):
    words = [sys.executable, "-m", "starfdr", *line.split(), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            first = server.stdout.readline()
            assert first.startswith("listening on "), f"starfdr {line} did not start"
            yield first.split()[-1]
        finally:
            server.kill()


@contextmanager
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def command(*words):
    """The exit code and the output of `python -m starfdr`, without the cost of a process."""
    sys.argv, code, screen = ["starfdr", *map(str, words)], 0, os.dup(1)
    with tempfile.TemporaryFile("w+") as printed:
        os.dup2(printed.fileno(), 1)
        try:
            runpy.run_module("starfdr", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
        finally:
            sys.stdout.flush()
            os.dup2(screen, 1)
            os.close(screen)
        printed.seek(0)
        return code, printed.read()
