"""Each deliberate difference in docs/android/kernel.md, with what either driver does."""

import os
import signal
from contextlib import closing
from errno import EPERM

import pytest

from libbinder._base import protocol as p
from tests.conformance.drivers import ON_KERNEL
from tests.conformance.raw import device
from tests.conformance.raw.client import World
from tests.conformance.raw.wire import call, file, free, link, local, oneway, reply, unlink

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")


def either(*, kernel, binderd):
    return kernel if ON_KERNEL else binderd


def test_an_unread_reply_when_its_thread_exits(manager, client):
    client.write(call(0))
    manager.receive()
    manager.talk(reply())
    client.exit()
    assert client.process.stats()["buffers"] == either(kernel=1, binderd=0)


def test_a_oneway_call_that_is_unread_when_its_thread_exits(manager, client):
    manager.go_idle(room=8)
    client.write(oneway(0))
    assert manager.result().words == "NOOP"
    manager.exit()
    assert manager.sibling(looper=True).words() == either(kernel="", binderd="NOOP TRANSACTION")


def test_a_clear_that_is_unread_when_its_thread_exits(holder):
    holder.write(link(1, 5), unlink(1, 5))
    holder.exit()
    assert holder.sibling(looper=True).words() == either(kernel="", binderd="NOOP CLEAR_DONE:5")


def test_counts_that_are_unread_when_their_thread_exits(manager, client):
    client.write(oneway(0, local(16)))
    client.exit()
    told = "NOOP INCREFS:16 ACQUIRE:16"
    assert client.sibling(looper=True).words() == either(kernel="", binderd=told)


def test_closing_a_duplicate_of_the_descriptor(manager):
    manager.run(device.close_a_duplicate)
    assert manager.words() == either(kernel="NOOP", binderd="")


def test_a_forked_child_that_keeps_the_descriptor(world, owner, holder):
    holder.write(link(1, 5))
    child = owner.run(device.fork_a_holder)
    try:
        owner.process.puppet.kill()
        if not ON_KERNEL:
            world.driver.wait_until_gone(owner.pid)
        assert holder.words() == either(kernel="", binderd="NOOP DEAD_BINDER:5")
    finally:
        os.kill(child, signal.SIGKILL)
    world.driver.wait_until_gone(owner.pid)
    assert holder.words() == either(kernel="NOOP DEAD_BINDER:5", binderd="")


@needs_root
def test_freezing_another_users_process(world, manager):
    stranger = world.process(uid=1234)
    for request in p.BINDER_FREEZE, p.BINDER_GET_FROZEN_INFO:
        errno = stranger.try_ioctl(request, p.FREEZE_INFO.pack(manager.pid, 1, 0))
        assert errno == either(kernel=0, binderd=EPERM)


@needs_root
def test_another_user_as_the_first_context_manager(unused_driver, factory):
    with closing(World(unused_driver, factory)) as world:
        errno = world.process(uid=1234).try_ioctl(p.BINDER_SET_CONTEXT_MGR)
        assert errno == either(kernel=0, binderd=EPERM)


def test_a_oneway_call_to_a_frozen_process(manager, client):
    client.ioctl(p.BINDER_FREEZE, p.FREEZE_INFO.pack(manager.pid, 1, 0))
    # Linux 6.1 says COMPLETE too; the other word came later.
    allowed = either(kernel=["NOOP PENDING_FROZEN", "NOOP COMPLETE"], binderd=["NOOP COMPLETE"])
    assert client.words(oneway(0)) in allowed


@needs_root
def test_the_priority_of_a_serving_thread(manager, client):
    ours = manager.run(os.nice, 0)
    theirs = client.run(os.nice, -1)
    client.write(call(0))
    manager.receive()
    assert manager.run(os.nice, 0) == either(kernel=theirs, binderd=ours)


def test_more_than_8192_files_in_one_transaction(manager, client):
    if manager.run(device.allow_many_files) < 9000:
        pytest.skip("the limit on open files is too low")
    words = client.words(oneway(0, *[file(0)] * 8193))
    assert words == either(kernel="NOOP COMPLETE", binderd="NOOP FAILED_REPLY")


def test_the_choice_among_equal_gaps(manager, client):
    requests = []
    for _ in range(7):
        client.write(call(0))
        requests.append(manager.receive())
        manager.talk(reply())
        client.write(free(client.receive()))
    manager.write(*map(free, requests[:6:2]))
    client.write(call(0))
    assert manager.receive().start == either(kernel=16, binderd=0)
