"""RPyC, with methods looked up once and compression off.

An object travels as its bound method, which saves the round trips that ask what it can do.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import rpyc
from rpyc.core.channel import Channel
from rpyc.utils.factory import unix_connect
from rpyc.utils.helpers import classpartial
from rpyc.utils.server import ThreadedServer

from benchmarks.ipc.contenders import OBJECTS, Address, Call, Load

Channel.COMPRESSION_THRESHOLD = 2**31


class Thing:
    def echo(self, payload: bytes) -> bytes:
        return payload


class Echo(rpyc.Service):  # type: ignore[misc]
    def __init__(self, address: Address) -> None:
        self._address = address

    def exposed_echo(self, payload: bytes) -> bytes:
        return payload

    def exposed_make(self) -> Call:
        return Thing().echo

    def exposed_call_back(self, echo: Call, payload: bytes) -> object:
        return echo(payload)

    def exposed_relay(self, payload: bytes) -> Any:
        return self._onward(payload)

    @cached_property
    def _onward(self) -> Any:
        return unix_connect(self._address.next.path).root.echo


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    server = ThreadedServer(classpartial(Echo, address), socket_path=address.path)
    server._listen()
    ready()
    server.start()


def connect(address: Address, load: Load) -> list[Call]:
    service = unix_connect(address.path).root
    make = service.make
    match load.call:
        case "objects":
            return [make() for _ in range(OBJECTS)]
        case "call_back":
            return [partial(service.call_back, Thing().echo)]
        case "new_object":
            return [lambda payload: make()(payload)]
    return [getattr(service, load.call)]
