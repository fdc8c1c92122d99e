"""Pyro5, with marshal, the fastest serializer that it ships. An object travels as its URI."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import Pyro5.api

from benchmarks.ipc.contenders import OBJECTS, Address, Call, Load

Pyro5.config.SERIALIZER = "marshal"
# Each proxy has a connection, which takes a thread of the service's.
Pyro5.config.THREADPOOL_SIZE = 2 * OBJECTS


class Echo:
    _pyroDaemon: Any

    def __init__(self, onward: str = "") -> None:
        self._onward = onward

    def echo(self, payload: bytes) -> bytes:
        return payload

    def make(self) -> str:
        return str(self._pyroDaemon.register(Echo()))

    def drop(self) -> None:
        self._pyroDaemon.unregister(self)

    def call_back(self, uri: str, payload: bytes) -> Any:
        return _kept_echo(uri, threading.get_ident())(payload)

    def relay(self, payload: bytes) -> Any:
        return _kept_echo(self._onward, threading.get_ident())(payload)


Pyro5.api.expose(Echo)


@cache
def _kept_echo(uri: str, thread: int) -> Any:
    """Connecting costs more than a call, and a proxy belongs to one thread."""
    return Pyro5.api.Proxy(uri).echo


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    daemon = _daemon(address)
    ready()
    daemon.requestLoop()


def connect(address: Address, load: Load) -> list[Call]:
    service = Pyro5.api.Proxy(_uri(address))

    def new_object(payload: bytes) -> Any:
        with Pyro5.api.Proxy(service.make()) as thing:
            answer = thing.echo(payload)
            thing.drop()
        return answer

    match load.call:
        case "objects":
            return [Pyro5.api.Proxy(service.make()).echo for _ in range(OBJECTS)]
        case "call_back":
            threading.Thread(target=_daemon(address.next).requestLoop, daemon=True).start()
            return [partial(service.call_back, _uri(address.next))]
        case "new_object":
            return [new_object]
    return [getattr(service, load.call)]


def _daemon(address: Address) -> Any:
    daemon = Pyro5.api.Daemon(unixsocket=address.path)
    daemon.register(Echo(_uri(address.next)), "echo")
    return daemon


def _uri(address: Address) -> str:
    return f"PYRO:echo@./u:{address.path}"
