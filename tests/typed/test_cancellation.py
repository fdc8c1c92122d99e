"""What a service learns when its caller stops waiting, on each route and each way of waiting."""

import asyncio
import os
import signal
import threading
from typing import Protocol

import pytest

import libbinder
from libbinder._typed.calls.async_methods import LocalAnswer
from tests.support.processes import stopped
from tests.support.waiting import PATIENCE
from tests.typed.support import proxy_for
from tests.typed.worker import IWorker, Worker, colour, start

ROUTES = pytest.mark.parametrize("warm_up", [0, 30], ids=["driver", "lane"])
HANDLERS = pytest.mark.parametrize("method", ["wait", "poll", "poll_async"])


class GiveUp(Exception):
    pass


@pytest.fixture(params=["asyncio", "trio"])
def started(request, peers):
    # With one thread, news that had to wait for a free one would never come to `poll`.
    worker, script = start(peers, request.param, max_threads=0)
    yield worker, script
    assert script.log() == ""


@ROUTES
@HANDLERS
def test_blocked_caller_is_interrupted(started, method, warm_up):
    worker, script = started
    call = getattr(worker, method)
    for _ in range(warm_up):
        call(False)

    def interrupt():
        assert script.line() == "started"
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    def give_up(*_):
        raise GiveUp

    previous = signal.signal(signal.SIGUSR1, give_up)
    (thread := threading.Thread(target=interrupt)).start()
    try:
        with pytest.raises(GiveUp):
            call(True)
    finally:
        thread.join()
        signal.signal(signal.SIGUSR1, previous)
    assert script.line() == "cancelled"
    call(False)


@ROUTES
@HANDLERS
def test_awaiting_caller_is_cancelled(started, method, warm_up):
    worker, script = started
    call = getattr(worker, method)

    async def main():
        for _ in range(warm_up):
            await libbinder.call_async(call, False)
        task = asyncio.create_task(libbinder.call_async(call, True))
        assert await asyncio.to_thread(script.line) == "started"
        task.cancel()
        assert await asyncio.to_thread(script.line) == "cancelled"
        await libbinder.call_async(call, False)

    asyncio.run(main())


@ROUTES
@HANDLERS
@pytest.mark.parametrize("awaits", [False, True])
def test_caller_dies(peers, method, warm_up, awaits):
    _, script = start(peers, max_threads=0)
    caller = peers.script(
        f"""
        import asyncio
        from tests.typed.worker import IWorker
        call = get_service("worker.{script.pid}", IWorker).{method}
        async def main():
            for forever in [False] * {warm_up} + [True]:
                await call_async(call, forever) if {awaits} else call(forever)
        asyncio.run(main())
        """
    )
    assert script.line() == "started"
    caller.kill()
    assert script.line() == "cancelled"


@ROUTES
def test_timeout_is_seen_from_another_thread_of_the_handler(started, warm_up):
    worker, script = started
    for _ in range(warm_up):
        worker.poll(False)
    with pytest.raises(TimeoutError), libbinder.timeout(1):
        worker.poll(True, elsewhere=True)
    assert [script.line(), script.line()] == ["started", "cancelled"]


@ROUTES
def test_only_the_call_that_was_given_up_is_cancelled(started, warm_up):
    worker, script = started

    async def main():
        for _ in range(warm_up):
            await libbinder.call_async(worker.wait, False)
        calls = [worker.wait] * 20 + [worker.wait_to_the_end]
        tasks = [asyncio.create_task(libbinder.call_async(call, True)) for call in calls]
        assert {await asyncio.to_thread(script.line) for _ in tasks} == {"started"}
        for task in tasks[10:]:
            task.cancel()
        assert {await asyncio.to_thread(script.line) for _ in range(10)} == {"cancelled"}
        await libbinder.call_async(worker.cue)
        assert await asyncio.to_thread(script.line) == "ended"
        assert not any(task.done() for task in tasks[:10])

    asyncio.run(main())
    assert {script.line() for _ in range(10)} == {"cancelled"}  # Their loop has ended.


