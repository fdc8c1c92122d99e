"""Calls, replies, stacks and the choice of a thread."""

import os

import pytest

from libbinder._base import protocol as p
from tests.conformance.raw.wire import (
    ENTER_LOOPER,
    EXIT_LOOPER,
    REGISTER_LOOPER,
    call,
    free,
    oneway,
    reply,
)


@pytest.fixture
def ring(world):
    """Three loopers, each with the next one's object as its handle 1."""
    threads = [world.process(looper=True) for _ in range(3)]
    for holder, owner in zip(threads, threads[1:] + threads[:1], strict=True):
        assert world.introduce(owner, 16, holder) == 1
    return threads


def test_a_ping_reads_exactly_noop_complete_reply(manager, client):
    client.start_waiting(call(0, code=0x5F504E47))
    manager.start_waiting()
    assert manager.result().words == "NOOP TRANSACTION"
    assert manager.words(reply()) == "NOOP COMPLETE"
    done = client.result()
    assert done.words == "NOOP COMPLETE REPLY"
    assert done.incoming[:8] == (0, 0, 0, 0, 0, os.geteuid(), b"", ())
    client.write(free(done.incoming))
    assert client.process.stats()["buffers"] == 0


def test_a_call_carries_the_node_the_code_the_flags_and_the_true_sender(owner, holder):
    holder.write(call(1, b"hello", code=0xFFFFFFFF, flags=0x80001210))
    assert owner.receive()[:7] == (
        16,
        17,
        0xFFFFFFFF,
        0x80001210,
        holder.pid,
        os.geteuid(),
        b"hello",
    )


def test_only_the_low_half_of_the_target_is_the_handle(owner, holder):
    holder.write(call(0xABCD << 32 | 1))
    assert owner.receive().target == 16


@pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")
def test_calls_and_replies_carry_their_senders_uid(world, manager):
    stranger = world.process(uid=1234)
    stranger.write(oneway(0), call(0))
    assert [manager.receive().uid, manager.receive().uid] == [1234, 1234]
    manager.talk(reply())
    assert stranger.receive().uid == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give up root")
@pytest.mark.parametrize("uids", [(1234, 1234, 1234), (0, 1234, 0)], ids=["for good", "for now"])
def test_a_call_carries_the_uid_that_its_sender_has_by_then(manager, client, uids):
    client.process.puppet.run(os.setresuid, *uids)
    client.write(call(0))
    assert manager.receive().uid == 1234


def test_a_oneway_call_has_no_pid(manager, client):
    assert client.words(oneway(0)) == "NOOP COMPLETE"
    assert manager.receive().pid == 0
    assert manager.words(reply()) == "NOOP FAILED_REPLY"


@pytest.mark.parametrize("status", [0, -123, 123])
def test_a_status_reply_arrives_as_it_is(manager, client, status):
    client.write(call(0))
    manager.receive()
    manager.talk(reply(p.INT32.pack(status), code=9, flags=p.TF_STATUS_CODE))
    answer = client.receive()
    assert (answer.code, answer.flags, answer.data) == (9, p.TF_STATUS_CODE, p.INT32.pack(status))


def test_a_read_ends_after_one_transaction(manager, client):
    client.write(call(0, code=1))
    client.sibling().write(call(0, code=2))
    assert manager.receive().code == 1
    assert manager.words() == ""  # It is serving a call, so takes no more of the process's.
    assert manager.words(reply()) == "NOOP COMPLETE"
    assert manager.receive().code == 2


def test_a_thread_cannot_call_again_before_its_reply(manager, client):
    client.write(call(0))
    assert client.words(call(0)) == "NOOP COMPLETE FAILED_REPLY"
    assert client.words(oneway(0)) == "NOOP COMPLETE"
    assert client.words(reply()) == "NOOP FAILED_REPLY"
    manager.receive()
    manager.talk(reply())
    assert client.words() == "NOOP REPLY"


def test_a_thread_cannot_call_over_an_unread_reply(manager, client):
    client.talk(call(0), oneway(0))
    manager.receive()
    manager.talk(reply())
    assert client.words(call(0)) == "NOOP REPLY"
    assert client.words() == "NOOP FAILED_REPLY"


def test_a_call_back_goes_to_the_thread_that_waits(world, owner, holder):
    world.introduce(holder, 32, owner)
    caller = holder.sibling()
    caller.write(call(1))
    owner.receive()
    owner.write(call(1))
    assert holder.words() == ""
    assert caller.words() == "NOOP COMPLETE TRANSACTION"
    assert caller.words(reply(b"in")) == "NOOP COMPLETE"
    assert owner.receive().data == b"in"
    owner.talk(reply(b"out"))
    assert caller.receive().data == b"out"


def test_calls_nest_round_three_processes_twice(ring):
    idlers = [thread.sibling(looper=True) for thread in ring]
    for depth in range(6):
        ring[depth % 3].write(call(1, code=depth))
        if depth >= 2:
            assert idlers[(depth + 1) % 3].words() == ""
        assert ring[(depth + 1) % 3].receive().code == depth
    for depth in reversed(range(6)):
        assert ring[(depth + 1) % 3].words(reply(code=depth)) == "NOOP COMPLETE"
        assert ring[depth % 3].receive().code == depth


