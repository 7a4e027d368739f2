"""A TCP relay that the tests own. It counts bytes, and can act at the nth gRPC call."""

import socket
import struct
import threading
from contextlib import suppress

_PREFACE = 24
_DATA, _HEADERS = 0, 1


class Reset(Exception):
    """Raised by a fault, to reset the connection."""


class Relay:
    """`fault(relay)` runs once: before call number `at` is passed on, or with `late` when the
    node has answered it, before the answer is passed back. Calls are seen only without TLS.

    New connections wait while the fault runs, so a restart may take as long as it needs.
    """

    def __init__(self, target, fault=None, at=0, late=False):
        host, port = target.rsplit(":", 1)
        self._target, self._fault, self._at, self._late = (host, int(port)), fault, at, late
        self.up = self.down = self.calls = 0
        self.fired, self.done = threading.Event(), threading.Event()
        self.black_hole = self.refusing = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = [self._listener]
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _close(*self._sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.fired.is_set():
                    self.done.wait()
                try:
                    if self.refusing:
                        raise ConnectionRefusedError
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    pump = {"target": self._pump, "args": (source, sink, source is far)}
                    threading.Thread(**pump, daemon=True).start()

    def _pump(self, source, sink, is_up):
        unread, skip = b"", 0 if is_up else _PREFACE
        try:
            while data := source.recv(1 << 16):
                with self._lock:
                    self.up += len(data) * is_up
                    self.down += len(data) * (not is_up)
                unread += data if self._fault else b""
                while len(unread) >= skip + 9:
                    header, unread = unread[skip : skip + 9], unread[skip + 9 :]
                    skip = int.from_bytes(header[:3])
                    self._saw(header[3], is_up)
                if not self.black_hole:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
        except (Reset, OSError):
            for end in (source, sink):
                with suppress(OSError):
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            _close(source, sink, how=socket.SHUT_RD)

    def _saw(self, frame, is_up):
        self.calls += frame == _HEADERS and not is_up
        due = (is_up and frame == _DATA) if self._late else (not is_up and frame == _HEADERS)
        if due and self.calls == self._at and not self.fired.is_set():
            self.fired.set()
            try:
                self._fault(self)
            finally:
                self.done.set()


def _close(*sockets, how=socket.SHUT_RDWR):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(how)
        end.close()


def reset(relay):
    raise Reset


def black_hole(relay):
    relay.black_hole = True


def refuse(relay):
    relay.refusing = True
    raise Reset
