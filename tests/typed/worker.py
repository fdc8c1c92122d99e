"""A service for the tests of streams, callbacks and cancellation. It says what happens to it."""

import asyncio
import contextvars
import itertools
import os
import sys
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Protocol

import numpy
import trio

import libbinder
from tests.support.waiting import PATIENCE

colour = contextvars.ContextVar("colour", default="none")


@libbinder.exception("t.Spoiled")
class Spoiled(Exception):
    after: int


@libbinder.interface("t.IWorker")
class IWorker(Protocol):
    def count(self, stop: int, size: int = 0, is_async: bool = False) -> Iterator[bytes]: ...
    def count_async(self, stop: int, size: int, is_async: bool) -> AsyncIterator[bytes]: ...
    def made(self) -> int: ...
    def on_cue(self, is_async: bool) -> Iterator[int]: ...
    def cue(self) -> None: ...
    def spoil(self, after: int, is_async: bool) -> Iterator[int]: ...
    def frames(self) -> Iterator[numpy.ndarray]: ...
    def total(self, numbers: Iterator[int], most: int = 10**9) -> int: ...
    def upper(self, lines: AsyncIterator[str]) -> AsyncIterator[str]: ...
    def same(self, numbers: Iterator[int]) -> Iterator[int]: ...
    def apply(self, function: Callable[[int, str], str]) -> str: ...
    def apply_async(self, function: Callable[[int], Awaitable[int]]) -> int: ...
    def keep(self, function: Callable[[], None] | None) -> bool: ...
    def kept(self) -> Callable[[], None] | None: ...
    def adder(self, amount: int) -> Callable[[int], int]: ...
    def wait(self, forever: bool) -> None: ...
    def wait_to_the_end(self, forever: bool) -> None: ...
    def poll(self, forever: bool, elsewhere: bool = False) -> None: ...
    def poll_async(self, forever: bool) -> None: ...
    def pass_on(self, other: "IWorker", forever: bool) -> None: ...
    def time_left(self) -> float | None: ...
    def time_left_async(self) -> float | None: ...
    def time_left_unmarked(self) -> float | None: ...
    def swap_colour(self, new: str) -> str: ...
    def swap_colour_async(self, new: str) -> str: ...
    def threads(self) -> int: ...
    def defer_late(self) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *error) -> None: ...


def say(text):
    os.write(1, f"{text}\n".encode())


def time_left():
    end = libbinder._base.context.deadline.get()
    return None if end is None else end - time.monotonic()


class Worker(IWorker):
    def __init__(self, sleep):
        self._sleep, self._made, self._kept = sleep, 0, None
        self._cues = threading.Semaphore(0)

    def count(self, stop, size=0, is_async=False):
        def numbers():
            try:
                for self._made in range(1, stop + 1):
                    yield self._made.to_bytes(4).ljust(size)
            finally:
                say("finally")

        async def awaited():
            try:
                for self._made in range(1, stop + 1):
                    yield self._made.to_bytes(4).ljust(size)
            finally:
                await self._sleep(0) if self._sleep is asyncio.sleep else None
                say("finally")

        return awaited() if is_async else numbers()

    count_async = count

    def made(self):
        return self._made

    def on_cue(self, is_async):
        def numbers():
            try:
                yield libbinder.caller().pid
                while not libbinder.call_cancelled():
                    if self._cues.acquire(timeout=0.01):
                        yield 1
            finally:
                say("finally")

        async def awaited():
            try:
                yield libbinder.caller().pid
                while True:
                    await self._sleep(0.01)
                    if self._cues.acquire(blocking=False):
                        yield 1
            finally:
                say("finally")

        return awaited() if is_async else numbers()

    def cue(self):
        self._cues.release()

    def spoil(self, after, is_async):
        error = Spoiled()
        error.after = after

        def numbers():
            yield from range(after)
            raise error

        async def awaited():
            for number in numbers():
                yield number

        return awaited() if is_async else numbers()

    def frames(self):
        frame = numpy.zeros(1 << 21, "u1")
        for self._made in itertools.count(1):
            frame[:] = self._made
            yield frame

    def total(self, numbers, most=10**9):
        return sum(itertools.islice(numbers, most))

    async def upper(self, lines):
        async for line in lines:
            yield line.upper()

    def same(self, numbers):
        return numbers

    def apply(self, function):
        return function(2, "ab")

    async def apply_async(self, function):
        return await function(2)

    def keep(self, function):
        is_same, self._kept = function is self._kept, function
        return is_same

    def kept(self):
        return self._kept

    def adder(self, amount):
        return lambda number: number + amount

    @libbinder.cancellable
    async def wait(self, forever):
        if forever:
            say("started")
            try:
                await self._sleep(10 * PATIENCE)
            except BaseException:
                say("cancelled")
                raise

    async def wait_to_the_end(self, forever):
        if forever:
            say("started")
            while not self._cues.acquire(blocking=False):
                await self._sleep(0.01)
            say("ended")

    def poll(self, forever, elsewhere=False):
        assert not libbinder.call_cancelled()
        if elsewhere:
            thread = threading.Thread(target=contextvars.copy_context().run, args=(self.poll, True))
            thread.start()
            thread.join()
        elif forever:
            say("started")
            while not libbinder.call_cancelled():
                time.sleep(0.001)
            say("cancelled")

    async def poll_async(self, forever):
        if forever:
            say("started")
            while not libbinder.call_cancelled():
                await self._sleep(0.001)
            say("cancelled")

    @libbinder.cancellable
    async def pass_on(self, other, forever):
        await libbinder.call_async(other.wait, forever)

    @libbinder.cancellable
    def time_left(self):
        return time_left()

    @libbinder.cancellable
    async def time_left_async(self):
        return time_left()

    def time_left_unmarked(self):
        return time_left()

    def swap_colour(self, new):
        old = colour.get()
        colour.set(new)
        return old

    async def swap_colour_async(self, new):
        return self.swap_colour(new)

    def threads(self):
        return threading.active_count()

    @libbinder.cancellable
    def defer_late(self):
        while time_left() > 0:
            time.sleep(0.001)
        say("late")
        return self.wait_to_the_end(False)

    def __enter__(self):
        pass

    def __exit__(self, kind, error, trace):
        say(f"left with {error.remote_type}")


def start(peers, loop="asyncio", max_threads=15):
    """Its proxy, and its script."""
    script = peers.script("from tests.typed.worker import main; main()", loop, max_threads)
    return libbinder.get_service(script.line(), IWorker), script


def main():
    _, loop, max_threads = sys.argv
    libbinder.ProcessState.self().set_thread_pool_max_thread_count(int(max_threads))
    name = f"worker.{os.getpid()}"
    libbinder.add_service(name, Worker(trio.sleep if loop == "trio" else asyncio.sleep))
    say(name)
    trio.run(libbinder.serve_async) if loop == "trio" else asyncio.run(libbinder.serve_async())
