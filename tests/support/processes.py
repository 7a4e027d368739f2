"""The `starfdr` command, and its servers as real processes."""

import atexit
import csv
import io
import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from starfdr.cli.commands import app_for
from starfdr.cli.process import _explain, _Log

COMMAND = [sys.executable, "-m", "starfdr"]


def _here(words, cwd="."):
    out, err, handler, code = io.StringIO(), io.StringIO(), _Log(), 0
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err):
        logging.getLogger("starfdr").addHandler(handler)
        try:
            try:
                app_for(words)(words, prog_name="starfdr")
            except Exception as error:
                _explain(error)
        except SystemExit as stop:
            code = stop.code
        finally:
            logging.getLogger("starfdr").removeHandler(handler)
    return subprocess.CompletedProcess(words, code, out.getvalue(), err.getvalue())


def cli(*words, code=0, ulimits=(), own_process=False, **more):
    """Run the command to its end, and check its exit code. It gets a process only if it must.

    Without `own_process`, its stderr also has whatever this process's servers log meanwhile.
    """
    words = list(map(str, words))
    if own_process or ulimits or set(more) - {"cwd"}:
        # A shell sets the limits, since preexec_fn would fork this process with gRPC's threads.
        script = "".join(f"ulimit {limit}; " for limit in ulimits) + 'exec "$@"'
        shell = ["sh", "-c", script, "sh"] if ulimits else []
        done = subprocess.run(
            [*shell, *COMMAND, *words], capture_output=True, text=True, timeout=200, **more
        )
    else:
        done = _here(words, **more)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def cli_json(*words, **more):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(cli(*words, "--json", **more).stdout, parse_constant=refuse)


def each(flag, values):
    return [word for value in values for word in (flag, value)]


def lines_of(log):
    return [json.loads(line) for line in log.read_text().splitlines()]


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def closed_port():
    """A port that refuses connections until a server is told to use it.

    It stays bound, so that no other socket is handed it while that server restarts.
    """
    held = socket.socket()
    atexit.register(held.close)
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    return f"127.0.0.1:{held.getsockname()[1]}"


@dataclass
class Server:
    words: list
    log: Path
    out: Path
    options: dict
    dials: bool = False  # Then it dials `address`, and is not waited for.
    address: str = field(default_factory=closed_port)
    process: subprocess.Popen = None

    def launch(self):
        flag = "--center" if self.dials else "--listen"
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, self.words), flag, self.address],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                **self.options,
            )
        return self

    def first_line(self):
        assert select.select([self.process.stdout], [], [], 90)[0], self.log.read_text()
        return self.process.stdout.readline()

    def ready(self):
        if not self.dials:
            line = self.first_line()
            assert line.startswith("listening on "), self.log.read_text()
            self.address = line.split()[-1]
        return self

    def kill(self):
        process = self.process  # A relay's thread may be here while the test restarts it.
        process.kill()
        process.wait(30)
        process.stdout.close()

    def pause(self):
        """Return only once every thread has stopped. The signal alone takes a moment."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WNOWAIT)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self):
        """A new process at the same address."""
        self.kill()
        return self.launch().ready()

    def found(self, run_id):
        """The ids that this node wrote for a run, or None if it wrote no file."""
        path = self.out / f"{run_id}.csv"
        return [row["id"] for row in rows_of(path)] if path.exists() else None

    def audit(self):
        return lines_of(self.out / "audit.jsonl")


class Processes:
    """Starts servers, and ends exactly those."""

    def __init__(self, folder):
        self.folder, self._servers = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for server in self._servers:
            server.kill()
        for server in self._servers:
            assert "Traceback" not in server.log.read_text(), server.log.read_text()

    def _launch(self, words, folder_flag, options):
        out = self.folder / f"{words[0]}-{len(self._servers)}"
        own = {key: options.pop(key) for key in ("dials", "address") if key in options}
        out = options.pop("out", out)
        log = self.folder / f"{words[0]}-{len(self._servers)}.log"
        server = Server([*words, folder_flag, out], log, out, options, **own)
        self._servers.append(server.launch())
        return server

    def _launch_node(self, name, data, flags, options):
        """It allows all, unless its flags say what it allows."""
        if not isinstance(data, Path):
            path = self.folder / f"data-{len(self._servers)}.npy"
            np.save(path, np.asarray(data, dtype=float))
            data = path
        flags = flags if "--allow" in flags else ("--allow", "all", *flags)
        return self._launch(["node", data, "--name", name, *flags], "--out", options)

    def node(self, name, data, *flags, **options):
        return self._launch_node(name, data, flags, options).ready()

    def site(self, name, config, *flags, **options):
        return self._launch(
            ["node", "--config", config, "--name", name, *flags], "--out", options
        ).ready()

    def nodes(self, named, *flags, **options):
        servers = [
            self._launch_node(name, data, flags, {**options}) for name, data in named.items()
        ]
        return [server.ready() for server in servers]

    def web(self, center, *flags):
        server = Server(
            ["web", "--center", center, *flags], self.folder / "web.log", self.folder, {}
        )
        self._servers.append(server.launch())
        return server.ready()

    def center(self, addresses, *flags, expect=None, **options):
        words = ["center", *each("--node", addresses), *flags, *["--expect", expect] * bool(expect)]
        return self._launch(words, "--state", options).ready()
