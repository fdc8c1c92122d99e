"""An event loop has lanes of its own, for its calls and for its `async def` methods."""

import asyncio
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import pytest
import trio
import uvloop

import libbinder
from libbinder import DeadObjectError, ParcelFileDescriptor, call_async
from libbinder._core.event_loops import running_loop
from tests.lanes.support import get_a_lane
from tests.support.processes import Gate, no_leak, open_descriptors, wait_for_pool
from tests.support.waiting import PATIENCE, eventually


@libbinder.interface("test.IMixed")
class IMixed(Protocol):
    def on_loop(self, data: bytes) -> bytes: ...
    def in_pool(self, data: bytes) -> bytes: ...
    def caller_pid(self) -> int: ...
    def block_the_loop(self, gate: ParcelFileDescriptor) -> None: ...
    def wait(self, seconds: float) -> None: ...
    def make(self) -> libbinder.IBinder: ...


_SERVICE = """
    import asyncio, trio
    from tests.lanes.test_loops import IMixed

    class Mixed(IMixed):
        async def on_loop(self, data):
            return data

        def in_pool(self, data):
            assert threading.current_thread().name.startswith("Binder_")
            return data

        async def caller_pid(self):
            await library.sleep(0)
            return libbinder.caller().pid

        async def block_the_loop(self, gate):
            Probe().hold(gate)

        async def wait(self, seconds):
            await library.sleep(seconds)

        async def make(self):
            return Probe()

    library = sys.modules[sys.argv[1]]
    add_service("mixed", Mixed())
    trio.run(serve_async) if library is trio else asyncio.run(serve_async())
"""


@pytest.fixture(params=[asyncio, trio], ids=["asyncio", "trio"])
def library(request):
    return request.param


@pytest.fixture
def server(bus, peers, library):
    script = peers.script(_SERVICE, library.__name__)
    wait_for_pool(bus, script.pid)
    return script


@pytest.fixture
def mixed(bus, server):
    return libbinder.interface_cast(IMixed, bus.wait_for_service("mixed"))


def run(library, main):
    return trio.run(main) if library is trio else asyncio.run(main())


async def at_once(library, calls):
    if library is asyncio:
        return await asyncio.gather(*(call_async(*call) for call in calls))
    results = [None] * len(calls)

    async def make(index):
        results[index] = await call_async(*calls[index])

    async with trio.open_nursery() as nursery:
        for index in range(len(calls)):
            nursery.start_soon(make, index)
    return results


async def get_a_loops_lane(bus, *call):
    with libbinder.timeout(PATIENCE):
        before = None
        while before != (before := bus.stats()["transactions"]):
            for _ in range(20):
                await call_async(*call)


def wake_ups_of_the_pool(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    pool = [task for task in tasks if (task / "comm").read_text().startswith("Binder_")]
    return sum(int((task / "schedstat").read_text().split()[2]) for task in pool)


@pytest.mark.parametrize("method", ["on_loop", "in_pool"])
def test_many_awaited_calls_share_a_lane_and_get_their_own_answers(bus, mixed, library, method):
    async def main():
        call, payloads = getattr(mixed, method), [os.urandom(size) for size in range(100)]
        await get_a_loops_lane(bus, call, b"")
        before = bus.stats()["transactions"]
        assert await at_once(library, [(call, each) for each in payloads]) == payloads
        assert bus.stats()["transactions"] == before

    run(library, main)


def test_what_a_lane_cannot_hold_goes_through_binderd(bus, mixed, library):
    async def main():
        await get_a_loops_lane(bus, mixed.on_loop, b"")
        payloads = [os.urandom(100_000 if n % 100 == 0 else 1000) for n in range(1500)]
        assert await at_once(library, [(mixed.on_loop, each) for each in payloads]) == payloads
        (await call_async(mixed.make)).ping_binder()

    with no_leak(bus):
        run(library, main)


def test_an_async_method_is_reached_with_no_thread_in_between(bus, server, mixed):
    def wake_ups_for_many_calls():
        before = wake_ups_of_the_pool(server.pid)
        assert {mixed.caller_pid() for _ in range(200)} == {os.getpid()}
        return wake_ups_of_the_pool(server.pid) - before

    eventually(wake_ups_for_many_calls, 0)


def test_an_awaited_call_reaches_an_async_method_with_no_thread_either(bus, server, mixed, library):
    async def main():
        with libbinder.timeout(PATIENCE):
            before = None
            while before != (before := wake_ups_of_the_pool(server.pid)):
                for _ in range(50):
                    await call_async(mixed.on_loop, b"")

    run(library, main)
    assert bus.stats()["lanes_granted"] == 2


def test_a_blocked_loop_does_not_hold_up_plain_methods(bus, mixed, library):
    async def main():
        await get_a_loops_lane(bus, mixed.on_loop, b"")
        await get_a_loops_lane(bus, mixed.in_pool, b"")
        with Gate() as gate:
            with pytest.raises(TimeoutError), libbinder.timeout(0.2):
                await call_async(mixed.block_the_loop, ParcelFileDescriptor(gate))
            gate.wait_for_arrival()
            assert await call_async(mixed.in_pool, b"awaited") == b"awaited"
            assert mixed.in_pool(b"blocking") == b"blocking"

    get_a_lane(bus, lambda: (mixed.on_loop(b""), mixed.in_pool(b"")))
    run(library, main)


def test_a_call_that_is_given_up_leaves_the_lane_to_the_others(bus, mixed, library):
    async def main():
        await get_a_loops_lane(bus, mixed.wait, 0)
        await get_a_loops_lane(bus, mixed.on_loop, b"")
        before = bus.stats()["transactions"]
        with pytest.raises(TimeoutError), libbinder.timeout(0.01):
            await call_async(mixed.wait, 0.05)
        await call_async(mixed.wait, 0.1)
        assert await call_async(mixed.on_loop, b"mine") == b"mine"
        assert bus.stats()["transactions"] == before

    run(library, main)


def test_a_death_ends_the_calls_on_a_loops_lane(bus, server, mixed, library):
    async def fails():
        with pytest.raises(DeadObjectError):
            await call_async(mixed.wait, 1000)

    async def kill():
        await library.sleep(0.01)
        server.kill()

    async def main():
        await get_a_loops_lane(bus, mixed.wait, 0)
        await at_once(library, [[fails]] * 5 + [[kill]])

    run(library, main)


def test_a_loop_that_ends_leaves_nothing_open(bus, mixed, library):
    async def main():
        await get_a_loops_lane(bus, mixed.on_loop, b"")

    run(library, main)
    before = open_descriptors(os.getpid())
    for _ in range(3):
        run(library, main)
    assert open_descriptors(os.getpid()) <= before
    eventually(lambda: [user["charged"]["lanes"] for user in bus.stats()["users"]], [0])


@pytest.mark.parametrize("run_loop", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_a_socket_that_was_reset_is_read_to_its_end(run_loop):
    """As a lane is when its service has answered one call, and has died with another unread."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    ours.send(b"unread")
    theirs.send(b"reply")
    theirs.close()

    async def main():
        loop, seen, ends = running_loop(), asyncio.Queue(), []

        def read():
            with suppress(ConnectionResetError):
                seen.put_nowait(ours.recv(16))

        loop.watch(ours.fileno(), read, lambda: ends.append("ended"))
        async with asyncio.timeout(PATIENCE):
            assert [await seen.get(), await seen.get(), ends] == [b"reply", b"", []]
        return ends

    with ours:
        assert run_loop(main()) == ["ended"]
