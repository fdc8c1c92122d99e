"""What the driver does for a call that is on a lane: its nested calls, and its reply."""

import pytest

from binderd._driver import snapshot
from binderd._driver.lane_memory import SLOTS
from libbinder._base import protocol as p
from tests.driver.stage import descriptor, own

COMPLETE = "TRANSACTION_COMPLETE"
DONE = [("DETACHED_DONE", (7, p.BR_TRANSACTION_COMPLETE))]


def bits(*threads):
    return sum(p.chain_bit(thread.process.id) for thread in threads)


def answer(server, wires, *objects, slot=0, **options):
    """Reply through the driver. Gives what the server is told of it."""
    server.send(p.BC_DEFERRED_REPLY, wires.id, objects, code=slot, tag=7, **options)
    return [event for event in server.events() if event.name.startswith("DETACHED")]


@pytest.fixture
def waiting(pools):
    """A thread that waits on a lane, its process's pool, the lane's server, and the lane."""
    pool, server, _ = pools
    caller = pool.sibling()
    wires = caller.open_lane(server)
    wires.call()
    caller.knocks = 0
    return caller, pool, server, wires


def test_a_nested_call_knocks_at_the_thread_that_waits_on_the_lane(waiting):
    caller, pool, server, wires = waiting
    server.call(pool, tag=wires.id)
    assert (caller.knocks, pool.read()) == (1, [])
    assert caller.receive().cookie == bits(caller, server)
    caller.reply(data=b"nested")
    assert server.receive().data == b"nested"


def test_a_nested_call_finds_its_thread_across_several_lanes(stage):
    stage.allow_lanes()
    pool, *servers = stage.mesh(5)
    threads, lanes = [pool.sibling(), *servers], []
    for caller, server in zip(threads, servers, strict=False):
        server.serve_lanes()
        lanes.append(caller.open_lane(server))
    for wires, base in zip(lanes, [0, *(wires.id for wires in lanes)], strict=False):
        wires.call(base=base)
    servers[-1].call(pool, tag=lanes[-1].id)
    assert (pool.read(), threads[0].receive().cookie) == ([], bits(*threads))


def test_a_chain_may_change_between_lanes_and_the_driver(pools):
    pool, b, c = pools
    a = pool.sibling()
    to_b, to_c = a.open_lane(b), a.open_lane(c)
    to_b.call()
    b.call(pool, tag=to_b.id)
    a.receive()
    to_c.call(serving=1)
    c.call(b, tag=to_c.id)
    assert (b.sibling().loop().read(), b.receive().cookie) == ([], bits(a, b, c))
    # Of a's two waits, the inner one is free.
    b.call(pool)
    assert (pool.read(), a.read()) == ([], ["TRANSACTION"])


def test_an_awaited_call_is_in_no_chain(pools):
    pool, server, _ = pools
    loop = pool.sibling()
    wires = loop.open_lane(server, p.LANE_AWAITED)
    wires.call()
    server.call(pool, tag=wires.id)
    assert (loop.read(), pool.receive().cookie) == ([], bits(server))


