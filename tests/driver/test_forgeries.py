"""A process reaches only what it was given. Each forgery fails its command, and changes nothing."""

from errno import EFAULT, EINVAL

import pytest

from binderd._driver import Payload, snapshot
from libbinder._base import protocol as p
from tests.driver.stage import AREA_ADDRESS, Flat, command, descriptor, handle, own

GOOD = [own(16), handle(2), descriptor(5)]


def totals(stage):
    return snapshot.statistics(stage.driver)["totals"]


@pytest.mark.parametrize(
    ("objects", "offsets"),
    [
        ([handle(3)], None),
        ([handle(0)], None),
        ([handle(2**32 - 1, strong=False)], None),
        ([Flat(p.BINDER_TYPE_BINDER, 8, cookie=1)], None),
        ([Flat(0x12345678, 0)], None),
        ([Flat(p.BINDER_TYPE_PTR, 0, cookie=2**63), own(24)], [0, 24, 48, 72]),
        ([Flat(p.BINDER_TYPE_FDA, 1), own(24)], [0, 24, 48, 72]),
        ([own(24)], [0, 24, 48, 74]),
        ([own(24)], [0, 24, 48, 48]),
        ([own(24)], [0, 24, 72, 48]),
        ([own(24)], [0, 24, 48, 96]),
        ([own(24)], [0, 24, 48, 2**64 - 8]),
    ],
)
def test_a_bad_object_undoes_the_good_ones_before_it(stage, abc, objects, offsets):
    _, b, c = abc
    before = totals(stage)
    b.call(c, *GOOD, *objects, offsets=offsets)
    assert (b.read_all(), c.read(), totals(stage)) == (["FAILED_REPLY"], [], before)
    assert not stage.open_files
    b.call(c, *GOOD)
    assert len(c.receive().objects) == 3


@pytest.mark.parametrize("number", [1, 2, 3, 2**32 - 1])
def test_a_stranger_cannot_use_the_handle_numbers_of_others(stage, abc, number):
    stranger, before = stage.process(), totals(stage)
    for word in p.BC_INCREFS, p.BC_ACQUIRE, p.BC_RELEASE, p.BC_DECREFS:
        stranger.do(word, number)
    stranger.call(number)
    assert (stranger.read(), totals(stage)) == (["FAILED_REPLY"], before)
    assert [thread.read() for thread in abc] == [[]] * 3


def test_another_process_s_pointer_makes_a_new_object_of_one_s_own(abc):
    a, b, c = abc
    b.call(c, own(16), oneway=True)
    a.call(c, own(16), oneway=True)
    c.keep(c.receive())
    c.call(*c.keep(c.receive()), code=9)
    assert "TRANSACTION" not in b.read_all()
    assert a.read_all()[-1] == "TRANSACTION" and a.last.code == 9


def test_only_a_delivered_buffer_of_one_s_own_can_be_freed_and_only_once(stage, abc):
    a, b, c = abc
    for _ in range(2):
        a.call(b, data=bytes(16), oneway=True)
    first = b.receive()
    c.do(p.BC_FREE_BUFFER, first.address)
    for address in first.address + 8, first.address + 16, AREA_ADDRESS - 8, 0, 2**64 - 1:
        b.do(p.BC_FREE_BUFFER, address)
    assert (totals(stage)["buffers"], b.read()) == (2, [])
    b.free(first)
    b.free(first)
    assert totals(stage)["buffers"] == 1


def test_a_wrong_cookie_acknowledges_and_clears_nothing(abc):
    a, b, _ = abc
    a.call(b, own(16), oneway=True)
    a.read()
    b.free(b.receive())
    a.do(p.BC_ACQUIRE_DONE, 16, 1)
    a.do(p.BC_REQUEST_DEATH_NOTIFICATION, a.handles[b], 77)
    a.do(p.BC_CLEAR_DEATH_NOTIFICATION, a.handles[b], 78)
    a.do(p.BC_DEAD_BINDER_DONE, 77)
    b.die()
    assert a.events() == [("DEAD_BINDER", (77,))]


def test_a_call_can_be_answered_only_by_the_thread_that_read_it(abc):
    a, b, c = abc
    a.call(b)
    b.receive()
    for intruder in b.sibling(), c:
        intruder.reply()
        assert (intruder.read(), a.read()) == (["FAILED_REPLY"], [])
    b.do(p.BC_DEFER, 1)
    c.send(p.BC_DEFERRED_REPLY, 0, [], tag=1)
    assert (c.read(), a.read()) == (["DETACHED_FAILURE"], [])


def test_the_senders_word_on_its_identity_is_ignored(stage, abc):
    sender = stage.process(uid=2000)
    sender.call(0)
    assert (abc[0].receive().pid, abc[0].last.uid) == (sender.process.pid, 2000)


@pytest.mark.parametrize(("size", "sent"), [(64, 8), (2**64 - 1, 8), (8, None)])
def test_a_size_that_the_payload_does_not_bear_out(abc, size, sent):
    a, b, _ = abc
    stream = p.COMMAND_WITH_TRANSACTION.pack(p.BC_TRANSACTION, 1, 0, 1, 0, 0, 0, size, 0, 0, 0)
    a.write(stream, sent and Payload(bytes(sent), {}))
    assert (a.read(), b.read()) == (["FAILED_REPLY"], [])


@pytest.mark.parametrize(
    ("tail", "errno"),
    [
        (b"\1\2", EFAULT),
        (command(p.BC_ACQUIRE), EFAULT),
        (command(p.BC_TRANSACTION) + bytes(63), EFAULT),
        (command(p.BC_ACQUIRE_RESULT, 0), EINVAL),
        (bytes(4), EINVAL),
    ],
)
def test_a_broken_stream_stops_at_the_break(abc, tail, errno):
    assert abc[0].write(command(p.BC_INCREFS, 1) + tail) == (8, errno)
