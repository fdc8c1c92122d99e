"""Handles, reference counts and death links."""

from libbinder._base import protocol as p
from tests.driver.stage import handle, own

COMPLETE = "TRANSACTION_COMPLETE"


def give(owner, holder, pointer):
    owner.call(holder, own(pointer), oneway=True)
    assert owner.read_all() == ["INCREFS", "ACQUIRE", COMPLETE]
    return holder.keep(holder.receive())[0]


def test_the_lowest_free_handle_is_taken(abc):
    a, b, _ = abc
    assert [give(a, b, pointer) for pointer in (16, 24, 32)] == [3, 4, 5]
    for number in 4, 3:
        b.do(p.BC_RELEASE, number)
    assert a.read() == ["RELEASE", "DECREFS"] * 2
    assert give(a, b, 40) == 3


def test_an_object_sent_home_arrives_as_itself_and_elsewhere_as_a_handle(abc):
    a, b, c = abc
    number = give(a, b, 16)
    for receiver, expected in (a, own(16)), (c, handle(3)):
        b.call(receiver, handle(number), handle(number), oneway=True)
        assert receiver.receive().objects == [expected] * 2


def test_a_buffer_pins_its_objects_and_its_target(abc):
    a, b, c = abc
    number = give(a, b, 16)
    b.call(c, handle(number), oneway=True)
    b.call(number, oneway=True)
    b.do(p.BC_RELEASE, number)
    c.free(c.receive())
    assert a.read_all() == ["TRANSACTION"]
    a.free()
    assert a.read() == ["RELEASE", "DECREFS"]


def test_a_release_cannot_overtake_an_acquire(abc):
    a, b, _ = abc
    a.call(b, own(16), oneway=True)
    increfs, acquire, _ = a.events()
    b.free(b.receive())
    assert a.read() == []
    a.do(p.BC_ACQUIRE_DONE, *acquire.value)
    assert a.read() == ["RELEASE"]
    a.do(p.BC_INCREFS_DONE, *increfs.value)
    assert a.read() == ["DECREFS"]


def test_an_owner_hears_nothing_of_an_object_that_came_and_went_unread(abc):
    a, b, _ = abc
    a.call(b, own(16), oneway=True)
    b.free(b.receive())
    assert a.read() == [COMPLETE] and 16 not in a.process.nodes


def test_counts_survive_a_queue_too_long_to_search(abc):
    a, b, _ = abc
    many = [own(16 + 8 * number) for number in range(400)]
    for _ in range(2):
        a.call(b, *many, *many, oneway=True)
        b.free(b.receive())
    a.call(b, *many[:300], oneway=True)
    heard = a.read_all()
    assert [heard.count(name) for name in ("INCREFS", "ACQUIRE", "RELEASE")] == [300, 300, 0]


def test_a_weak_handle_cannot_be_called_or_promoted(abc):
    a, b, _ = abc
    number = give(a, b, 16)
    for word in p.BC_INCREFS, p.BC_RELEASE, p.BC_ACQUIRE:
        b.do(word, number)
    b.call(number)
    assert (b.read(), a.read()) == (["FAILED_REPLY"], ["RELEASE"])


def test_a_holders_death_releases_what_it_held(abc):
    a, b, _ = abc
    give(a, b, 16)
    b.die()
    assert a.read() == ["RELEASE", "DECREFS"]


def test_a_clear_is_confirmed_only_after_a_notice_on_its_way(abc):
    a, b, _ = abc
    a.do(p.BC_REQUEST_DEATH_NOTIFICATION, a.handles[b], 77)
    b.die()
    a.do(p.BC_CLEAR_DEATH_NOTIFICATION, a.handles[b], 77)
    assert (a.events(), a.read()) == ([("DEAD_BINDER", (77,))], [])
    a.do(p.BC_DEAD_BINDER_DONE, 77)
    assert a.events() == [("CLEAR_DEATH_NOTIFICATION_DONE", (77,))]


def test_a_notice_goes_with_its_handle(abc):
    a, b, _ = abc
    a.do(p.BC_REQUEST_DEATH_NOTIFICATION, a.handles[b], 77)
    b.die()
    a.do(p.BC_RELEASE, a.handles[b])
    assert a.read() == []
