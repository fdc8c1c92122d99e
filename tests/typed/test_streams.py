"""Iterators and functions as arguments and results, between real processes."""

import asyncio
import gc
import itertools
import threading
import weakref
from collections.abc import Iterator

import pytest
import trio

import libbinder
from libbinder import DeadObjectError, Parcel, ParcelError
from libbinder._typed.calls.stream_buffer import ASK_AGAIN, MOST_BYTES, MOST_ITEMS, StreamBuffer
from tests.support.processes import stopped
from tests.support.waiting import PATIENCE, eventually
from tests.typed.support import Tap, decode, echo
from tests.typed.worker import Spoiled, start

ENDLESS = 2**31
EITHER_KIND = pytest.mark.parametrize("is_async", [False, True], ids=["def", "async"])
RUNNERS = pytest.mark.parametrize(
    "run", [lambda main: asyncio.run(main()), trio.run], ids=["asyncio", "trio"]
)


@pytest.fixture(params=["asyncio", "trio"])
def started(request, peers):
    worker, script = start(peers, request.param)
    gc.disable()  # What is dropped must go with its last reference.
    yield worker, script
    gc.enable()
    assert script.log() == ""


@pytest.fixture(scope="module")
def worker(module_peers):
    return start(module_peers)[0]


@EITHER_KIND
def test_all_items_arrive_in_order(started, is_async, module_bus):
    worker, script = started
    stream = worker.count(20_000, 0, is_async)
    assert list(map(int.from_bytes, stream)) == list(range(1, 20_001))
    assert (script.line(), list(stream), list(worker.count(0, 0, is_async))) == ("finally", [], [])


@RUNNERS
@EITHER_KIND
def test_async_reader(worker, run, is_async):
    async def main():
        return [item async for item in worker.count_async(3000, 0, is_async)]

    assert len(run(main)) == 3000


@EITHER_KIND
def test_item_is_delivered_as_soon_as_it_is_made(started, is_async, view):
    worker, _ = started
    with libbinder.timeout(PATIENCE):
        stream = worker.on_cue(is_async)
        assert next(stream) == view.our_pid
        for _ in range(10):  # Enough to be on a lane.
            worker.cue()
            assert next(stream) == 1


def test_fast_producer_is_batched():
    reads = []

    class Counting(Tap):
        def on_transact(self, code, data, reply, flags):
            reads.append(code)
            super().on_transact(code, data, reply, flags)

    source = echo(Iterator[int], range(50_000))[0]._binder
    assert sum(1 for _ in echo(Iterator[int], Counting(source))[0]) == 50_000
    assert len(reads) < 25_000