def test_oneway_calls_neither_nest_nor_start_a_chain(world, owner, holder):
    world.introduce(holder, 32, owner)
    caller = holder.sibling()
    caller.talk(call(1), oneway(1))
    owner.receive()
    owner.talk(oneway(1, code=2))
    assert holder.receive().code == 2
    second = owner.sibling(looper=True)
    assert second.receive().flags == p.TF_ONE_WAY
    second.write(call(1, code=3))
    assert holder.receive().code == 3
    assert caller.words() == ""


def test_the_thread_that_went_idle_last_is_woken(manager, client):
    first, last = manager, manager.sibling(looper=True)
    first.go_idle()
    last.go_idle()
    client.write(call(0, code=1))
    assert last.result().incoming.code == 1
    client.sibling().write(call(0, code=2))
    assert first.result().incoming.code == 2


def test_a_thread_that_is_no_looper_can_take_the_processs_work(manager, client):
    client.write(call(0))
    assert manager.sibling().words() == "NOOP TRANSACTION"


def test_leaving_the_looper_only_sets_a_flag(manager, client):
    client.write(call(0))
    assert manager.words(EXIT_LOOPER) == "NOOP TRANSACTION"


def test_the_driver_asks_for_threads_one_at_a_time_up_to_the_limit(world, manager, client):
    def next_call_read_by(thread, *commands):
        client.sibling().write(call(0))
        return thread.words(*commands)

    manager.ioctl(p.BINDER_SET_MAX_THREADS, p.UINT32.pack(2))
    assert next_call_read_by(manager) == "SPAWN_LOOPER TRANSACTION"
    assert next_call_read_by(manager.sibling(), ENTER_LOOPER) == "NOOP TRANSACTION"
    started = manager.sibling()
    assert next_call_read_by(started, REGISTER_LOOPER) == "SPAWN_LOOPER TRANSACTION"
    assert next_call_read_by(manager.sibling(), REGISTER_LOOPER) == "NOOP TRANSACTION"
    started.exit()  # The count never falls.
    assert manager.words(reply()) == "NOOP COMPLETE"


def test_no_thread_is_asked_for_while_one_is_idle(manager, client):
    manager.ioctl(p.BINDER_SET_MAX_THREADS, p.UINT32.pack(2))
    second = manager.sibling(looper=True)
    manager.go_idle()
    second.go_idle()
    client.write(call(0))
    assert second.result().words == "NOOP TRANSACTION"
    client.sibling().write(call(0))
    assert manager.result().words == "SPAWN_LOOPER TRANSACTION"


def test_a_thread_that_is_no_looper_is_never_asked_for_threads(manager, client):
    client.ioctl(p.BINDER_SET_MAX_THREADS, p.UINT32.pack(2))
    assert client.words(oneway(0)) == "NOOP COMPLETE"


@pytest.mark.parametrize("end", ["thread", "process"])
def test_a_caller_hears_that_its_server_has_gone(manager, client, end):
    client.write(call(0))
    manager.receive()
    manager.exit() if end == "thread" else manager.process.kill()
    assert client.words() == "NOOP COMPLETE DEAD_REPLY"


def test_an_unread_call_fails_with_its_process_and_later_ones_at_once(owner, holder):
    holder.write(call(1))
    owner.process.kill()
    assert holder.words() == "NOOP COMPLETE DEAD_REPLY"
    assert holder.words(call(1)) == holder.words(oneway(1)) == "NOOP DEAD_REPLY"


def test_a_process_with_nothing_mapped_counts_as_dead(world, client):
    world.manager(area=0)
    assert client.words(call(0)) == "NOOP DEAD_REPLY"


@pytest.mark.parametrize("end", ["thread", "process"])
def test_a_call_outlives_its_sender_and_its_reply_is_dropped(manager, client, end):
    client.write(call(0, b"last"))
    client.exit() if end == "thread" else client.process.kill()
    orphan = manager.receive()
    assert (orphan.data, orphan.pid) == (b"last", 0)
    assert manager.words(reply()) == "NOOP COMPLETE"
    if end == "thread":
        assert client.words() == "NOOP"
        assert client.process.stats()["buffers"] == 0


@pytest.mark.parametrize("last", ["replies", "dies"])
def test_a_death_in_mid_chain_is_heard_only_when_the_chain_ends(ring, last):
    a, b, c = ring
    a.write(call(1))
    b.receive()
    b.write(call(1))
    c.receive()
    b.process.kill()
    assert a.words() == ""
    c.talk(reply()) if last == "replies" else c.process.kill()
    assert a.words() == "NOOP COMPLETE DEAD_REPLY"


def test_a_caller_finishes_a_call_back_before_it_hears_of_the_death(world, owner, holder):
    world.introduce(holder, 32, owner)
    holder.write(call(1))
    owner.receive()
    owner.write(call(1))
    holder.receive()
    owner.exit()
    assert holder.words() == ""
    assert holder.words(reply()) == "NOOP COMPLETE DEAD_REPLY"
