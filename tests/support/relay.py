"""A TCP relay that the tests own. It counts bytes, and can act at the nth call to a node."""

import socket
import struct
import threading
from contextlib import suppress

from starfdr_common.base.address import Address

_PREFACE = 24
_DATA, _HEADERS = 0, 1
_EMPTY_MESSAGE = 5


class Reset(Exception):
    """Raised by a fault, to reset the connection."""


class Relay:
    """`fault(relay)` runs once: before call number `at` is passed on, or with `late` when the
    node has answered it, before the answer is passed back. Calls are seen only without TLS.

    New connections wait while the fault runs, so a restart may take as long as it needs. With
    `dialled`, it listens there for a node that dials out, and the target is the center.
    """

    def __init__(self, target, fault=None, at=0, late=False, *, dialled=None):
        self._target, self._is_dialled = Address.parse(target), dialled is not None
        self.up = self.down = self.connections = self.open = 0
        self.fired, self.done = threading.Event(), threading.Event()
        self.black_hole = self.refusing = False
        self.arm(fault, at, late)
        self._listener = socket.create_server(Address.parse(dialled or "127.0.0.1:0"))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._forgotten = [self._listener], set()
        self._lock, self._stream = threading.Lock(), None
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.refusing = True
        _close(*self._sockets)

    def arm(self, fault, at, late=False):
        """Calls count from now."""
        self.calls, self._fault, self._at, self._late = 0, fault, at, late

    def forget(self):
        """As a middlebox does: the connections so far carry nothing more, and no one is told."""
        self._forgotten.update(self._sockets)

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
                self.connections += 1
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    is_up = (source is near) == self._is_dialled
                    arguments = source, sink, is_up, _PREFACE * (source is near)
                    threading.Thread(target=self._pump, args=arguments, daemon=True).start()

    def _pump(self, source, sink, is_up, skip):
        unread = b""
        try:
            with self._lock:
                self.open += not is_up
            while data := source.recv(1 << 16):
                if source in self._forgotten:
                    continue
                with self._lock:
                    self.up += len(data) * is_up
                    self.down += len(data) * (not is_up)
                unread += data
                while len(unread) >= skip + 9:
                    header, unread = unread[skip : skip + 9], unread[skip + 9 :]
                    skip = int.from_bytes(header[:3])
                    self._saw(header[3], skip, header[5:], is_up)
                if not self.black_hole:
                    sink.sendall(data)
            if source not in self._forgotten:
                sink.shutdown(socket.SHUT_WR)
        except (Reset, OSError):
            if source in self._forgotten:
                return
            for end in (source, sink):
                with suppress(OSError):
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            _close(source, sink, how=socket.SHUT_RD)
        finally:
            with self._lock:
                self.open -= not is_up

    def _saw(self, frame, length, stream, is_up):
        """A call is a new stream, or on a line, a message that holds something."""
        on_a_line = frame == _DATA and length > _EMPTY_MESSAGE
        if is_call := not is_up and (on_a_line if self._is_dialled else frame == _HEADERS):
            self.calls, self._stream = self.calls + 1, stream
        due = (is_up and frame == _DATA and stream == self._stream) if self._late else is_call
        if due and self._fault and self.calls == self._at and not self.fired.is_set():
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
