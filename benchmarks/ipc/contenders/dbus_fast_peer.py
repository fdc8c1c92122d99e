"""dbus-fast over a private dbus-daemon, on its low-level API, which is its fastest."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable, Coroutine
from functools import partial
from itertools import count
from typing import Any

from dbus_fast import Message, MessageFlag
from dbus_fast.aio import MessageBus

from benchmarks.ipc.contenders import OBJECTS, POSTS, SMALL, Address, AsyncCall, Load

_INTERFACE = "bench.Echo"
# dbus-fast takes a full socket for a broken one, so the sender has to pace itself.
_POSTS_BETWEEN_SYNCS = 128


class Peer:
    """One connection, which both serves and calls. An object is a path."""

    def __init__(self, address: Address, load: Load) -> None:
        self._next, self._async_handler = address.next.name, load.async_handler
        # Being ready for descriptors slows every read.
        files = load.call == "read_file"
        self.bus = MessageBus(f"unix:path={address.socket}", negotiate_unix_fd=files)
        self._paths, self._numbers, self._count = {"/"}, count(), 0

    def handle(self, message: Message) -> Message | bool:
        if message.path not in self._paths:
            return False
        match message.member:
            case "Echo" if not self._async_handler:
                return Message.new_method_return(message, "ay", message.body)
            case "Post":
                self._count += 1
            case "Echo":
                self._answer_later(message, _echo(*message.body))
            case "CallBack":
                self._answer_later(message, self.echo(message.sender, *message.body))
            case "Relay":
                self._answer_later(message, self.echo(self._next, "/", *message.body))
            case "ReadFile":
                content = os.pread(fd := message.unix_fds[message.body[0]], SMALL, 0)
                os.close(fd)
                return Message.new_method_return(message, "ay", [content])
            case "Make":
                self._paths.add(path := f"/{next(self._numbers)}")
                return Message.new_method_return(message, "o", [path])
            case "Drop":
                self._paths.remove(message.path)
            case "Received":
                return Message.new_method_return(message, "x", [self._count])
        return True

    def _answer_later(self, message: Message, result: Coroutine[Any, Any, bytes]) -> None:
        async def answer() -> None:
            self.bus.send(Message.new_method_return(message, "ay", [await result]))

        # The loop holds the task until it waits, and the bus holds what it then waits for.
        asyncio.create_task(answer())  # noqa: RUF006

    async def call(self, name: str, path: str, member: str, signature: str, *body: object) -> Any:
        message = Message(
            name, path, _INTERFACE, member, signature=signature, body=[*body], validate=False
        )
        return (await self.bus.call(message)).body[0]

    async def echo(self, name: str, path: str, payload: bytes) -> Any:
        message = Message(
            name, path, _INTERFACE, "Echo", signature="ay", body=[payload], validate=False
        )
        return (await self.bus.call(message)).body[0]

    async def read_file(self, name: str, fd: int) -> Any:
        message = Message(
            name,
            "/",
            _INTERFACE,
            "ReadFile",
            signature="h",
            body=[0],
            unix_fds=[fd],
            validate=False,
        )
        return (await self.bus.call(message)).body[0]

    async def new_object(self, name: str, payload: bytes) -> Any:
        path = await self.call(name, "/", "Make", "")
        answer = await self.echo(name, path, payload)
        self._post(name, path, "Drop", "", [])
        return answer

    async def flood(self, name: str, payload: bytes) -> bytes:
        ask = partial(self.call, name, "/", "Received", "")
        expected = await ask() + POSTS
        for index in range(POSTS):
            self._post(name, "/", "Post", "ay", [payload])
            if index % _POSTS_BETWEEN_SYNCS == 0:
                await ask()
        while (received := await ask()) < expected:
            await asyncio.sleep(0.001)
        return payload if received == expected else b""

    def _post(self, name: str, path: str, member: str, signature: str, body: list[bytes]) -> None:
        flags = MessageFlag.NO_REPLY_EXPECTED
        message = Message(
            name,
            path,
            _INTERFACE,
            member,
            flags=flags,
            signature=signature,
            body=body,
            validate=False,
        )
        self.bus.send(message)


async def _echo(payload: bytes) -> bytes:
    return payload


def serve(address: Address, load: Load, ready: Callable[[], None]) -> None:
    async def run() -> None:
        peer = Peer(address, load)
        await peer.bus.connect()
        peer.bus.add_message_handler(peer.handle)
        await peer.bus.request_name(address.name)
        ready()
        await peer.bus.wait_for_disconnect()

    asyncio.run(run())


async def connect_async(address: Address, load: Load) -> list[AsyncCall]:
    peer, name = Peer(address, load), address.name
    await peer.bus.connect()
    match load.call:
        case "echo":
            return [partial(peer.echo, name, "/")]
        case "objects":
            paths = [await peer.call(name, "/", "Make", "") for _ in range(OBJECTS)]
            return [partial(peer.echo, name, path) for path in paths]
        case "call_back":
            peer.bus.add_message_handler(peer.handle)
            return [partial(peer.call, name, "/", "CallBack", "oay", "/")]
        case "relay":
            return [partial(peer.call, name, "/", "Relay", "ay")]
    return [partial(getattr(peer, load.call), name)]
