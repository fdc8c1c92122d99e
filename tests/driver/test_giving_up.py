"""What a service learns of a call whose caller has a deadline, or has stopped waiting."""

from errno import EINVAL

import pytest

from binderd._driver import freezing, snapshot
from binderd._driver.lane_memory import SLOTS
from binderd._driver.lifetime import unwind_ahead
from binderd._driver.pools import is_full, needs_watching, starvation
from binderd._driver.refusal import Refusal
from libbinder._base import protocol as p
from tests.driver.stage import command, own

# The caller's tag for a detached call, and the service's for a deferred one.
CALL, DEFERRED = 7, 40
DEADLINE = 1234.56
NOTICE = [("GIVEN_UP", (DEFERRED,))]


def call_detached(caller, server, tag=CALL):
    target = caller.handles.get(server, server)
    caller.send(p.BC_DETACHED_TRANSACTION, target, (), tag=tag, deadline=DEADLINE)


def defer(server, tag=DEFERRED):
    server.free(server.receive())
    server.do(p.BC_DEFER, tag)


def answer(server, tag=DEFERRED):
    server.send(p.BC_DEFERRED_REPLY, 0, (), tag=tag)


@pytest.fixture
def deferred(abc):
    """A caller, the looper that has deferred its detached call, and a third process's."""
    caller, server, other = abc
    call_detached(caller, server)
    defer(server)
    return caller, server, other


@pytest.fixture
def native(stage, abc):
    """The looper of a process without extensions. The context manager holds its object."""
    manager, thread = abc[0], stage.process(extensions=False).loop()
    thread.call(0, own(8), oneway=True)
    (manager.handles[thread],) = manager.keep(manager.receive())
    thread.read_all()
    return thread


