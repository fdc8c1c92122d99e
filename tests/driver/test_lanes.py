"""Who is granted a lane, who pays for it, and what the driver tells its ends."""

from contextlib import suppress

import pytest

from binderd._driver import freezing, lanes
from binderd._driver.refusal import Refusal
from libbinder._base import protocol as p
from libbinder._base.tickets import ticket_for
from tests.driver.stage import descriptor, handle, own
from tests.driver.wires import CUT, OPEN, SHUT

NO_WAY = (0, 0, 0)


def charged(thread):
    account = thread.process.account
    return account.used["lanes"], account.user.used["lanes"]


def test_each_end_is_told_of_the_other_and_only_the_service_gets_the_secret(pools):
    a, b, _ = pools
    wires = a.open_lane(b, p.LANE_AWAITED | p.LANE_SERVED)
    callers, services = (p.LANE_GRANT.unpack_from(end.last.data) for end in (a, b))
    caller, service, largest = a.process, b.process, a.process.account.limits["parcel_bytes"]
    assert callers == (wires.id, service.id, largest, service.pid, p.LANE_AWAITED, bytes(16))
    flags = p.LANE_AWAITED | p.LANE_SERVED
    assert services == (wires.id, caller.id, largest, caller.pid, flags, service.secret)
    # The third descriptor is the sheet, which the service must not be able to write.
    assert (len(a.last.objects), len(b.last.objects)) == (3, 2)


def _no_pool(stage, a, b):
    b.sibling().loop()
    b.exit()


OBSTACLES = {
    "a handle that is not held": lambda stage, a, b: a.do(p.BC_RELEASE, a.handles[b]),
    "a dead service": lambda stage, a, b: b.die(),
    "a frozen service": lambda stage, a, b: freezing.set_frozen(a.process, b.process.pid, True),
    "no thread that can watch": _no_pool,
    "nowhere to knock": lambda stage, a, b: b.process.door.port.exit(),
    "a tool that is looking": lambda stage, a, b: lanes.suspend_lanes(stage.driver),
    "a low limit": lambda stage, a, b: stage.driver.ledger.limits.user.update(descriptors=8),
}


@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_a_refusal_is_silent_and_costs_nothing(stage, pools, obstacle):
    a, b, _ = pools
    OBSTACLES[obstacle](stage, a, b)
    a.do(p.BC_OPEN_LANE, a.handles[b], 0)
    a.do(p.BC_MARK, 1)
    assert (a.read(), charged(a), stage.wires) == (["DETACHED_DONE"], (0, 0), {})


@pytest.mark.parametrize("taken", [True, False], ids=["taken", "unread"])
def test_a_lane_is_refunded_when_its_service_dies(stage, pools, taken):
    a, b, _ = pools
    wires = a.open_lane(b) if taken else a.ask_for_lane(b)
    assert charged(a) == (1, 1)
    b.die()
    assert (charged(a), wires.state, len(stage.open_files)) == ((0, 0), CUT, 0)


@pytest.mark.parametrize("going", ["die", "exit"])
def test_a_lane_whose_caller_has_gone_is_refunded_when_its_service_drops_it(pools, going):
    a, b, _ = pools
    wires = a.open_lane(b)
    getattr(a, going)()
    # Or a user could leave a service with any number of descriptors to close.
    assert (charged(a), wires.state) == ((1, 1), CUT)
    for _ in range(2):
        b.do(p.BC_DROP_LANE, wires.id)
        assert charged(a) == (0, 0)


def test_only_its_service_can_drop_a_lane(pools):
    a, b, c = pools
    wires = a.open_lane(b)
    for thread in a, c:
        thread.do(p.BC_DROP_LANE, wires.id)
    assert (charged(a), wires.state) == ((1, 1), OPEN)


def test_a_lane_that_its_service_has_no_descriptors_for_is_refunded(pools):
    a, b, _ = pools
    wires = a.ask_for_lane(b)
    b.out_of_descriptors = True
    assert (b.read(), charged(a), wires.state) == ([], (0, 0), CUT)


def test_a_lane_that_its_caller_has_no_descriptors_for_is_shut(stage, pools):
    a, b, _ = pools
    a.out_of_descriptors = True
    assert (a.ask_for_lane(b), b.read()) == (None, ["LANE"])
    assert stage.wires_of(b.last).state == SHUT


