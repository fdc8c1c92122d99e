"""Cap'n Proto's two-party RPC, which runs on asyncio. Its handlers are always `async def`."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import capnp

from benchmarks.ipc.contenders import OBJECTS, Address, AsyncCall, Load

_schema = capnp.load(str(Path(__file__).with_name("echo.capnp")))
_kept: list[object] = []


class Echo(_schema.Echo.Server):  # type: ignore[name-defined, misc]
    onward: Any = None

    async def echo(self, payload: bytes, **_: Any) -> bytes:
        return bytes(payload)

    async def make(self, **_: Any) -> Echo:
        return Echo()

    async def callBack(self, thing: Any, payload: bytes, **_: Any) -> bytes:
        return bytes((await thing.echo(payload)).payload)

    async def relay(self, payload: bytes, **_: Any) -> bytes:
        return bytes((await self.onward.echo(payload)).payload)


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    async def connected(stream: Any) -> None:
        echo = Echo()
        if load.call == "relay" and address.number == 0:
            echo.onward = await _look_up(address.next)
        await capnp.TwoPartyServer(stream, bootstrap=echo).on_disconnect()

    async def run() -> None:
        server = await capnp.AsyncIoStream.create_unix_server(connected, address.path)
        ready()
        await server.serve_forever()

    asyncio.run(capnp.run(run()))


async def connect_async(address: Address, load: Load) -> list[AsyncCall]:
    if address.number == 0:
        _kept.append(context := capnp.kj_loop())
        await context.__aenter__()
    service = await _look_up(address)
    match load.call:
        case "objects":
            methods = [(await service.make()).thing.echo for _ in range(OBJECTS)]
        case "call_back":
            methods = [partial(service.callBack, Echo())]
        case "new_object":
            # Pipelined: the echo is sent before the object has come.
            methods = [lambda payload: service.make().thing.echo(payload)]
        case _:
            methods = [getattr(service, load.call)]
    return [partial(_call, method) for method in methods]


async def _call(method: Any, payload: bytes) -> bytes:
    return bytes((await method(payload)).payload)


async def _look_up(address: Address) -> Any:
    stream = await capnp.AsyncIoStream.create_unix_connection(address.path)
    _kept.append(client := capnp.TwoPartyClient(stream))
    return client.bootstrap().cast_as(_schema.Echo)