@ROUTES
def test_call_that_was_given_up_in_the_queue_never_starts(started, warm_up):
    worker, script = started
    for _ in range(warm_up):
        worker.wait(False)
    with stopped(script.pid), pytest.raises(TimeoutError), libbinder.timeout(0.05):
        worker.wait(True)
    assert list(worker.count(0)) == []
    assert script.line() == "finally"


def test_cancellation_passes_down_a_chain(peers):
    (first, first_script), (last, last_script) = start(peers), start(peers, "trio")

    async def main():
        task = asyncio.create_task(libbinder.call_async(first.pass_on, last, True))
        assert await asyncio.to_thread(last_script.line) == "started"
        task.cancel()
        assert await asyncio.to_thread(last_script.line) == "cancelled"

    asyncio.run(main())
    with pytest.raises(TimeoutError), libbinder.timeout(0.3):
        first.pass_on(last, True)
    first.wait(False)
    assert first_script.log() == ""


def test_only_a_cancellable_handler_inherits_the_deadline(started):
    worker, _ = started

    async def awaited(method):
        return [await libbinder.call_async(method) for _ in range(10)]

    def each_way(method):
        return [method() for _ in range(10)] + asyncio.run(awaited(method))

    for method in worker.time_left, worker.time_left_async:
        with libbinder.timeout(1000):
            assert all(1000 - PATIENCE < left < 1000 for left in each_way(method))
        assert set(each_way(method)) == {None}
    with libbinder.timeout(1000):
        assert set(each_way(worker.time_left_unmarked)) == {None}


def test_outside_a_call_nothing_is_cancelled():
    assert libbinder.call_cancelled() is False


def test_what_a_call_sets_in_a_context_variable_ends_with_it(started):
    worker, _ = started
    for method in worker.swap_colour, worker.swap_colour_async:
        assert {method("red") for _ in range(30)} == {"none"}


def test_nested_call_sees_the_waiting_thread_s_values_and_cannot_change_them(started):
    worker, _ = started
    token = colour.set("blue")
    try:
        assert worker.apply(lambda *_: Worker(None).swap_colour("red")) == "blue"
        assert colour.get() == "blue"
    finally:
        colour.reset(token)


def test_what_a_death_recipient_sets_reaches_no_handler(peers):
    _, doomed = start(peers)
    script = peers.script(
        f"""
        from tests.typed.worker import Worker, colour
        ProcessState.self().set_thread_pool_max_thread_count(0)
        add_service("mourner", Worker(None))
        doomed = get_service("worker.{doomed.pid}")
        doomed.link_to_death(lambda _: say(colour.set("black") and "mourned"))
        say("linked")
        input()
        """
    )
    assert script.line() == "linked"
    os.kill(doomed.pid, signal.SIGKILL)
    assert script.line() == "mourned"
    assert libbinder.get_service("mourner", IWorker).swap_colour("red") == "none"


def test_deadline_passes_before_the_call_is_handed_to_the_loop(started):
    worker, script = started
    with pytest.raises(TimeoutError), libbinder.timeout(0.5):
        worker.defer_late()
    assert script.line() == "late"
    assert worker.time_left_async() is None


def test_news_that_overtakes_the_answer_to_whether_there_is_any(module_bus, monkeypatch):
    @libbinder.interface("t.IWait")
    class IWait(Protocol):
        def wait(self) -> None: ...

    class Wait(IWait):
        @libbinder.cancellable
        async def wait(self):
            pass

    async def main():
        loop = asyncio.get_running_loop()

        def not_yet(answer, tag):
            answer.watchers()[tag]()
            asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result(PATIENCE)
            return False

        monkeypatch.setattr(LocalAnswer, "is_given_up", not_yet)
        serving = asyncio.create_task(libbinder.serve_async())
        with pytest.raises(RuntimeError, match="its caller has given up"):
            await asyncio.to_thread(proxy_for(IWait, Wait()).wait)
        serving.cancel()

    asyncio.run(main())


def test_block_that_runs_out_of_time_is_still_left(started):
    worker, script = started
    with pytest.raises(TimeoutError), libbinder.timeout(0.5), worker:
        worker.wait(True)
    assert any(script.line().endswith("CallTimeoutError") for _ in range(3))
