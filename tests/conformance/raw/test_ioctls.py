"""The device calls, and the shape of a BINDER_WRITE_READ."""

from errno import EAGAIN, EBUSY, EFAULT, EINVAL, ENOSPC, EPERM, EPROTO

import pytest

from libbinder._base import protocol as p
from tests.conformance.drivers import ON_KERNEL
from tests.conformance.raw import device
from tests.conformance.raw.wire import (
    ENTER_LOOPER,
    acquire,
    call,
    decrefs,
    free,
    increfs,
    link,
    local,
    oneway,
    release,
    reply,
    unlink,
)


def test_the_version_is_8_even_with_nothing_mapped(world):
    assert world.process(area=0).ioctl(p.BINDER_VERSION) == p.INT32.pack(8)


def test_the_area_is_mapped_only_once(client):
    assert client.run(device.map_area, 8192) == EBUSY


@pytest.mark.parametrize(
    "request_", [p.BINDER_SET_IDLE_TIMEOUT, p.BINDER_SET_IDLE_PRIORITY, 0x40046263, 0x1234]
)
def test_idle_and_unknown_ioctls_are_invalid(client, request_):
    assert client.try_ioctl(request_) == EINVAL


def test_a_process_that_did_not_ask_has_none_of_binderds_extensions(client):
    assert client.try_ioctl(p.BINDERD_GET_FAILURE) == EINVAL
    assert client.exchange(p.UINT32.pack(p.BC_WATCH_LANES)) == (EINVAL, 4, [])


@pytest.mark.parametrize(
    ("name", "errno"),
    [
        ("VERSION", EINVAL),
        ("SET_MAX_THREADS", EINVAL),
        ("SET_IDLE_TIMEOUT", EINVAL),
        ("SET_IDLE_PRIORITY", EINVAL),
        ("SET_CONTEXT_MGR_EXT", EINVAL),
        ("GET_NODE_DEBUG_INFO", EFAULT),
        ("GET_NODE_INFO_FOR_REF", EFAULT),
        ("FREEZE", EFAULT),
        ("GET_FROZEN_INFO", EFAULT),
        ("ENABLE_ONEWAY_SPAM_DETECTION", EFAULT),
        ("GET_EXTENDED_ERROR", EFAULT),
    ],
)
def test_a_null_argument_is_refused(client, name, errno):
    expected = errno if ON_KERNEL else EFAULT  # A deliberate difference.
    assert client.try_ioctl(getattr(p, f"BINDER_{name}"), None) == expected


def test_an_empty_exchange_succeeds(client):
    assert client.exchange(room=0) == (0, 0, [])


def test_an_idle_read_that_must_not_block_gives_eagain_and_keeps_the_write(manager, client):
    assert client.exchange() == (EAGAIN, 0, [])
    assert client.exchange(call(0)) == (EAGAIN, 0, [])
    assert manager.words() == "NOOP TRANSACTION"


def test_a_threads_first_ioctl_does_not_block(client):
    thread = client.process.thread(fresh=True)
    thread.start_waiting()
    assert thread.result().words == "NOOP"
    assert thread.words() == ""


def test_a_thread_that_has_exited_starts_afresh(manager, client):
    manager.exit()
    assert manager.words() == "NOOP"
    client.write(call(0))
    assert manager.words(ENTER_LOOPER) == "NOOP TRANSACTION"


def test_counts_on_handle_0_produce_nothing_to_read(manager, client):
    assert client.words(ENTER_LOOPER, increfs(0), acquire(0), release(0), decrefs(0)) == ""
    assert manager.words() == ""


@pytest.mark.parametrize(
    "command",
    [
        p.UINT32.pack(p.BC_ATTEMPT_ACQUIRE) + bytes(8),
        p.UINT32.pack(p.BC_ACQUIRE_RESULT) + bytes(4),
        p.UINT32.pack(0x6363),
        p.UINT32.pack(p.BR_NOOP),
    ],
    ids=["attempt_acquire", "acquire_result", "unknown", "a_return"],
)
def test_a_bad_command_fails_the_ioctl_and_earlier_ones_stay_done(manager, client, command):
    assert client.exchange(oneway(0), command, ENTER_LOOPER) == (EINVAL, len(command) + 4, [])
    assert manager.words() == "NOOP TRANSACTION"
    assert client.words() == "NOOP COMPLETE"


def test_commands_after_a_refused_call_wait_until_the_error_is_read(manager, client):
    assert client.exchange(call(7), oneway(0), room=0) == (0, 68, [])
    stalled = client.exchange(oneway(0))
    assert (stalled.unwritten, stalled.words) == (68, "NOOP FAILED_REPLY")
    assert manager.words() == ""
    assert client.words(oneway(0)) == "NOOP COMPLETE"


def test_an_exchange_resumes_at_what_was_consumed(manager, client):
    earlier = p.UINT32.pack(p.BR_OK)
    done = client.run(device.write_read, [call(7), oneway(0)], 256, False, 68, earlier)
    assert (done.unwritten, done.words) == (0, "OK COMPLETE")