SHEETS = {
    "ended": {"tag": 0},
    "given up": {"tag": SLOTS, "given_up": True},
    "deeper than the stack": {"tag": SLOTS, "serving": 1},
    "deeper than any stack": {"tag": SLOTS, "serving": 2**32 - 1},
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_a_call_goes_to_the_pool_if_the_sheet_shows_no_waiting_thread(waiting, sheet):
    caller, pool, server, wires = waiting
    wires.note(0, **SHEETS[sheet])
    server.call(pool, tag=wires.id)
    assert (caller.read(), pool.read()) == ([], ["TRANSACTION"])


def test_a_sheet_that_hides_a_call_gets_its_thread_no_second_one(pools, waiting):
    caller, pool, server, wires = waiting
    caller.call(pools[2])
    server.call(pool, tag=wires.id)
    assert (caller.read(), pool.read()) == ([], ["TRANSACTION"])


def test_sheets_that_make_a_ring_harm_nobody(stage, pools):
    a, b, c = pools
    there, back = a.open_lane(b), b.open_lane(a)
    there.call(base=back.id)
    back.call(base=there.id)
    b.call(c, tag=there.id)
    assert c.receive().cookie == bits(a, b)
    assert len(snapshot.state(stage.driver)["calls"]) == 3
    # This ring passes through a call of the driver's too.
    c.call(a)
    a.receive()
    there.note(0, SLOTS, serving=1)
    a.call(c)
    assert c.read() == [COMPLETE, "TRANSACTION"]


def test_another_process_cannot_join_a_chain_by_naming_its_lane(pools, waiting):
    caller, pool, _, wires = waiting
    stranger = pools[2]
    stranger.call(pool, tag=wires.id)
    assert (caller.read(), pool.receive().cookie) == ([], bits(stranger))


def test_nor_by_naming_it_on_a_sheet(pools, waiting):
    caller, pool, server, wires = waiting
    stranger = pools[2]
    own_lane = stranger.open_lane(server)
    own_lane.call(base=wires.id)
    server.call(pool, tag=own_lane.id)
    assert (caller.read(), pool.receive().cookie) == ([], bits(stranger, server))


def test_a_nested_call_that_came_too_late_goes_to_the_pool_with_the_threads_next_call(waiting):
    caller, pool, server, wires = waiting
    server.call(pool, tag=wires.id)
    wires.note(0, 0)
    caller.call(server)
    assert (caller.read(), pool.read()) == ([COMPLETE], ["TRANSACTION"])


def test_a_caller_that_gives_up_does_not_seem_dead_to_a_nested_call(waiting):
    caller, pool, server, wires = waiting
    server.call(pool, tag=wires.id)
    caller.do(p.BC_UNWIND, 0)
    assert server.read() == [COMPLETE, "FAILED_REPLY"]


def test_a_caller_that_dies_does(waiting):
    caller, pool, server, wires = waiting
    server.call(pool, tag=wires.id)
    caller.die()
    assert server.read() == [COMPLETE, "DEAD_REPLY"]


def test_a_death_in_a_call_that_is_nested_across_a_lane_fails_the_call_under_it(pools):
    first, middle, last = pools
    wires = middle.open_lane(last)
    first.call(middle)
    middle.receive()
    wires.call(serving=1)
    last.call(middle, tag=wires.id)
    middle.receive()
    middle.die()
    assert last.read() == first.read() == [COMPLETE, "DEAD_REPLY"]


def test_a_looper_that_waits_on_a_lane_is_given_no_unrelated_call(pools):
    a, b, c = pools
    wires = a.open_lane(b)
    wires.call()
    c.call(a)
    b.call(a, descriptor(5), tag=wires.id)
    a.out_of_descriptors = True
    assert a.read() == []


def test_a_reply_through_the_driver_comes_once_under_the_sheets_tag(waiting):
    caller, _, server, wires = waiting
    assert answer(server, wires, own(16), data=b"first") == DONE
    assert answer(server, wires, data=b"second") == DONE
    assert (caller.knocks, caller.read_all()) == (1, ["DETACHED_REPLY"])
    assert (caller.last.cookie, caller.last.data[-5:]) == (SLOTS, b"first")
    wires.call(2 * SLOTS)
    answer(server, wires)
    assert caller.receive().cookie == 2 * SLOTS


@pytest.mark.parametrize("why", ["ended", "given up", "another slot", "gone"])
def test_a_reply_that_nobody_waits_for_is_dropped_and_holds_nothing(stage, waiting, why):
    caller, _, server, wires = waiting
    if why == "gone":
        caller.exit()
    elif why in SHEETS:
        wires.note(0, **SHEETS[why])
    assert answer(server, wires, own(16), descriptor(5), slot=why == "another slot") == DONE
    assert (caller.process.buffers(), len(stage.open_files)) == ([], 0)


def test_a_loop_hears_the_reply_to_a_call_that_it_gave_up(pools):
    loop, server, _ = pools
    wires = loop.open_lane(server, p.LANE_AWAITED)
    for tag in SLOTS + 1, SLOTS + 2:
        wires.call(tag, given_up=True)
    answer(server, wires, slot=2)
    assert (loop.receive().cookie, loop.read()) == (SLOTS + 2, [])


def test_only_the_lanes_service_can_reply_and_only_while_it_has_the_lane(pools, waiting):
    caller, pool, server, wires = waiting
    refused = [("DETACHED_FAILURE", (7, "FAILED_REPLY"))]
    assert answer(pools[2], wires) == answer(pool, wires) == refused
    server.do(p.BC_DROP_LANE, wires.id)
    assert (answer(server, wires), caller.read()) == (refused, [])


def test_a_reply_that_does_not_fit_is_the_callers_failure(waiting):
    caller, _, server, wires = waiting
    assert answer(server, wires, data=bytes(70_000)) == DONE
    assert caller.events() == [("DETACHED_FAILURE", (SLOTS, "FAILED_REPLY"))]


@pytest.mark.parametrize("in_the_call", [True, False])
def test_an_arguments_release_comes_with_the_reply_if_its_call_still_waits(pools, in_the_call):
    a, b, _ = pools
    a.call(b, own(16))
    buffer = b.receive().address
    a.do(p.BC_MARK, 1)
    assert "ACQUIRE" in a.read_all()
    if in_the_call:
        b.do(p.BC_FREE_BUFFER, buffer)
    assert (a.read(), len(a.process.todo)) == ([], 0)
    b.reply()
    assert ("RELEASE" in a.read()) == in_the_call
    if not in_the_call:
        b.do(p.BC_FREE_BUFFER, buffer)
        assert len(a.process.todo) == 1
