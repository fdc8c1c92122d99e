"""BINDER_FREEZE and BINDER_GET_FROZEN_INFO."""

from errno import EAGAIN, EINVAL

from libbinder._base import protocol as p
from tests.conformance.drivers import PATIENCE, wait_until
from tests.conformance.raw import device
from tests.conformance.raw.wire import call, free, oneway, reply


def freeze(asker, target, enable=True, milliseconds=0):
    return asker.try_ioctl(p.BINDER_FREEZE, p.FREEZE_INFO.pack(target.pid, enable, milliseconds))


def frozen_info(asker, target):
    answer = asker.ioctl(p.BINDER_GET_FROZEN_INFO, p.FROZEN_STATUS_INFO.pack(target.pid, 0, 0))
    return p.FROZEN_STATUS_INFO.unpack(answer)[1:]


def test_a_pid_that_has_not_opened_the_driver_is_invalid(manager, client):
    manager.process.kill()
    assert freeze(client, manager) == EINVAL
    assert client.try_ioctl(p.BINDER_GET_FROZEN_INFO, p.UINT32.pack(manager.pid)) == EINVAL


def test_a_frozen_process_refuses_two_way_calls_until_thawed(manager, client):
    assert freeze(client, manager) == 0
    assert frozen_info(client, manager) == (0, 0)
    assert client.words(call(0)) == "NOOP FROZEN_REPLY"
    assert frozen_info(client, manager) == (1, 0)
    assert manager.process.stats()["buffers"] == 0
    assert freeze(client, manager, False) == 0
    assert frozen_info(client, manager) == (0, 0)
    client.write(call(0))
    assert manager.words() == "NOOP TRANSACTION"


def test_a_frozen_process_still_reads_oneway_calls_and_makes_calls(world, owner, holder):
    world.introduce(holder, 32, owner)
    freeze(holder, owner)
    holder.talk(oneway(1))
    assert frozen_info(holder, owner) == (2, 1)
    owner.write(free(owner.receive()), call(1))
    assert frozen_info(holder, owner) == (2, 1)
    holder.receive()
    holder.talk(reply())
    assert owner.words() == "NOOP COMPLETE REPLY"
    assert frozen_info(holder, owner) == (0, 1)


def test_a_freeze_is_undone_while_calls_are_pending(manager, client):
    asker = client.sibling()
    client.write(call(0))
    assert freeze(asker, manager) == EAGAIN
    manager.receive()
    assert freeze(asker, manager, milliseconds=20) == EAGAIN
    assert freeze(asker, client) == EAGAIN
    assert asker.words(call(0)) == ""


def test_a_freeze_waits_for_pending_calls(manager, client):
    asker, prober = client.sibling(), client.sibling()
    client.write(call(0))
    manager.receive()
    question = p.FREEZE_INFO.pack(manager.pid, True, PATIENCE * 1000)
    asker.start(device.ioctl, p.BINDER_FREEZE, question)

    def is_frozen():
        prober.talk(oneway(0))
        return frozen_info(prober, manager)[1]

    wait_until(is_frozen)
    manager.talk(reply())
    while (read := manager.talk()).commands:
        manager.write(free(read.incoming))
    assert asker.result()[0] == 0
    assert prober.words(call(0)) == "NOOP FROZEN_REPLY"


def received_after(manager, client, *calls):
    client.talk(*calls)
    received = []
    while (read := manager.talk()).commands:
        received.append(read.incoming.data)
        manager.write(free(read.incoming))
    return b"".join(received)


def test_an_update_replaces_a_waiting_oneway_call_only_while_frozen(manager, client):
    def update(data, code=1):
        return oneway(0, data, code=code, flags=p.TF_UPDATE_TXN)

    calls = update(b"a"), update(b"b"), update(b"c", 2), oneway(0, b"d"), update(b"e")
    assert received_after(manager, client, *calls) == b"abcde"
    freeze(client, manager)
    # The first is in flight already, so only the second can be replaced.
    assert received_after(manager, client, *calls) == b"acde"
