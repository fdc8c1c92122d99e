"""A TCP relay on which a test can delay, cut or silence a bridge's connections."""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

from tests.bridge.support import HOST


class Relay:
    def __init__(self, to_port, to_host=HOST, listener=None):
        self._target = to_host, to_port
        self._listener = listener or socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        # In seconds, each way.
        self.delay = 0
        self.is_holding = threading.Event()
        self._is_mended = threading.Event()
        self._most = None
        self._sockets = []
        _start(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()
        self.mend()

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def fall_silent(self):
        self.hold_after(0)

    def hold_after(self, count):
        """Pass nothing more on a connection once it has carried that many bytes one way."""
        self._is_mended.clear()
        self._most = count

    def mend(self):
        self._most = None
        self._is_mended.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                _start(self._join, self._listener.accept()[0])

    def _join(self, near):
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
            return
        self._sockets += near, far
        for source, sink in (near, far), (far, near):
            with suppress(OSError):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _start(self._read, source, on_the_way := SimpleQueue())
            _start(self._write, sink, on_the_way)

    def _read(self, source, on_the_way):
        with suppress(OSError):
            while data := source.recv(65536):
                on_the_way.put((time.monotonic() + self.delay, data))
        on_the_way.put((0, b""))

    def _write(self, sink, on_the_way):
        carried = 0
        with suppress(OSError):
            while True:
                due, data = on_the_way.get()
                time.sleep(max(0, due - time.monotonic()))
                carried += len(data)
                if (most := self._most) is not None and carried > most:
                    self.is_holding.set()
                    self._is_mended.wait()
                if not data:
                    break
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def _start(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()
