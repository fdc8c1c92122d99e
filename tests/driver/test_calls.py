"""Which thread gets a call, and how each call ends. Every race here is staged step by step."""

from libbinder._base import protocol as p
from tests.driver.stage import descriptor, own

COMPLETE = "TRANSACTION_COMPLETE"


def test_a_caller_sleeps_until_its_reply(abc):
    a, b, _ = abc
    a.call(b, data=b"ping", code=7)
    a.wait()
    assert a.woken_with == []
    call = b.receive()
    assert (call.target, call.code, call.data) == (8, 7, b"ping")
    assert (call.pid, call.uid) == (a.process.pid, 1000)
    b.reply(data=b"pong")
    assert (a.woken_with, a.last.data, b.read()) == ([COMPLETE, "REPLY"], b"pong", [COMPLETE])


def test_the_looper_that_went_idle_last_is_woken_and_never_another_thread(abc):
    a, first, _ = abc
    last, outsider = first.sibling().loop(), first.sibling()
    for thread in first, last, outsider:
        thread.wait()
    for _ in range(3):
        a.sibling().call(first)
        assert (last.woken_with, outsider.woken_with) == (["TRANSACTION"], [])
    assert first.woken_with == ["TRANSACTION"]


def test_work_that_a_woken_thread_leaves_goes_to_the_next(abc):
    a, b, _ = abc
    first, second = a.sibling().loop(), a.sibling().loop()
    b.call(a, own(16), oneway=True)
    for number in a.handles[b], *a.keep(a.receive()):
        a.do(p.BC_REQUEST_DEATH_NOTIFICATION, number, number)
    first.wait()
    second.wait()
    b.die()
    assert first.woken_with == second.woken_with == ["DEAD_BINDER"]


def test_a_call_nests_back_through_a_third_process(abc):
    pool, b, c = abc
    a = pool.sibling()
    pool.wait()
    for caller, callee in (a, b), (b, c):
        caller.call(callee)
        callee.receive()
    c.call(pool)
    assert (a.read(), pool.woken_with) == ([COMPLETE, "TRANSACTION"], [])


def test_a_oneway_call_never_nests(abc):
    pool, b, _ = abc
    a = pool.sibling()
    a.call(b)
    b.receive()
    b.call(pool, oneway=True)
    assert (a.read(), pool.receive().pid) == ([], 0)


def test_the_next_oneway_call_waits_for_the_last_ones_buffer(abc):
    a, b, _ = abc
    other = b.sibling().loop()
    for code in 1, 2:
        a.call(b, oneway=True, code=code)
    first = b.receive()
    assert other.read() == []
    a.call(b, code=3)
    assert b.receive().code == 3
    other.free(first)
    assert other.receive().code == 2


def test_a_thread_cannot_start_a_second_call_or_answer_nothing(abc):
    a, b, _ = abc
    a.call(b)
    a.call(b)
    assert a.read() == [COMPLETE, "FAILED_REPLY"]
    a.reply()
    assert a.read() == ["FAILED_REPLY"]
    b.receive()
    b.reply()
    assert (a.read(), b.read_all()) == (["REPLY"], [COMPLETE])


def test_a_death_in_the_middle_is_heard_only_when_the_rest_of_the_chain_ends(abc):
    a, b, c = abc
    for caller, callee in (a, b), (b, c):
        caller.call(callee)
        callee.receive()
    b.die()
    assert a.read() == []
    c.reply()
    assert (c.read(), a.read()) == ([COMPLETE], [COMPLETE, "DEAD_REPLY"])


def test_a_failure_waits_behind_the_nested_call_being_served(abc):
    a, b, c = abc
    for caller, callee in (a, b), (b, c), (c, a):
        caller.call(callee)
        callee.receive()
    b.die()
    c.die()
    assert a.read() == []
    a.reply()
    assert a.read() == [COMPLETE, "DEAD_REPLY"]


def test_a_thread_that_exits_fails_its_caller_but_not_its_process(abc):
    a, b, _ = abc
    doomed = b.sibling().loop()
    a.call(b)
    doomed.receive()
    doomed.exit()
    assert a.read() == [COMPLETE, "DEAD_REPLY"]
    a.call(b)
    assert b.read() == ["TRANSACTION"]