ENDINGS = {
    "unwinding": (False, lambda caller: caller.do(p.BC_UNWIND, 0)),
    "unwinding ahead": (False, lambda caller: unwind_ahead(caller.thread, 0)),
    "exit": (False, lambda caller: caller.exit()),
    "death": (False, lambda caller: caller.die()),
    "detached, by name": (True, lambda caller: caller.do(p.BC_GIVE_UP, 0, CALL)),
    "detached, exit": (True, lambda caller: caller.exit()),
    "detached, death": (True, lambda caller: caller.die()),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_service_is_told_when_a_deferred_call_is_given_up(abc, ending):
    (caller, server, _), (detached, give_up) = abc, ENDINGS[ending]
    call_detached(caller, server) if detached else caller.call(server, deadline=DEADLINE)
    defer(server)
    assert (server.events(), server.call_state(DEFERRED)) == ([], (DEADLINE, False))
    give_up(caller)
    assert (server.events(), server.call_state(DEFERRED)) == (NOTICE, (DEADLINE, True))


def test_the_unwinding_that_follows_one_done_ahead_is_confirmed_once(abc):
    caller, server, _ = abc
    caller.call(server)
    unwind_ahead(caller.thread, 0)
    caller.do(p.BC_UNWIND, 0)
    assert caller.read_all() == ["UNWOUND"]


@pytest.mark.parametrize("is_noted", [False, True])
def test_unwinding_ahead_goes_by_what_a_lanes_caller_has_noted(pools, is_noted):
    caller, server, _ = pools
    wires = caller.open_lane(server)
    wires.call(SLOTS)
    wires.note(0, SLOTS, given_up=is_noted)
    unwind_ahead(caller.thread, 0)
    assert wires.marks() == ({0: SLOTS} if is_noted else {})


def test_a_call_that_is_given_up_before_it_is_deferred_must_be_asked_about(abc):
    caller, server, _ = abc
    call_detached(caller, server)
    caller.do(p.BC_GIVE_UP, 0, CALL)
    defer(server)
    assert (server.events(), server.call_state(DEFERRED)) == ([], (DEADLINE, True))


def test_a_call_that_is_given_up_still_ends_with_its_reply(deferred):
    caller, server, _ = deferred
    caller.do(p.BC_GIVE_UP, 0, CALL)
    answer(server)
    assert (caller.receive().cookie, caller.thread.detached) == (CALL, {})
    assert server.call_state(DEFERRED) == (0.0, False)


def test_a_caller_cannot_fill_a_stopped_services_queue(deferred):
    caller, server, _ = deferred
    for tag in range(100, 200):
        call_detached(caller, server, tag)
        for given_up in (CALL, tag, tag + 1000):
            caller.do(p.BC_GIVE_UP, 0, given_up)
    caller.die()
    assert server.notices() == [DEFERRED]


def test_a_caller_cannot_fill_it_through_a_lane(pools):
    caller, server, _ = pools
    wires = caller.open_lane(server, p.LANE_AWAITED)
    for tag in range(1, 3 * SLOTS):
        caller.do(p.BC_GIVE_UP, wires.id, tag)
    assert server.events() == [("GIVEN_UP", (wires.id,))]
    caller.do(p.BC_GIVE_UP, wires.id, 1)
    assert server.read() == ["GIVEN_UP"]


def test_nobody_speaks_for_anothers_call(deferred):
    caller, server, other = deferred
    for thread in (other, server, caller.sibling()):
        thread.do(p.BC_GIVE_UP, 0, CALL)
        thread.do(p.BC_GIVE_UP, 0, DEFERRED)
    caller.do(p.BC_GIVE_UP, 0, DEFERRED)
    assert (server.events(), server.call_state(DEFERRED)) == ([], (DEADLINE, False))


def test_nobody_speaks_for_anothers_lane(pools):
    caller, server, other = pools
    wires, others = (each.open_lane(server, p.LANE_AWAITED) for each in (caller, other))
    wires.call(SLOTS + 3)
    for thread in (other, server, caller.sibling()):
        thread.do(p.BC_GIVE_UP, wires.id, SLOTS + 3)
    assert (server.notices(), wires.marks()) == ([], {})
    caller.do(p.BC_GIVE_UP, wires.id, SLOTS + 3)
    assert (server.notices(), wires.marks(), others.marks()) == ([wires.id], {3: SLOTS + 3}, {})


def test_only_its_service_can_ask_about_a_call(deferred):
    caller, server, other = deferred
    server.thread.tid = 55
    caller.call(server, deadline=DEADLINE)
    server.receive()
    for thread, known in ((server.sibling(), DEADLINE), (caller, 0.0), (other, 0.0)):
        assert thread.call_state(DEFERRED) == thread.call_state(0, 55, 1) == (known, False)


def test_a_process_without_extensions_has_neither_the_command_nor_the_ioctl(native):
    assert native.write(command(p.BC_GIVE_UP, 0, CALL)) == (0, EINVAL)
    with pytest.raises(Refusal) as refusal:
        native.call_state(0, 0, 1)
    assert refusal.value.errno == EINVAL


def test_what_it_writes_as_its_pid_and_uid_is_no_deadline(abc, native):
    native.call(0, deadline=DEADLINE)
    defer(abc[0])
    assert abc[0].call_state(DEFERRED) == (0.0, False)
    native.exit()
    assert abc[0].events() == NOTICE


@pytest.mark.parametrize("ending", ENDINGS)
def test_it_is_shown_no_deadline_and_sent_no_notice(abc, native, ending):
    caller, (detached, give_up) = abc[0], ENDINGS[ending]
    call_detached(caller, native) if detached else caller.call(native, deadline=DEADLINE)
    call = native.receive()
    assert (call.pid, call.uid) == (caller.process.pid, caller.process.uid)
    give_up(caller)
    native.reply()
    assert "GIVEN_UP" not in native.read_all()


def test_a_notice_neither_stops_a_freeze_nor_counts_as_a_call_to_the_frozen(pools):
    caller, server, _ = pools
    process, wires = server.process, caller.open_lane(server, p.LANE_AWAITED)
    caller.do(p.BC_GIVE_UP, wires.id, SLOTS)
    freezing.confirm_freeze(freezing.set_frozen(process, process.pid, True))
    caller.do(p.BC_GIVE_UP, wires.id, 2 * SLOTS)
    assert process.frozen and freezing.frozen_info(process, process.pid) == (0, False)
    freezing.set_frozen(process, process.pid, False)
    assert server.read() == ["GIVEN_UP"]


def test_a_service_with_no_free_thread_can_ask_and_is_told_later(deferred):
    caller, server, other = deferred
    other.call(server)
    server.receive()
    server.call(caller)
    server.wait()
    caller.do(p.BC_GIVE_UP, 0, CALL)
    outsider = server.sibling()
    assert (server.woken_with, outsider.read()) == ([], [])
    assert outsider.call_state(DEFERRED) == (DEADLINE, True)
    caller.receive()
    caller.reply()
    server.reply()
    assert server.read_all() == ["TRANSACTION_COMPLETE", "GIVEN_UP"]


def test_a_notice_knocks_when_every_looper_waits_for_the_lanes(stage):
    stage.allow_lanes()
    caller, server = stage.mesh(2)
    door = server.serve_lanes()
    wires = caller.open_lane(server, p.LANE_AWAITED)
    door.knocks = 0
    caller.do(p.BC_GIVE_UP, wires.id, SLOTS)
    assert door.knocks == 1


def test_a_notice_is_no_waiting_call_to_the_watchdog(stage, deferred):
    caller, server, other = deferred
    server.exit()
    caller.do(p.BC_GIVE_UP, 0, CALL)
    stage.driver.now += 60
    assert server.notices() and starvation(server.process) is None
    other.call(server)
    stage.driver.now += 60
    assert starvation(server.process).endswith("calls waiting: 1")


def test_a_notice_does_not_hide_a_starved_pool(stage, deferred):
    caller, server, other = deferred
    other.call(server)
    server.receive()
    stage.driver.now += 60
    report = starvation(server.process)
    caller.do(p.BC_GIVE_UP, 0, CALL)
    assert is_full(server.process) and report and starvation(server.process) == report


def test_a_service_is_told_even_if_the_calls_object_has_been_released(abc):
    caller, server, _ = abc
    server.call(caller, own(16), oneway=True)
    (number,) = caller.keep(caller.receive())
    server.read_all()
    call_detached(caller, number)
    defer(server)
    caller.do(p.BC_RELEASE, number)
    assert server.read_all() == ["RELEASE", "DECREFS"]
    caller.do(p.BC_GIVE_UP, 0, CALL)
    assert server.events() == NOTICE


def test_notices_do_not_pile_up_in_a_process_with_no_pool(stage, abc):
    """Nested calls reach it, though it never reads its process's queue."""
    server, client = abc[0], stage.process()
    client.call(0, own(8))
    (number,) = server.keep(server.receive())
    client.read_all()
    for tag in range(2, 200, 2):
        server.call(number)
        defer(client, tag)
        server.do(p.BC_UNWIND, 1)
        answer(client, tag)
        assert (server.read_all(), client.read_all()) == (["UNWOUND"], ["DETACHED_DONE"])
    assert (client.notices(), needs_watching(client.process)) == ([], False)


def test_tools_see_that_a_detached_call_is_given_up(stage, deferred):
    deferred[0].do(p.BC_GIVE_UP, 0, CALL)
    assert [call["awaited"] for call in snapshot.state(stage.driver)["calls"]] == [False]
