"""The objects that a worker serves, and the checks on each call that reaches them."""

import os
import struct
import threading
from typing import Protocol

import libbinder
from libbinder import ParcelFileDescriptor
from libbinder._native.syscalls import memfd_create

DESCRIPTOR = "soak.IService"
# Every call bears one: its sender, its receiver, whether that is the object with `async def`
# methods, and its sequence number; whether a call in its chain may be given up; and the number of
# a oneway call that must have ended before it begins, or 0.
STAMP = struct.Struct("<II?Q?Q")
THREAD = struct.Struct("<I")


def require(condition, problem, *details):
    if not condition:
        os.write(2, f"violation in pid {os.getpid()}: {problem % details}\n".encode())


def finish(coroutine):
    """Run one that makes only blocking calls. This lets both kinds of caller share their code."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    raise AssertionError("a blocking call waited for a loop")


def file_with(content):
    fd = memfd_create("soak")
    try:
        os.write(fd, content)
        return ParcelFileDescriptor(fd)
    finally:
        os.close(fd)


def check_file(file, content):
    with file:
        require(os.pread(file.fileno(), 99, 0) == content, "another file arrived")


def filler(stamp, repeats):
    return stamp + stamp[::-1] * repeats


@libbinder.interface("soak.IToken")
class IToken(Protocol):
    def stamp(self) -> bytes: ...


class Token(IToken):
    """An object that lives only as long as somebody holds it."""

    def __init__(self, stamp):
        self._stamp = stamp

    def stamp(self):
        return self._stamp


@libbinder.interface(DESCRIPTOR)
class IService(Protocol):
    def plain(self, stamp: bytes) -> bytes: ...
    def large(self, repeats: int, data: bytes) -> bytes: ...
    def nested(self, stamp: bytes, names: list[int], route: list["IService"]) -> bytes: ...
    def swap(self, stamp: bytes, token: IToken) -> IToken: ...
    def fetch(self, stamp: bytes) -> IToken: ...
    def descriptor(self, stamp: bytes, file: ParcelFileDescriptor) -> ParcelFileDescriptor: ...
    def callback(self, stamp: bytes) -> bytes: ...
    @libbinder.oneway
    def post(self, stamp: bytes) -> None: ...
    @libbinder.oneway
    def post_to_the_pool(self, stamp: bytes) -> None: ...
    @libbinder.oneway
    def post_large(self, repeats: int, data: bytes) -> None: ...
    @libbinder.oneway
    def post_object(self, stamp: bytes, token: IToken) -> None: ...
    @libbinder.oneway
    def post_descriptor(self, stamp: bytes, file: ParcelFileDescriptor) -> None: ...


class Service(IService):
    is_async = False

    def __init__(self, worker):
        self._worker, self._board = worker, worker.board
        self._seen = set()

    def _arrive(self, stamp):
        sender, receiver, is_async, sequence, hasty, follows = STAMP.unpack(stamp)
        ours = receiver == self._worker.number and is_async == self.is_async
        require(ours, "a call for another object came to worker %d", self._worker.number)
        require(sequence << 32 | sender not in self._seen, "a call came twice")
        in_order = not follows or follows << 32 | sender in self._seen
        require(in_order, "oneway call %d of worker %d passed call %d", sequence, sender, follows)
        return sequence << 32 | sender, sender, hasty

    def _asked(self, stamp):
        call, sender, hasty = self._arrive(stamp)
        self._seen.add(call)
        pid = libbinder.caller().pid
        # As in the kernel, a caller that has gone has pid 0.
        honest = pid == self._board.pid[sender] or (not pid and self._board.doomed[sender])
        require(honest, "a call from worker %d bore pid %d", sender, pid)
        return sender, hasty

    def _delivered(self, call, sender, hasty):
        self._seen.add(call)
        if not hasty:
            with self._worker.counting:
                self._board.delivered[self._board.pair(sender, self._worker.number)] += 1

    def plain(self, stamp):
        self._asked(stamp)
        return stamp

    def large(self, repeats, data):
        self._asked(_stamp_of(repeats, data))
        return data

    def nested(self, stamp, names, route):
        return finish(self._nested(stamp, names, route))

    def swap(self, stamp, token):
        return finish(self._swap(stamp, token))

    def fetch(self, stamp):
        self._asked(stamp)
        return Token(stamp[::-1])

    def descriptor(self, stamp, file):
        self._asked(stamp)
        check_file(file, stamp)
        return file_with(stamp[::-1])

    def callback(self, stamp):
        return finish(self._callback(stamp))

    def post(self, stamp):
        self._delivered(*self._arrive(stamp))

    def post_to_the_pool(self, stamp):
        self._delivered(*self._arrive(stamp))

    def post_large(self, repeats, data):
        self._delivered(*self._arrive(_stamp_of(repeats, data)))

    def post_object(self, stamp, token):
        finish(self._post_object(stamp, token))

    def post_descriptor(self, stamp, file):
        check_file(file, stamp)
        self._delivered(*self._arrive(stamp))

    async def _nested(self, stamp, names, route):
        _, hasty = self._asked(stamp)
        hops = [(*divmod(name, 2), hop) for name, hop in zip(names, route, strict=True)]
        # A route may name us twice in a row, and a process cannot call itself.
        while hops and isinstance(hops[0][2], Service):
            del hops[0]
        if not hops:
            return stamp + THREAD.pack(threading.get_native_id())
        return stamp + THREAD.pack(await self._worker.ask("nested", hops, self.is_async, hasty))

    async def _swap(self, stamp, token):
        sender, hasty = self._asked(stamp)
        await self._worker.use_token(token, sender, stamp, self.is_async, hasty)
        return Token(stamp[::-1])

    async def _callback(self, stamp):
        """The request names no object, so it may have come on a lane."""
        sender, hasty = self._asked(stamp)
        home = self._worker.look_up(sender, False)
        thread = await self._worker.ask("nested", [home], self.is_async, hasty) if home else 0
        return stamp + THREAD.pack(thread)

    async def _post_object(self, stamp, token):
        call, sender, hasty = self._arrive(stamp)
        await self._worker.use_token(token, sender, stamp, self.is_async, False)
        self._delivered(call, sender, hasty)


class AsyncService(Service):
    """`post_to_the_pool` stays plain, so that one object's oneway calls take both paths."""

    is_async = True

    async def plain(self, stamp):
        await self._worker.dawdle()
        return super().plain(stamp)

    async def large(self, repeats, data):
        return super().large(repeats, data)

    async def nested(self, stamp, names, route):
        return await self._nested(stamp, names, route)

    async def swap(self, stamp, token):
        return await self._swap(stamp, token)

    async def fetch(self, stamp):
        return super().fetch(stamp)

    async def descriptor(self, stamp, file):
        await self._worker.dawdle()
        return super().descriptor(stamp, file)

    async def callback(self, stamp):
        return await self._callback(stamp)

    async def post(self, stamp):
        arrival = self._arrive(stamp)
        await self._worker.dawdle()
        self._delivered(*arrival)

    async def post_large(self, repeats, data):
        super().post_large(repeats, data)

    async def post_object(self, stamp, token):
        await self._post_object(stamp, token)

    async def post_descriptor(self, stamp, file):
        super().post_descriptor(stamp, file)


def _stamp_of(repeats, data):
    stamp = data[: STAMP.size]
    require(data == filler(stamp, repeats), "the data changed on its way")
    return stamp
