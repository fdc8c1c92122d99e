"""Our own, through the typed layer and with default settings."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from time import sleep
from typing import Any, Protocol

import libbinder
from benchmarks.ipc.contenders import (
    ITEMS,
    OBJECTS,
    POSTS,
    SMALL,
    Address,
    AsyncCall,
    Call,
    Load,
    echo_array,
    read_stream,
)

RUNS_UNDER_TRIO = True


@libbinder.interface("bench.IThing")
class IThing(Protocol):
    def echo(self, payload: bytes) -> bytes: ...


@libbinder.interface("bench.IEcho")
class IEcho(Protocol):
    def echo(self, payload: bytes) -> bytes: ...
    @libbinder.oneway
    def post(self, payload: bytes) -> None: ...
    def received(self) -> int: ...
    def make(self) -> IThing: ...
    def make_things(self, count: int) -> list[IThing]: ...
    def read_file(self, file: libbinder.ParcelFileDescriptor) -> bytes: ...
    def call_back(self, thing: IThing, payload: bytes) -> bytes: ...
    def relay(self, payload: bytes) -> bytes: ...
    def stream(self, payload: bytes) -> Iterator[bytes]: ...
    # Any, so that the other cases need not load numpy. It carries an array just as NDArray does.
    def array(self, array: Any) -> Any: ...


class Thing(IThing):
    def echo(self, payload: bytes) -> bytes:
        return payload


class Echo(IEcho):
    def __init__(self, address: Address) -> None:
        self._address, self._count = address, 0

    def echo(self, payload: bytes) -> bytes:
        return payload

    def post(self, payload: bytes) -> None:
        self._count += 1

    def received(self) -> int:
        return self._count

    def make(self) -> IThing:
        return Thing()

    def make_things(self, count: int) -> list[IThing]:
        return [Thing() for _ in range(count)]

    def read_file(self, file: libbinder.ParcelFileDescriptor) -> bytes:
        with file:
            return os.pread(file.fileno(), SMALL, 0)

    def call_back(self, thing: IThing, payload: bytes) -> bytes:
        return thing.echo(payload)

    def relay(self, payload: bytes) -> bytes:
        return self._next.echo(payload)

    def stream(self, payload: bytes) -> Iterator[bytes]:
        for _ in range(ITEMS):
            yield payload

    def array(self, array: Any) -> Any:
        return array

    @cached_property
    def _next(self) -> IEcho:
        return _look_up(self._address.next)


class AsyncEcho(Echo):
    @libbinder.async_method
    async def echo(self, payload: bytes) -> bytes:
        return payload


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    os.environ["BINDER_SOCKET"] = address.socket
    libbinder.add_service(address.name, (AsyncEcho if load.async_handler else Echo)(address))
    ready()
    if load.async_handler:
        asyncio.run(libbinder.serve_async())
    else:
        libbinder.serve()


def connect(address: Address, load: Load) -> list[Call]:
    service = _look_up(address)
    match load.call:
        case "objects":
            return [service.make().echo for _ in range(OBJECTS)]
        case "read_file":
            wrapped = cache(libbinder.ParcelFileDescriptor)
            return [lambda fd: service.read_file(wrapped(fd))]
        case "call_back":
            return [partial(service.call_back, Thing())]
        case "new_object":
            return [lambda payload: service.make().echo(payload)]
        case "stream":
            return [partial(read_stream, service.stream)]
        case "array":
            return [partial(echo_array, service.array)]
        case "flood":
            return [partial(_flood, service)]
    return [getattr(service, load.call)]


async def connect_async(address: Address, load: Load) -> list[AsyncCall]:
    return [partial(libbinder.call_async, getattr(_look_up(address), load.call))]


def _look_up(address: Address) -> IEcho:
    os.environ["BINDER_SOCKET"] = address.socket
    return libbinder.get_service(address.name, IEcho)


def _flood(service: IEcho, payload: bytes) -> bytes:
    expected, post = service.received() + POSTS, service.post
    for _ in range(POSTS):
        while True:
            try:
                post(payload)
                break
            except libbinder.ReceiverFullError:
                sleep(0.001)
    while (received := service.received()) < expected:
        sleep(0.001)
    return payload if received == expected else b""
