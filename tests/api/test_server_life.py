"""A server runs until `stop()`, the end of `with`, or the end of the process, and no longer."""

import gc
import subprocess
import sys
import weakref

import pytest

import starfdr
from starfdr_common.base import loop
from support import run, serve_all
from support.consortium import Consortium

START = """
import starfdr, sys
center = starfdr.serve_center(state=sys.argv[1] + '/hub', listen=sys.argv[2])
own = {'certs': sys.argv[1] + '/a', 'out': sys.argv[1] + '/out'}
site = starfdr.serve([5, 4, 3, 2], allow='probe', **own)
def ask():
    print(starfdr.run(certs=sys.argv[1] + '/ana', alpha=0.25).discoveries, flush=True)
"""
ENDINGS = {
    "its last line": ("ask()", 0),
    "an exception": ("ask(); raise KeyError", 1),
    "a page too": (
        "from starfdr.centers import CenterOptions; from starfdr.web import start_web\n"
        "page = start_web(CenterOptions(certs=sys.argv[1] + '/ana'), '127.0.0.1:0'); ask()",
        0,
    ),
    "a thread that outlives the main one": (
        "import threading\n"
        "threading.Thread(target=lambda: (threading.main_thread().join(), ask())).start()",
        0,
    ),
    "a forked child that ends first": (
        "import os\nif not os.fork(): center.stop(); os._exit(0)\nos.wait(); ask()",
        0,
    ),
}


@pytest.fixture
def net(tmp_path):
    with Consortium(tmp_path) as made:
        with made.start():
            made.join("a")
            made.join("ana", "client")
        yield made


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_script_that_never_stops_its_servers_ends(net, ending):
    rest, code = ENDINGS[ending]
    words = [sys.executable, "-c", START + rest, net.folder, net.listen]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (code, "4\n"), done.stderr
    assert done.stderr.count("Traceback") == code, done.stderr


def test_a_server_whose_handle_is_dropped_goes_on(net):
    async def collect():
        gc.collect()

    def start(server):
        server.itself = server  # So that only the collector would free it.
        references.append(weakref.ref(server))

    references = []
    start(starfdr.serve_center(state=net.state, listen=net.listen))
    start(serve_all([5, 4, 3, 2], certs=net.folder / "a"))
    loop.wait(collect())
    assert run(certs=net.folder / "ana", alpha=0.25).discoveries == 4
    for reference in reversed(references):
        reference().stop()
    gc.collect()
    assert [reference() for reference in references] == [None, None]
