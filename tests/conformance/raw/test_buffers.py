"""The receive area, and oneway calls."""

import os

import pytest

from libbinder._base import protocol as p
from tests.conformance.raw import device
from tests.conformance.raw.wire import call, free, free_address, local, oneway, reply

PAGE = os.sysconf("SC_PAGESIZE")


def deliver(client, manager, *items, **options):
    """Make a whole call, and return the request, which the manager keeps."""
    client.write(call(0, *items, **options))
    request = manager.receive()
    manager.talk(reply())
    client.write(free(client.receive()))
    return request


def test_buffers_start_at_the_page_and_have_no_headers(manager, client):
    first = deliver(client, manager, b"12345")
    second = deliver(client, manager, local(16), b"1234")
    empty, last = deliver(client, manager), deliver(client, manager)
    assert first.address % PAGE == first.start == 0
    assert (second.start, second.offsets_start) == (8, 40)
    assert (empty.start, last.start) == (48, 56)


def test_the_best_gap_is_used_and_neighbours_merge(manager, client):
    sizes = [64, 8, 32, 8, 16, 8]
    buffers = [deliver(client, manager, bytes(size)) for size in sizes]
    manager.write(*map(free, buffers[::2]))
    taken = deliver(client, manager, bytes(24))
    assert taken.start == buffers[2].start
    manager.write(free(taken), free(buffers[1]))
    assert deliver(client, manager, bytes(104)).start == 0


def test_a_call_may_fill_the_area_exactly_and_nothing_waits_for_space(world, client):
    manager = world.manager(area=2 * PAGE)
    assert client.words(call(0, bytes(2 * PAGE + 1))) == "NOOP FAILED_REPLY"
    whole = deliver(client, manager, bytes(2 * PAGE))
    assert client.words(call(0)) == "NOOP FAILED_REPLY"
    manager.sibling().write(free(whole))
    assert deliver(client, manager).start == 0


def test_at_most_4_mib_of_a_mapping_is_used(world, client):
    manager = world.manager(area=8 << 20)
    assert client.words(call(0, bytes((4 << 20) + 1))) == "NOOP FAILED_REPLY"
    payload = bytes(range(256)) * (4 << 12)
    assert deliver(client, manager, payload).data == payload


def test_unknown_undelivered_and_freed_addresses_are_ignored(manager, client):
    first = deliver(client, manager, bytes(16))
    client.write(call(0, b"kept"))
    strays = [0, first.address + 8, first.address + 16, first.address - PAGE, 2**64 - 8]
    manager.write(*map(free_address, strays))
    assert manager.process.stats()["buffers"] == 2
    manager.write(free(first), free(first))
    assert manager.process.stats()["buffers"] == 1
    assert manager.receive().data == b"kept"


def test_a_request_may_be_freed_before_or_after_the_reply(manager, client):
    client.write(call(0))
    assert manager.words(free(manager.receive()), reply()) == "NOOP COMPLETE"
    client.receive()
    manager.write(free(deliver(client, manager)))
    assert manager.process.stats()["buffers"] == 0


@pytest.mark.parametrize(("flags", "left"), [(0, b"a secret"), (p.TF_CLEAR_BUF, bytes(8))])
def test_only_a_flagged_buffer_is_wiped_when_freed(manager, client, flags, left):
    client.write(call(0, b"a secret", flags=flags))
    request = manager.receive()
    manager.talk(reply(b"a secret", flags=flags))
    for thread, incoming in (manager, request), (client, client.receive()):
        assert (incoming.data, incoming.flags) == (b"a secret", flags)
        thread.write(free(incoming))
        assert thread.run(device.peek, incoming.address, 8) == left


def test_the_next_oneway_call_is_released_when_the_last_is_freed(manager, client):
    other = manager.sibling(looper=True)
    client.talk(*[oneway(0, code=code) for code in range(3)])
    for code in range(3):
        request = manager.receive()
        assert request.code == code
        assert not manager.is_readable() and other.words() == ""
        other.write(free(request))
        assert manager.is_readable() == (code < 2)


def test_two_way_calls_and_other_nodes_overtake_a_oneway_queue(world, owner, holder):
    second = world.introduce(owner, 32, holder)
    holder.talk(oneway(1, code=1), oneway(1, code=2), oneway(second, code=3), call(1, code=4))
    assert [owner.receive().code for _ in range(3)] == [1, 3, 4]


def test_oneway_calls_share_half_of_the_area(world, client):
    manager = world.manager(area=2 * PAGE)
    assert client.words(oneway(0, bytes(PAGE + 1))) == "NOOP FAILED_REPLY"
    assert client.words(oneway(0, bytes(PAGE - 8)), oneway(0)) == "NOOP COMPLETE COMPLETE"
    assert client.words(oneway(0)) == "NOOP FAILED_REPLY"
    first = manager.receive()
    assert deliver(client, manager, bytes(PAGE)).start == PAGE
    manager.write(free(first))
    assert client.words(oneway(0, bytes(PAGE - 8))) == "NOOP COMPLETE"


def detect_spam(thread):
    thread.ioctl(p.BINDER_ENABLE_ONEWAY_SPAM_DETECTION, p.UINT32.pack(1))


def warnings(thread, sizes):
    """The places, among oneway calls of these sizes, of those that were called spam."""
    words = thread.talk(*[oneway(0, bytes(size)) for size in sizes], room=PAGE).words.split()[1:]
    assert len(words) == len(sizes) and set(words) <= {"COMPLETE", "ONEWAY_SPAM_SUSPECT"}
    return [index for index, word in enumerate(words) if word != "COMPLETE"]


def test_a_sender_of_much_is_warned_once_until_space_recovers(world, client):
    manager = world.manager(area=10 * PAGE)
    detect_spam(client)
    for _ in range(2):
        assert warnings(client, [4 * PAGE, 8, 8]) == [1]
        for _ in range(3):
            manager.write(free(manager.receive()))


def test_a_sender_of_many_is_warned_at_its_51st_and_a_modest_one_never(world, client):
    world.manager(area=10 * PAGE)
    for size in 2 * PAGE, 2 * PAGE + 8:
        modest = world.process()
        detect_spam(modest)
        assert warnings(modest, [size]) == []
    detect_spam(client)
    assert warnings(client, [8] * 60) == [50]


def test_a_sender_that_did_not_ask_is_not_warned(world, client):
    world.manager(area=10 * PAGE)
    assert warnings(client, [4 * PAGE, 8, 8]) == []
