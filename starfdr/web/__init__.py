"""The page in the browser: one more client of a center, with the analyst's own identity."""

import logging
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from starfdr.centers import CenterOptions
from starfdr.centers.base import TlsOptions
from starfdr.centers.remote import RemoteCenter
from starfdr.servers.server import Server
from starfdr.web.guard import guarded
from starfdr.web.pages import Pages
from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.net.server import STOP_SECONDS, listening_socket
from starfdr_node.reader import read_hypotheses

_THREADS, _FORM_BYTES = 8, 1 << 20


def start_web(where: CenterOptions, listen: str, hypotheses: Any = None) -> Server:
    """Start the web page.

    The server's address is the page's URL. The center need not be up yet. `hypotheses` are the ids
    that the sites agreed on, by which shared discoveries are named.
    """
    if where.center is None:
        raise InputError(
            "The page shows a running center. Give --center HOST:PORT, or as --certs an analyst's "
            "folder from `starfdr join`. For files on this machine, use `starfdr run --report`."
        )
    wanted = Address.parse(listen)
    if not (wanted.is_loopback or (where.insecure and wanted.host in ("0.0.0.0", "::"))):
        raise InputError(
            f"The page has no TLS, so it is not served on {wanted}. Keep --listen on loopback, and "
            "reach it from elsewhere with `ssh -L`. In a container whose port is published on "
            "loopback, give --listen 0.0.0.0:PORT with --insecure."
        )
    agreed = read_hypotheses(hypotheses, ReadOptions())
    center, secret = RemoteCenter(where.center, where.part(TlsOptions)), secrets.token_urlsafe(24)
    listener, address = listening_socket(wanted)
    held = ExitStack()
    held.callback(center.close)
    held.callback(_serve(guarded(Pages(center, where.center, agreed), secret), listener))
    shown = address if address.is_loopback else Address("127.0.0.1", address.port)
    return Server("web", f"http://{shown}/{secret}/", held)


def _serve(application: WSGIApplication, listener: socket.socket) -> Callable[[], None]:
    """Start serving, and return a function that stops it.

    waitress's own `run` needs the main thread, and cannot be stopped.
    """
    logging.getLogger("waitress").setLevel(logging.ERROR)
    channels: dict[int, Any] = {}
    server: Any = create_server(
        application,
        channels,
        sockets=[listener],
        threads=_THREADS,
        max_request_body_size=_FORM_BYTES,
    )
    stopped = threading.Event()

    def serve() -> None:
        while not stopped.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=channels, count=1)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()

    def stop() -> None:
        server.task_dispatcher.shutdown(timeout=STOP_SECONDS)
        stopped.set()
        server.pull_trigger()
        thread.join()
        wasyncore.close_all(channels)

    return stop