@pytest.mark.parametrize(("room", "count"), [(4, 0), (79, 0), (80, 1), (83, 1), (84, 2), (256, 3)])
def test_a_read_ends_when_less_than_76_bytes_remain(manager, client, room, count):
    client.write(*[oneway(0)] * 3)
    assert client.talk(room=room).words == "NOOP" + " COMPLETE" * count
    assert client.words().count("COMPLETE") == 3 - count


def test_a_long_write_is_consumed_whole(manager, client):
    client.write(ENTER_LOOPER, *[increfs(0)] * 3000, link(0, 5), *[decrefs(0)] * 2999)
    assert client.words(unlink(0, 5), decrefs(0)) == "NOOP CLEAR_DONE:5"
    assert client.process.stats()["refs"] == 0


def test_poll_answers_for_the_calling_thread(manager, client):
    bystander = client.sibling()
    assert not manager.is_readable()
    client.write(call(0))
    assert manager.is_readable()
    assert not client.is_readable()
    manager.receive()
    assert not manager.is_readable()
    manager.write(reply())
    assert client.is_readable()
    assert not bystander.is_readable()


def test_poll_wakes_when_work_comes(manager, client):
    manager.start(device.wait_until_readable)
    client.write(oneway(0))
    manager.result()
    assert manager.words() == "NOOP TRANSACTION"


def test_a_process_can_list_its_nodes(manager, client):
    def after(pointer):
        question = p.NODE_DEBUG_INFO.pack(pointer, 0, 0, 0)
        return p.NODE_DEBUG_INFO.unpack(client.ioctl(p.BINDER_GET_NODE_DEBUG_INFO, question))

    client.write(oneway(0, local(48), local(16, weak=True)))
    assert after(0) == (16, 17, 0, 0)
    client.talk()
    assert [after(0), after(16), after(48)] == [(16, 17, 0, 1), (48, 49, 1, 1), (0, 0, 0, 0)]


def test_only_the_manager_can_count_a_nodes_holders(manager, client):
    def ask(thread, *fields):
        question = p.NODE_INFO_FOR_REF.pack(*fields, *[0] * (6 - len(fields)))
        errno, answer = thread.run(device.ioctl, p.BINDER_GET_NODE_INFO_FOR_REF, question)
        return errno or p.NODE_INFO_FOR_REF.unpack(answer)[1:3]

    client.write(oneway(0, local(16), local(32, weak=True)))
    offer = manager.receive()
    assert ask(manager, 1) == (1, 0)
    client.talk()  # The driver holds counts of its own until these are acknowledged.
    assert ask(manager, 1) == (2, 1)
    assert ask(client, 1) == EPERM
    assert [ask(manager, 2), ask(manager, 3), ask(manager, 1, 1)] == [EINVAL] * 3
    manager.write(acquire(1), free(offer))
    client.process.kill()
    assert ask(manager, 1) == (1, 0)


def test_the_extended_error_gives_the_cause_once(world, client):
    assert client.last_error() == (p.BR_OK, 0)
    client.talk(call(0))
    assert client.last_error() == (p.BR_DEAD_REPLY, EINVAL)
    assert client.last_error() == (p.BR_OK, 0)
    world.manager(area=4096)
    for command, errno in [(call(7), EINVAL), (reply(), EPROTO), (call(0, bytes(5000)), ENOSPC)]:
        client.talk(command)
        assert client.last_error() == (p.BR_FAILED_REPLY, errno)
    client.talk(call(7))
    client.talk(oneway(0))
    assert client.last_error() == (p.BR_OK, 0)


def test_a_reply_that_fails_is_the_callers_extended_error(world, manager):
    client = world.process(area=4096)
    client.write(call(0))
    manager.receive()
    assert manager.words(reply(bytes(5000))) == "NOOP COMPLETE"
    assert client.words() == "NOOP COMPLETE FAILED_REPLY"
    assert client.last_error() == (p.BR_FAILED_REPLY, ENOSPC)
    assert manager.last_error() == (p.BR_OK, 0)


def test_a_death_is_no_extended_error_and_a_late_failure_replaces_none(world, manager):
    client = world.process(area=4096)
    client.talk(call(0), call(7))
    manager.receive()
    manager.talk(reply(bytes(5000)))
    assert client.words() == "NOOP FAILED_REPLY"
    assert client.last_error() == (p.BR_FAILED_REPLY, EINVAL)
    client.write(call(0))
    manager.process.kill()
    assert client.words() == "NOOP COMPLETE DEAD_REPLY"
    assert client.last_error() == (p.BR_OK, 0)


@pytest.mark.parametrize(("offsets", "errno"), [([0, 0], EFAULT), ([28], EFAULT), ([24], EINVAL)])
def test_the_extended_error_of_a_bad_offset(manager, client, offsets, errno):
    client.talk(call(0, local(16), offsets=offsets))
    assert client.last_error() == (p.BR_FAILED_REPLY, errno)
