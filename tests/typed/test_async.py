"""`call_async`, `serve_async` and `wait_for_death`, under both libraries and between processes."""

import asyncio
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
import trio

import libbinder
from libbinder import BinderError, DeadObjectError, StatusCode, call_async
from libbinder._typed.calls import async_methods
from tests.support.waiting import TIME_TO_SEND
from tests.typed.peer import IListener, Listener, start
from tests.typed.support import proxy_for


class Trio:
    name = "trio"
    sleep = staticmethod(trio.sleep)
    run = staticmethod(trio.run)

    @staticmethod
    async def all(*functions):
        results = [None] * len(functions)

        async def one(index):
            results[index] = await functions[index]()

        async with trio.open_nursery() as nursery:
            for index in range(len(functions)):
                nursery.start_soon(one, index)
        return results

    @staticmethod
    async def beside(background, foreground):
        """The result of `foreground`, after which `background` is cancelled."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(background)
            result = await foreground()
            nursery.cancel_scope.cancel()
        return result


class Asyncio:
    name = "asyncio"
    sleep = staticmethod(asyncio.sleep)

    @staticmethod
    def run(function, *args):
        async def main():
            return await function(*args)

        return asyncio.run(main())

    @staticmethod
    async def all(*functions):
        return await asyncio.gather(*(function() for function in functions))

    @staticmethod
    async def beside(background, foreground):
        async with asyncio.TaskGroup() as group:
            task = group.create_task(background())
            result = await foreground()
            task.cancel()
        return result


@pytest.fixture(params=[Trio, Asyncio], ids=["trio", "asyncio"])
def loop(request):
    return request.param


@pytest.fixture
def peer(clean_bus, loop):
    return start(clean_bus, "peer", loop.name)[0]


async def until_waiting(peer, count):
    while await call_async(peer.waiting) < count:
        pass


class AsyncListener(IListener):
    async def hear(self, text):
        return libbinder.caller().pid


def test_thousand_outstanding_calls_need_no_threads(peer, loop, view):
    threads = threading.active_count()

    async def last():
        await until_waiting(peer, 1000)
        assert threading.active_count() <= threads + 2
        assert len(os.listdir(f"/proc/{libbinder.as_binder(peer).get_debug_pid()}/task")) < 30
        return await call_async(peer.gather, count=0)

    calls = [partial(call_async, peer.gather, 2000)] * 1000
    assert loop.run(loop.all, *calls, last) == [view.our_pid] * 1001


def test_caller_is_right_in_each_method(peer, clean_bus, view):
    script = (
        "import libbinder; from tests.typed.peer import IAsync;"
        "print(libbinder.get_service('peer', IAsync).gather(3))"
    )
    options = {"cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE}
    others = [clean_bus.spawn([sys.executable, "-c", script], **options) for _ in range(2)]
    assert peer.gather(3) == view.our_pid
    assert [int(each.communicate()[0]) for each in others] == [each.pid for each in others]


def test_method_declared_async_runs_on_the_users_loop(peer, loop):
    values = [0]
    assert loop.run(partial(peer.double, values, fill=7)) == "MainThread inherited"
    assert values == [7, 7]
    loop.run(call_async, peer.double, values)
    assert values == [1] * 4


def test_errors(peer, loop, view):
    with pytest.raises(PermissionError, match="not you") as caught:
        loop.run(call_async, peer.fail, 0)
    view.check_traceback(caught.value, "in fail")
    with pytest.raises(BinderError) as caught:
        loop.run(call_async, peer.fail, StatusCode.NO_INIT)
    assert caught.value.status == StatusCode.NO_INIT
    with pytest.raises(TypeError, match=r"IAsync\.fail\(\) argument status"):
        loop.run(call_async, peer.fail, "0")
    with pytest.raises(TypeError, match=r"IAsync\.fail\(\) missing"):
        loop.run(call_async, peer.fail)


def test_oneway_order_holds_across_awaits(peer, loop):
    async def main():
        for number in range(200):
            assert await call_async(peer.append, number) is None
        return await call_async(peer.appended, 200)

    assert loop.run(main) == list(range(200))


def test_timeout_and_cancellation(peer, loop, view):
    async def main():
        with pytest.raises(TimeoutError), libbinder.timeout(TIME_TO_SEND):
            await call_async(peer.gather, 9)
        await loop.beside(partial(call_async, peer.gather, 9), partial(until_waiting, peer, 2))
        return await call_async(peer.gather, 0), await call_async(peer.waiting)

    assert loop.run(main) == (view.our_pid, 3)


def test_async_callback(peer, loop, view):
    call = partial(call_async, peer.call_back, AsyncListener())
    pid = libbinder.as_binder(peer).get_debug_pid()
    assert loop.run(loop.beside, libbinder.serve_async, call) == view.pid_of(pid)


def test_nested_call_to_a_blocked_loop_fails_instead_of_deadlocking(clean_bus, loop, view):
    peer, process = start(clean_bus, "peer")
    peer.keep(AsyncListener())

    async def block():
        assert await call_async(peer.tell, "awaited") == view.pid_of(process.pid)
        with pytest.raises(RuntimeError, match="its loop is blocked"):
            peer.tell("blocking")

    loop.run(loop.beside, libbinder.serve_async, block)


def test_async_method_with_no_loop(clean_bus, monkeypatch):
    monkeypatch.setattr(async_methods, "START_PATIENCE", 0)
    peer, _ = start(clean_bus, "peer")
    peer.keep(AsyncListener())
    with pytest.raises(RuntimeError, match=r"not in libbinder\.serve_async"):
        peer.tell("hi")


def test_stopping_answers_every_waiting_call(peer, loop):
    async def wait():
        with pytest.raises(RuntimeError, match=r"IAsync\.gather\(\) did not finish"):
            await call_async(peer.gather, 99)

    async def stop():
        await until_waiting(peer, 5)
        await call_async(peer.stop)

    loop.run(loop.all, *[wait] * 5, stop)


def test_death_can_be_awaited(clean_bus, loop):
    peer, process = start(clean_bus, "peer", loop.name)

    async def call():
        with pytest.raises(DeadObjectError):
            await call_async(peer.gather, 9)

    async def kill():
        await until_waiting(peer, 1)
        process.kill()

    loop.run(loop.all, partial(libbinder.wait_for_death, peer), call, kill)
    loop.run(libbinder.wait_for_death, libbinder.as_binder(peer))
    assert not libbinder.as_binder(peer).is_binder_alive()


def test_local_objects(clean_bus, loop):
    class Blocking(IListener):
        def hear(self, text):
            return int(other.event.wait(20))

    other = Listener()
    calls = partial(call_async, Blocking().hear, ""), partial(call_async, other.hear, "")
    assert loop.run(loop.all, *calls) == [1, os.getpid()]
    assert loop.run(call_async, AsyncListener().hear, "") == os.getpid()


def test_local_call_through_a_binder_reaches_the_loop(clean_bus, loop):
    proxy = proxy_for(IListener, AsyncListener())
    for call in partial(call_async, lambda: proxy.hear("")), partial(call_async, proxy.hear, ""):
        assert loop.run(loop.beside, libbinder.serve_async, call) == os.getpid()


def test_only_one_loop_serves(clean_bus, loop):
    async def second():
        await call_async(lambda: proxy_for(IListener, AsyncListener()).hear("first is up"))
        with pytest.raises(ExceptionGroup) as caught:
            await libbinder.serve_async()
        assert caught.group_contains(RuntimeError, match="already running")

    loop.run(loop.beside, libbinder.serve_async, second)
