"""Nodes, handles and their counts, weak ones included."""

import pytest

from libbinder._base import protocol as p
from tests.conformance.raw.wire import (
    ENTER_LOOPER,
    Flat,
    acquire,
    acquire_done,
    call,
    decrefs,
    free,
    increfs,
    increfs_done,
    local,
    oneway,
    release,
    remote,
    reply,
)


def test_the_sender_is_told_to_take_its_counts_ahead_of_complete(manager, client):
    done = client.talk(oneway(0, local(16), local(32), local(16)))
    assert done.words == "NOOP INCREFS:16 ACQUIRE:16 INCREFS:32 ACQUIRE:32 COMPLETE"
    assert done.commands[1] == ("INCREFS", (16, 17))
    assert manager.receive().objects == [("HANDLE", 1), ("HANDLE", 2), ("HANDLE", 1)]
    assert client.words(oneway(0, local(16))) == "NOOP COMPLETE"


def test_sending_an_object_again_does_not_delay_word_of_it(manager, client):
    done = client.talk(oneway(0, local(16)), oneway(0, local(16)))
    assert done.words == "NOOP INCREFS:16 ACQUIRE:16 COMPLETE COMPLETE"


def test_word_of_a_release_takes_its_place_when_the_last_handle_goes(world, owner, holder):
    second = world.introduce(owner, 32, holder)
    holder.talk(oneway(1))
    pinning = owner.receive()
    holder.write(release(1), release(second))
    assert owner.words(free(pinning)) == "NOOP RELEASE:16 DECREFS:16 RELEASE:32 DECREFS:32"


def test_a_two_way_caller_hears_of_its_counts_only_with_the_reply(manager, client):
    assert client.words(call(0, local(16))) == ""
    manager.receive()
    manager.talk(reply())
    assert client.words() == "NOOP INCREFS:16 ACQUIRE:16 COMPLETE REPLY"


def test_an_object_that_is_let_go_before_its_owner_reads_is_never_mentioned(manager, client):
    client.write(call(0, local(16)))
    manager.talk(free(manager.receive()), reply())
    assert client.words() == "NOOP COMPLETE REPLY"
    assert client.process.stats()["nodes"] == 0


def test_a_handle_has_no_trace_of_the_pointer_and_keeps_the_flags(manager, client):
    client.talk(oneway(0, b"head", local(0x1122334455667788, 0x99AABBCCDDEEFF, 0x17F), b"tail"))
    flat = p.FLAT_OBJECT.pack(p.BINDER_TYPE_HANDLE, 0x17F, 1, 0)
    assert manager.receive().data == b"head" + flat + b"tail"


@pytest.mark.parametrize("weak", [False, True])
def test_an_object_sent_home_is_the_pointer_and_cookie_again(owner, holder, weak):
    holder.talk(oneway(1, remote(0xAB << 32 | 1, weak, flags=5, cookie=99)))
    assert owner.receive().data == local(16, 17, flags=5, weak=weak)


def test_a_handle_that_is_passed_on_reaches_the_same_object(world, owner, holder):
    third = world.process(looper=True)
    world.introduce(holder, 8, third)
    holder.talk(oneway(world.introduce(third, 48, holder), remote(1, cookie=99)))
    passed = third.receive()
    assert passed.data == remote(2)
    third.write(call(2))
    assert owner.receive()[:2] == (16, 17)


def test_a_pointer_keeps_its_first_cookie_and_flags(manager, client):
    client.settle(oneway(0, local(16, flags=0)))
    assert client.words(oneway(0, local(16, cookie=99))) == "NOOP FAILED_REPLY"
    client.talk(oneway(0, local(16, flags=p.FLAT_BINDER_FLAG_TXN_SECURITY_CTX)))
    manager.receive()
    manager.talk(oneway(1))
    assert client.words(ENTER_LOOPER) == "NOOP TRANSACTION"


def test_a_new_handle_is_the_lowest_free_one(manager, client):
    client.talk(oneway(0, *map(local, (16, 32, 48))))
    manager.write(acquire(2), free(manager.receive()))
    client.talk(oneway(0, *map(local, (64, 80, 96))))
    assert [handle for _, handle in manager.receive().objects] == [1, 3, 4]


def test_a_handle_lasts_only_as_long_as_its_buffer_unless_acquired(manager, client):
    client.settle(oneway(0, local(16)))
    manager.write(free(manager.receive()))
    assert manager.words(call(1)) == "NOOP FAILED_REPLY"
    assert client.words(ENTER_LOOPER) == "NOOP RELEASE:16 DECREFS:16"
    assert client.process.stats()["nodes"] == 0


def test_the_owner_hears_only_of_the_last_release(owner, holder):
    holder.write(acquire(1), increfs(1), release(1))
    assert owner.words() == ""
    holder.write(release(1))
    assert owner.words() == "NOOP RELEASE:16"
    holder.write(decrefs(1))
    assert owner.words() == "NOOP DECREFS:16"


