"""Outside strict mode, one caller cannot keep a service's pool or its memory from the others."""

import pytest

from libbinder._base import protocol as p

AREA = 65536


def order_served(server):
    codes = []
    while "TRANSACTION" in server.read():
        codes.append(server.last.code)
        server.free()
        server.send(p.BC_REPLY_QUIETLY, 0, [])
    return codes


def flood(caller, server, size, oneway):
    """How many calls of `size` bytes it gets queued."""
    for count in range(1000):
        thread = caller.sibling()
        thread.call(server, data=bytes(size), oneway=oneway)
        if "FAILED_REPLY" in thread.read():
            return count
    raise AssertionError("no call was refused")


@pytest.mark.parametrize(
    ("strict", "order"), [(False, [1, 11, 2, 12, 3, 4]), (True, [1, 2, 3, 4, 11, 12])]
)
def test_callers_take_turns_for_a_pool_except_in_strict_mode(stage, strict, order):
    stage.driver.strict = strict
    server, greedy, modest = stage.mesh(3)
    for caller, codes in (greedy, [1, 2, 3, 4]), (modest, [11, 12]):
        for code in codes:
            caller.sibling().call(server, code=code)
    assert order_served(server) == order


def test_a_newcomer_goes_before_the_caller_who_is_being_served(stage):
    stage.driver.strict = False
    server, greedy, modest = stage.mesh(3)
    for code in 1, 2, 3:
        greedy.sibling().call(server, code=code)
    assert "TRANSACTION" in server.read()
    modest.call(server, code=11)
    server.free()
    server.send(p.BC_REPLY_QUIETLY, 0, [])
    assert order_served(server) == [11, 2, 3]


def test_calls_that_wait_for_their_turn_outlive_their_sender(stage):
    stage.driver.strict = False
    server, caller = stage.mesh(2)
    for code in 1, 2, 3:
        caller.sibling().call(server, code=code)
    caller.die()
    assert order_served(server) == [1, 2, 3]


def test_calls_that_wait_for_their_turn_fail_when_the_service_dies(stage):
    stage.driver.strict = False
    server, caller = stage.mesh(2)
    threads = [caller.sibling() for _ in range(3)]
    for thread in threads:
        thread.call(server)
    server.die()
    assert [thread.read()[-1] for thread in threads] == ["DEAD_REPLY"] * 3


@pytest.mark.parametrize("oneway", [False, True], ids=["two-way", "oneway"])
@pytest.mark.parametrize(("strict", "shares"), [(False, [14, 2]), (True, [16, 0])])
def test_one_caller_leaves_an_eighth_of_the_area_except_in_strict_mode(
    stage, strict, shares, oneway
):
    stage.driver.strict = strict
    server, *callers = stage.mesh(3, AREA)
    size = AREA // (32 if oneway else 16)
    assert [flood(caller, server, size, oneway) for caller in callers] == shares


@pytest.mark.parametrize(("oneway", "shares"), [(False, [35, 5]), (True, [17, 3])])
def test_one_caller_leaves_an_eighth_of_the_overflow(new_stage, oneway, shares):
    stage = new_stage(parcel_bytes=16 * AREA)
    stage.allow_overflow()
    server, *callers = stage.mesh(3, AREA // 2)
    assert [flood(caller, server, AREA, oneway) for caller in callers] == shares


def test_a_callers_only_parcel_may_fill_the_area_and_its_share_comes_back(stage):
    stage.driver.strict = False
    server, caller = stage.mesh(2, AREA)
    for size, count in (AREA, 1), (AREA // 16, 14), (AREA, 1):
        assert flood(caller, server, size, oneway=False) == count
        assert len(order_served(server)) == count