def test_a_reply_that_does_not_fit_is_the_callers_failure(abc):
    a, b, _ = abc
    a.call(b)
    b.receive()
    b.reply(data=bytes(70_000))
    assert (b.read(), a.read()) == ([COMPLETE], [COMPLETE, "FAILED_REPLY"])


def test_a_thread_is_asked_for_once_and_only_up_to_the_maximum(abc):
    a, b, _ = abc
    b.process.max_threads = 1
    for _ in range(3):
        a.sibling().call(b)
    assert b.read() == ["SPAWN_LOOPER", "TRANSACTION"]
    assert b.sibling().loop().read() == ["TRANSACTION"]
    started = b.sibling()
    started.do(p.BC_REGISTER_LOOPER)
    assert started.read() == ["TRANSACTION"]


def test_a_receiver_with_no_room_for_descriptors_fails_that_call_only(stage, abc, caplog):
    a, b, _ = abc
    b.out_of_descriptors = True
    a.call(b, descriptor(5), oneway=True)
    a.call(b, oneway=True, code=2)
    a.call(b, descriptor(5))
    assert (b.receive().code, b.read(), len(stage.open_files)) == (2, [], 0)
    assert a.read() == [COMPLETE] * 3 + ["FAILED_REPLY"]
    assert "a oneway call was dropped" in caplog.text


def test_unwinding_drops_a_reply_that_has_come_and_one_that_has_not(abc):
    a, b, _ = abc
    for reply_first in True, False:
        a.call(b)
        b.free(b.receive())
        if reply_first:
            b.reply(own(16), descriptor(5))
        a.do(p.BC_UNWIND, 0)
        if not reply_first:
            b.reply(own(16), descriptor(5))
        assert (a.read(), b.read_all()) == (["UNWOUND"], [COMPLETE])
        assert not a.process.area.buffers and 16 not in b.process.nodes


def test_unwinding_keeps_the_calls_that_are_still_being_served(abc):
    a, b, c = abc
    for caller, callee in (a, b), (b, c):
        caller.call(callee)
        callee.receive()
    b.do(p.BC_UNWIND, 1)
    c.reply()
    assert (b.read(), a.read()) == (["UNWOUND"], [])
    b.reply(data=b"mine")
    assert a.receive().data == b"mine"


def test_detached_calls_are_answered_in_any_order_by_any_thread(abc):
    a, b, _ = abc
    for tag in 1, 2, 3:
        a.send(p.BC_DETACHED_TRANSACTION, a.handles[b], [], tag=tag)
        b.receive()
        b.do(p.BC_DEFER, 10 * tag)
    assert a.read() == []
    for tag in 3, 1:
        replier = b.sibling()
        replier.send(p.BC_DEFERRED_REPLY, 0, [], tag=10 * tag, data=b"%d" % tag)
        assert (a.receive().cookie, a.last.data) == (tag, b"%d" % tag)
        assert replier.events() == [("DETACHED_DONE", (10 * tag, p.BR_TRANSACTION_COMPLETE))]
    b.send(p.BC_DEFERRED_REPLY, 0, [], tag=10)
    assert b.events() == [("DETACHED_FAILURE", (10, "FAILED_REPLY"))]
    b.die()
    assert a.events() == [("DETACHED_FAILURE", (2, "DEAD_REPLY"))]


def test_a_refused_detached_call_does_not_stop_the_next(abc):
    a, b, _ = abc
    for tag, target in (1, 99), (2, a.handles[b]):
        a.send(p.BC_DETACHED_TRANSACTION, target, [], tag=tag, flags=p.TF_ONE_WAY)
    assert a.events() == [
        ("DETACHED_FAILURE", (1, "FAILED_REPLY")),
        ("DETACHED_DONE", (2, p.BR_TRANSACTION_COMPLETE)),
    ]


def test_unwinding_spares_the_ends_of_detached_calls(abc):
    a, b, _ = abc
    for tag, target in (1, 99), (2, a.handles[b]):
        a.send(p.BC_DETACHED_TRANSACTION, target, [], tag=tag)
    b.receive()
    b.reply()
    a.do(p.BC_MARK, 3)
    a.call(b, oneway=True)
    a.do(p.BC_UNWIND, 0)
    assert a.read_all() == ["DETACHED_FAILURE", "DETACHED_REPLY", "DETACHED_DONE", "UNWOUND"]
