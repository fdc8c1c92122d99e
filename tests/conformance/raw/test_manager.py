"""The context manager, and the security context of a call."""

import os
from contextlib import closing
from errno import EBUSY, EINVAL, EPERM

import pytest

from libbinder._base import protocol as p
from tests.conformance.raw.client import World
from tests.conformance.raw.wire import (
    acquire,
    call,
    decrefs,
    file,
    free,
    increfs,
    link,
    local,
    oneway,
    release,
    remote,
    reply,
)


def test_with_no_manager_handle_0_is_dead(client):
    assert client.words(call(0)) == client.words(oneway(0)) == "NOOP DEAD_REPLY"
    client.write(increfs(0), acquire(0))
    assert client.process.stats()["refs"] == 0


def test_there_is_one_manager_at_a_time(manager, client):
    for thread in manager, client:
        assert thread.try_ioctl(p.BINDER_SET_CONTEXT_MGR) == EBUSY
        assert thread.try_ioctl(p.BINDER_SET_CONTEXT_MGR_EXT, local(16)) == EBUSY
    manager.process.kill()
    assert client.try_ioctl(p.BINDER_SET_CONTEXT_MGR) == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")
def test_the_first_managers_user_is_remembered(world):
    world.manager().process.kill()
    assert world.process(uid=1234).try_ioctl(p.BINDER_SET_CONTEXT_MGR) == EPERM


@pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")
def test_a_refused_user_does_not_spoil_the_place_for_others(unused_driver, factory):
    with closing(World(unused_driver, factory)) as world:
        first = world.manager()
        assert world.process(uid=1234).try_ioctl(p.BINDER_SET_CONTEXT_MGR) == EBUSY
        first.process.kill()
        assert world.process().try_ioctl(p.BINDER_SET_CONTEXT_MGR) == 0


def test_the_plain_form_has_pointer_0_and_accepts_no_files(world, client):
    manager = world.process(looper=True)
    assert manager.try_ioctl(p.BINDER_SET_CONTEXT_MGR, None) == 0
    assert client.words(call(0, file(0))) == "NOOP FAILED_REPLY"
    client.write(call(0))
    assert manager.receive()[:2] == (0, 0)


def test_the_extended_form_names_the_object_and_its_owner_hears_of_no_counts(world, client):
    manager = world.process(looper=True)
    manager.ioctl(p.BINDER_SET_CONTEXT_MGR_EXT, local(16))
    client.write(acquire(0), call(0, remote(0)), release(0))
    request = manager.receive()
    assert (request.target, request.cookie, request.objects) == (16, 17, [("BINDER", 16)])
    assert manager.words(free(request), reply(local(16))) == "NOOP COMPLETE"
    answer = client.receive()
    assert answer.objects == [("HANDLE", 0)]
    client.write(free(answer))
    assert manager.words() == ""


def test_handle_0_can_be_called_but_not_sent_or_linked_without_a_count(manager, client):
    assert client.words(oneway(0, remote(0))) == "NOOP FAILED_REPLY"
    client.write(link(0, 5), increfs(0), link(0, 6))
    manager.process.kill()
    assert client.sibling(looper=True).words() == "NOOP DEAD_BINDER:6"


def test_the_manager_can_neither_call_nor_acquire_itself(manager):
    assert manager.words(call(0)) == manager.words(oneway(0)) == "NOOP FAILED_REPLY"
    assert manager.exchange(acquire(0)) == manager.exchange(increfs(0)) == (EINVAL, 8, [])


def test_a_stale_handle_0_names_the_dead_manager_but_calls_reach_the_new_one(world, manager):
    client = world.process(looper=True)
    client.write(increfs(0))
    manager.process.kill()
    successor = world.manager()
    assert client.words(link(0, 5)) == "NOOP DEAD_BINDER:5"
    for expected in 1, 0:
        client.write(call(0))
        successor.receive()
        successor.talk(reply(local(0, 0)))
        answer = client.receive()
        assert answer.objects == [("HANDLE", expected)]
        client.write(free(answer), decrefs(0))


def test_a_flagged_node_is_told_its_callers_security_context(world, client):
    manager = world.manager(p.FLAT_BINDER_FLAG_TXN_SECURITY_CTX)
    client.write(call(0, b"odd", extra=16), oneway(0))
    done = manager.talk()
    assert done.words == "NOOP TRANSACTION_SEC_CTX"
    start, label = done.incoming.label
    # It lies behind the data and the extra buffers, and is part of the buffer.
    assert start == 8 + 16
    assert label and label.isascii()
    following = manager.sibling(looper=True).receive()
    assert following.start == start + (len(label) + 8) // 8 * 8
    assert following.label == (following.start, label)
    manager.talk(reply())
    assert client.receive().label is None