@EITHER_KIND
@pytest.mark.parametrize(("size", "ahead"), [(0, MOST_ITEMS), (50_000, MOST_BYTES // 50_000 + 1)])
def test_slow_reader_holds_the_producer_back(started, is_async, size, ahead):
    worker, script = started
    stream = worker.count(ENDLESS, size, is_async)
    assert worker.made() == 0
    next(stream)
    eventually(lambda: worker.made() > ahead)
    stream.close()
    assert script.line() == "finally"
    assert worker.made() <= 2 * ahead


def test_large_arrays_are_snapshots_and_few_are_made_ahead(peers):
    worker, _ = start(peers)
    frames = list(itertools.islice(worker.frames(), 5))
    assert [set(frame[::4096]) for frame in frames] == [{1}, {2}, {3}, {4}, {5}]
    assert worker.made() <= 8


@EITHER_KIND
@pytest.mark.parametrize("after", [0, 3000])
def test_error_arrives_after_the_items_before_it(worker, after, is_async, view):
    stream, got = worker.spoil(after, is_async), []
    with pytest.raises(Spoiled) as caught:
        got.extend(stream)
    assert (got, caught.value.after, list(stream)) == (list(range(after)), after, [])
    view.check_traceback(caught.value, "in numbers")


def test_item_that_cannot_be_sent_or_read_comes_after_the_others():
    got = []
    with pytest.raises(TypeError, match="a stream's item: expected int, got str"):
        got.extend(echo(Iterator[int], [1, 2, "x", 4])[0])
    assert got == [1, 2]


@pytest.mark.parametrize("batch", ["00000000 ffffff7f", "00000000 02000000 01000000 00000000", ""])
def test_hostile_batch_is_refused(batch):
    with pytest.raises(ParcelError):
        list(echo(Iterator[int], Tap(reply=batch))[0])
    with pytest.raises(ParcelError):
        decode(Iterator[int], "00" * 28)


@EITHER_KIND
@pytest.mark.parametrize("how", ["close", "drop"])
@pytest.mark.parametrize("waits_for", ["reader", "item"])
def test_finally_runs_when_the_reader_lets_go(started, module_bus, is_async, how, waits_for):
    worker, script = started
    stream = (
        worker.count(ENDLESS, 0, is_async) if waits_for == "reader" else worker.on_cue(is_async)
    )
    next(stream)
    if waits_for == "item":
        with pytest.raises(TimeoutError), libbinder.timeout(0.05):
            next(stream)
    if how == "close":
        stream.close()
        assert list(stream) == []
    else:
        del stream
    assert script.line() == "finally"


@EITHER_KIND
def test_finally_runs_when_the_reader_dies(started, peers, is_async):
    _, script = started
    reader = peers.script(
        f"""
        from tests.typed.worker import IWorker
        for pid in get_service("worker.{script.pid}", IWorker).on_cue({is_async}):
            say("reading")
        """
    )
    assert reader.line() == "reading"
    reader.kill()
    assert script.line() == "finally"


@pytest.mark.parametrize("how", ["close", "drop"])
def test_generator_that_waits_for_another_stream_is_closed_and_spares_that(started, how, view):
    worker, _ = started
    upstream, closed = worker.on_cue(True), threading.Event()

    def relay():
        try:
            for item in upstream:  # noqa: UP028
                yield item
        finally:
            closed.set()

    stream = echo(Iterator[int], relay())[0]
    assert next(stream) == view.our_pid
    stream = stream.close() if how == "close" else None
    assert closed.wait(PATIENCE)
    worker.cue()
    assert next(upstream) == 1


def test_reader_hears_of_the_producer_s_death(peers):
    worker, script = start(peers)
    stream = worker.on_cue(False)
    next(stream)
    script.kill()
    for _ in range(2):  # It must never look as if it had ended well.
        with pytest.raises(DeadObjectError):
            next(stream)


def test_no_item_is_lost_to_a_timeout(worker):
    stream = worker.on_cue(False)
    next(stream)
    for _ in range(8):
        with pytest.raises(TimeoutError), libbinder.timeout(0.01):
            next(stream)
        worker.cue()
        with libbinder.timeout(PATIENCE):
            assert next(stream) == 1


def test_second_holder_is_refused_even_if_its_first_try_timed_out(worker):
    first = worker.on_cue(False)
    second = worker.same(first)
    next(first)
    pid = libbinder.as_binder(worker).get_debug_pid()
    with stopped(pid), pytest.raises(TimeoutError), libbinder.timeout(0.01):
        next(second)
    with pytest.raises(RuntimeError, match="the stream has another reader"):
        next(second)


def test_read_that_was_given_up_may_come_after_its_retry():
    buffer, retry, stale = StreamBuffer(lambda: None), [], []
    assert [buffer.read(0, 7, each.append) for each in (retry, stale)] == [None, None]
    assert retry.pop().status == ASK_AGAIN
    buffer.put(Parcel(b"item"))
    assert bytes(buffer.read(0, 7)).endswith(b"item")


def test_waiting_streams_hold_no_pool_thread(peers):
    worker, _ = start(peers, max_threads=0)
    full = [worker.count(ENDLESS, 100_000) for _ in range(60)]

    async def main():
        idle = [worker.on_cue(True) for _ in range(60)]
        reads = [asyncio.create_task(anext(each)) for each in idle if await anext(each)]
        assert [int.from_bytes(next(each)[:4]) > 0 for each in full] == [True] * 60
        eventually(lambda: worker.threads() < 25)
        for _ in idle:
            worker.cue()
        done, _ = await asyncio.wait(reads, return_when=asyncio.FIRST_COMPLETED)
        return done.pop().result()

    with libbinder.timeout(PATIENCE):
        assert asyncio.run(main()) == 1
        assert all(len(list(itertools.islice(each, 10))) == 10 for each in full)


def test_streams_leave_nothing_behind(peers, module_bus):
    worker, _ = start(peers, max_threads=0)

    def use():
        assert worker.total(iter(range(10))) == 45
        assert next(worker.on_cue(True)) and next(worker.spoil(5, False)) == 0

    for _ in range(10):
        use()
    before = module_bus.stats()["totals"]["nodes"]
    for _ in range(30):
        use()
    eventually(lambda: module_bus.stats()["totals"]["nodes"] <= before)


def test_stream_as_an_argument(worker):
    closed = threading.Event()

    def numbers():
        try:
            yield from itertools.count()
        finally:
            closed.set()

    async def awaited():
        for number in range(5):
            await asyncio.sleep(0)
            yield number

    assert (worker.total(range(5000)), worker.total([])) == (sum(range(5000)), 0)
    assert worker.total(awaited()) == 10
    assert worker.total(kept := numbers(), 4) == 6
    assert closed.wait(PATIENCE) and kept
    with pytest.raises(ZeroDivisionError):
        worker.total(1 // n for n in (1, 0))


@RUNNERS
def test_both_ways_at_once(worker, run):
    async def main():
        heard = []

        async def lines():
            for number in range(3):
                yield f"line {number}"
                while len(heard) <= number:
                    await (trio if run is trio.run else asyncio).sleep(0.001)

        async for line in worker.upper(lines()):
            heard.append(line)
        return heard

    assert run(main) == ["LINE 0", "LINE 1", "LINE 2"]


def test_blocking_call_with_the_loop_s_own_generator_is_refused(worker):
    async def numbers():
        yield 1

    async def main():
        with pytest.raises(RuntimeError, match="make that with call_async"):
            worker.total(numbers())
        return await libbinder.call_async(worker.total, numbers())

    assert asyncio.run(main()) == 1


def test_stream_can_be_passed_on(worker):
    assert list(worker.same(range(3))) == [0, 1, 2]
    begun = worker.same(range(5))
    next(begun)
    assert worker.total(begun) == 10


def test_second_holder_of_a_stream_gets_an_error_and_no_items(worker):
    first = worker.same(range(3))
    second = worker.same(first)
    assert next(first) == 0
    with pytest.raises(RuntimeError, match="the stream has another reader"):
        next(second)
    first = worker.on_cue(False)
    second = worker.same(first)
    next(second)
    first.close()
    with pytest.raises(RuntimeError, match="closed by another of its holders"):
        next(second)


@EITHER_KIND
@pytest.mark.parametrize("warm_up", [0, 30], ids=["driver", "lane"])
def test_finally_runs_when_a_task_gives_up_a_read_and_drops_the_stream(started, is_async, warm_up):
    worker, script = started

    async def main():
        stream = worker.on_cue(is_async)
        await anext(stream)
        for _ in range(warm_up):
            worker.cue()
            await anext(stream)
        with pytest.raises(TimeoutError), libbinder.timeout(0.05):
            await anext(stream)
        del stream
        return await asyncio.to_thread(script.line)

    assert asyncio.run(main()) == "finally"


def test_many_full_streams_share_one_receive_area(worker):
    async def read():
        return len([item async for item in worker.count_async(12, 250_000, False)])

    async def main():
        return await asyncio.gather(*(read() for _ in range(12)))

    assert asyncio.run(main()) == [12] * 12


def test_function_as_a_callback(worker):
    assert worker.apply(lambda times, text: text * times) == "abab"
    assert worker.apply("{}{}".format) == "2ab"
    assert worker.adder(2)(3) == 5
    with pytest.raises(ZeroDivisionError):
        worker.apply(lambda *_: 1 / 0)


def test_async_function_as_a_callback(worker):
    async def double(number):
        return 2 * number

    async def main():
        serving = asyncio.create_task(libbinder.serve_async())
        try:
            return await libbinder.call_async(worker.apply_async, double)
        finally:
            serving.cancel()

    assert asyncio.run(main()) == 4


def test_callback_keeps_its_identity_and_lives_while_it_is_held(worker):
    event, items = threading.Event(), []
    for function in lambda: event.set, lambda: items.clear:
        assert (worker.keep(function()), worker.keep(function())) == (False, True)
        assert worker.kept() == function()
    weakref.finalize(function := lambda: None, event.set)
    worker.keep(function)
    del function
    assert worker.kept()() is None and not event.is_set()
    worker.keep(None)
    assert event.wait(PATIENCE)
