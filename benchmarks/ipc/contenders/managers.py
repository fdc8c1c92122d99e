"""The standard library's multiprocessing.managers."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing import current_process, reduction
from multiprocessing.managers import BaseManager
from typing import Any

from benchmarks.ipc.contenders import OBJECTS, SMALL, Address, Call, Load, echo_array

current_process().authkey = b"bench"


class Thing:
    def echo(self, payload: bytes) -> bytes:
        return payload


class Echo(Thing):
    def __init__(self, address: Address) -> None:
        self._address = address
        self._next: Any = None

    def make(self) -> Thing:
        return Thing()

    def read_file(self, file: Any) -> bytes:
        content = os.pread(fd := file.detach(), SMALL, 0)
        os.close(fd)
        return content

    def call_back(self, thing: Thing, payload: bytes) -> bytes:
        return thing.echo(payload)

    def relay(self, payload: bytes) -> Any:
        self._next = self._next or _look_up(self._address.next)
        return self._next.echo(payload)


class Manager(BaseManager):
    pass


_served: list[Echo] = []
Manager.register("Echo", lambda: _served[0], method_to_typeid={"make": "Thing"})
Manager.register("Thing", create_method=False)


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    server = _server(address)
    ready()
    server.serve_forever()


def connect(address: Address, load: Load) -> list[Call]:
    service = _look_up(address)
    match load.call:
        case "objects":
            return [service.make().echo for _ in range(OBJECTS)]
        case "read_file":
            return [lambda fd: service.read_file(reduction.DupFd(fd))]
        case "call_back":
            # Only an object in a manager can be called, so the client runs one too.
            threading.Thread(target=_server(address.next).serve_forever, daemon=True).start()
            return [partial(service.call_back, _look_up(address.next))]
        case "array":
            return [partial(echo_array, service.echo)]
        case "new_object":
            return [lambda payload: service.make().echo(payload)]
    return [getattr(service, load.call)]


def _server(address: Address) -> Any:
    _served.append(Echo(address))
    return Manager(address.path).get_server()


def _look_up(address: Address) -> Any:
    manager: Any = Manager(address.path)
    manager.connect()
    return manager.Echo()