def test_a_release_cannot_overtake_an_acquire(manager, client):
    client.talk(oneway(0, local(16)))
    manager.write(free(manager.receive()))
    assert client.words(ENTER_LOOPER, acquire_done(16, 99), acquire_done(32, 17)) == ""
    assert client.words(acquire_done(16, 17), acquire_done(16, 17)) == "NOOP RELEASE:16"
    assert client.words(increfs_done(16, 17)) == "NOOP DECREFS:16"


def test_a_buffer_pins_its_target_and_the_objects_sent_home(world, owner, holder):
    holder.talk(oneway(1, remote(world.introduce(owner, 32, holder))), release(1), release(2))
    pinning = owner.receive()
    assert owner.words() == ""
    assert owner.words(free(pinning)) == "NOOP RELEASE:16 DECREFS:16 RELEASE:32 DECREFS:32"


def test_a_death_releases_everything_that_the_process_held(owner, holder):
    holder.write(acquire(1), increfs(1))
    holder.process.kill()
    assert owner.words() == "NOOP RELEASE:16 DECREFS:16"


def test_bad_handles_and_underflow_are_ignored(owner, holder):
    holder.write(*[count(9) for count in (increfs, acquire, release, decrefs)], decrefs(1))
    assert (holder.words(), owner.words()) == ("", "")
    assert holder.words(oneway(1)) == "NOOP COMPLETE"


def test_a_weak_handle_cannot_be_called_promoted_or_sent_as_strong(owner, holder):
    holder.write(increfs(1), release(1), acquire(1))
    assert holder.words(call(1)) == holder.words(oneway(0, remote(1))) == "NOOP FAILED_REPLY"
    assert holder.words(oneway(0, remote(1, weak=True))) == "NOOP COMPLETE"
    assert owner.words() == "NOOP RELEASE:16"


def test_a_weak_object_takes_only_a_weak_count_until_it_is_sent_strongly(manager, client):
    assert client.settle(oneway(0, local(16, weak=True))).words == "NOOP INCREFS:16 COMPLETE"
    weak = manager.receive()
    assert weak.objects == [("WEAK_HANDLE", 1)]
    assert manager.words(increfs(1), free(weak), call(1)) == "NOOP FAILED_REPLY"
    assert client.settle(oneway(0, local(16))).words == "NOOP ACQUIRE:16 COMPLETE"
    strong = manager.receive()
    assert strong.objects == [("HANDLE", 1)]
    manager.write(free(strong))
    assert client.words(ENTER_LOOPER) == "NOOP RELEASE:16"


def test_a_handle_to_a_dead_object_can_still_be_passed_on(world, owner, holder):
    third = world.process(looper=True)
    to_third = world.introduce(third, 48, holder)
    owner.process.kill()
    holder.talk(oneway(to_third, remote(1)))
    assert third.receive().objects == [("HANDLE", 1)]
    assert third.words(call(1)) == "NOOP DEAD_REPLY"


BAD_PAYLOADS = {
    "unaligned": ([b"..", local(32), b".."], None),
    "descending": ([local(32), local(48)], [0, 48, 24]),
    "repeated": ([local(32)], [0, 24, 24]),
    "overlapping": ([local(32, flags=p.BINDER_TYPE_BINDER), bytes(8)], [0, 24, 28]),
    "cut_short": ([Flat(local(32)[:20])], None),
    "past_the_end": ([], [0, 24]),
    "far_past_the_end": ([], [0, 2**64 - 8]),
    "odd_table": ([], bytes(12)),
    "unknown_type": ([Flat(bytes(24))], None),
    "unknown_handle": ([remote(9)], None),
    "unknown_weak_handle": ([remote(9, weak=True)], None),
}


@pytest.mark.parametrize("name", BAD_PAYLOADS)
def test_a_bad_object_fails_the_call_and_undoes_those_before_it(manager, client, name):
    items, offsets = BAD_PAYLOADS[name]
    assert client.words(call(0, local(16), *items, offsets=offsets)) == "NOOP FAILED_REPLY"
    assert manager.words() == ""
    left = manager.process.stats()
    assert (left["refs"], left["buffers"], client.process.stats()["nodes"]) == (0, 0, 0)


def test_a_bad_object_in_a_reply_is_the_callers_failure(manager, client):
    client.write(call(0))
    manager.receive()
    assert manager.words(reply(local(16), remote(9))) == "NOOP COMPLETE"
    assert client.words() == "NOOP COMPLETE FAILED_REPLY"


def test_an_object_that_the_offsets_do_not_list_is_only_bytes(manager, client):
    assert client.words(oneway(0, local(16), offsets=[])) == "NOOP COMPLETE"
    assert manager.receive().data == local(16)