def test_asking_again_shuts_the_threads_earlier_lane_of_that_kind(pools):
    a, b, c = pools
    others = [a.open_lane(b, p.LANE_TO_LOOP), a.open_lane(c), a.sibling().open_lane(b)]
    first, second = a.open_lane(b), a.open_lane(b)
    assert (first.state, {wires.state for wires in [second, *others]}) == (SHUT, {OPEN})


@pytest.mark.parametrize("quiet_work", ["a grant", "a detached call's object"])
def test_a_looper_with_work_that_can_wait_still_serves(pools, quiet_work):
    a, b, c = pools
    if quiet_work == "a grant":
        a.do(p.BC_OPEN_LANE, a.handles[b], 0)
    else:
        a.send(p.BC_DETACHED_TRANSACTION, a.handles[b], [own(16)], tag=1)
    c.call(a)
    assert "TRANSACTION" in a.read_all()


def test_a_ticket_is_good_for_one_holder_and_one_object(pools):
    owner, *holders = pools
    tickets = set()
    for holder in holders:
        owner.call(holder, own(16), own(24), oneway=True)
        for name, way in zip((16, 24), holder.receive().ways, strict=True):
            ticket = ticket_for(owner.process.secret, holder.process.id, name)
            assert way == (owner.process.id, name, ticket)
            tickets.add(ticket)
    assert len(tickets) == 4


def test_a_handle_that_is_passed_on_brings_its_new_holders_ticket(pools):
    a, b, c = pools
    a.call(b, own(16), oneway=True)
    (first,) = b.receive().ways
    b.call(c, handle(b.last.objects[0].value), oneway=True)
    (second,) = c.receive().ways
    assert first[:2] == second[:2]
    assert first[2] != second[2] == ticket_for(a.process.secret, c.process.id, 16)


def test_only_a_strong_handle_has_a_way_whatever_lay_there_before(pools):
    a, b, _ = pools
    a.call(b, data=b"\xff" * 400, oneway=True)
    b.free(b.receive())
    a.call(b, own(16, strong=False), descriptor(5), handle(a.handles[b]), oneway=True)
    assert b.receive().ways == [NO_WAY] * 3


def test_lanes_take_no_oneway_calls_while_the_driver_holds_one(pools):
    a, b, c = pools
    earlier = a.open_lane(b)
    a.sibling().call(b)
    b.sibling().loop().receive()
    assert not earlier.page.detour
    for _ in range(2):
        c.call(b, oneway=True)
    first = b.receive()
    later = c.open_lane(b)
    b.free(first)
    second = b.receive()
    assert earlier.page.detour and later.page.detour
    b.free(second)
    assert not earlier.page.detour and not later.page.detour


def test_work_that_finds_no_looper_knocks_once_and_only_where_there_are_lanes(pools):
    a, b, c = pools
    door = b.serve_lanes()
    a.call(b, oneway=True)
    b.free(b.receive())
    assert door.knocks == 0
    a.open_lane(b)
    door.knocks = 0
    for caller in a, c:
        caller.call(b)
    assert door.knocks == 1
    b.receive()
    assert door.knocks == 2


def test_a_summons_takes_one_idle_looper_that_can_watch(pools):
    a, *_ = pools
    unable, second = a.sibling().loop(), a.sibling()
    second.serve_lanes()
    for thread in unable, a, second:
        thread.wait()
    a.sibling().do(p.BC_SUMMON)
    assert (unable.woken_with, a.woken_with + second.woken_with) == ([], ["SUMMONED"])


def test_a_summons_waits_for_a_read_that_has_room_for_it(pools):
    a, *_ = pools
    a.do(p.BC_SUMMON)
    assert (a.read(room=4), a.read()) == ([], ["SUMMONED"])


@pytest.mark.parametrize("oneway", [False, True], ids=["two-way", "oneway"])
@pytest.mark.parametrize("frozen", ["service", "caller"])
def test_a_freeze_sees_the_calls_on_a_lane(pools, frozen, oneway):
    a, b, c = pools
    wires = a.open_lane(b)
    if oneway:
        wires.page.oneways_sent += 1
    else:
        wires.call()
    target = (b if frozen == "service" else a).process
    targets = freezing.set_frozen(c.process, target.pid, True)
    assert wires.state == (SHUT if frozen == "service" else OPEN)
    with suppress(Refusal):
        freezing.confirm_freeze(targets)
    assert target.frozen == (oneway and frozen == "caller")
